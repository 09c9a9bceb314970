// Package packet encodes and decodes Nimpim's messages. The draft names their fields
// and gives no format; docs/protocols/nimpim.md describes this one.
package packet

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Protocol is the IP protocol number, one of those for experiments (RFC 3692).
const Protocol = 253

// AllRouters is where every message is sent (RFC 4727).
func AllRouters() netip.Addr { return netip.AddrFrom4([4]byte{224, 0, 0, 254}) }

const version, headerLen = 1, 4

const (
	greetingType = iota + 1
	updateType
	ackType
	requestType
	replyType
)

// The longest lists. With them every message of one item fits an MTU of 1280.
const (
	MaxHops       = 64
	MaxExcluded   = 32
	MaxExcepted   = 128
	MaxPeers      = 64
	MaxAddresses  = 64
	MaxNetworks   = 48
	MaxBoundaries = 32
)

// An Item is one of the parts that follow the header, up to the end of a message.
type Item interface {
	appendTo([]byte) []byte
	kind() (code byte, name string)
}

// A Message is one or more items of a kind.
type Message[T Item] []T

// Name is that of the message's counters.
func (Message[T]) Name() string {
	var item T
	_, name := item.kind()
	return name
}

// IsVital gives greetings a rate of their own.
func (Message[T]) IsVital() bool {
	var item T
	code, _ := item.kind()
	return code == greetingType
}

// Marshal returns the IP payload. No list may be longer than its bound.
func (m Message[T]) Marshal() []byte {
	var first T
	code, _ := first.kind()
	b := []byte{version, code, 0, 0}
	for _, item := range m {
		b = item.appendTo(b)
	}
	binary.BigEndian.PutUint16(b[2:], ^onesum.Add(0, b))
	return b
}

// Send multicasts items on a link, in as few messages as keep their order.
func Send[T Item](env *protocol.Env, l *protocol.Link, items ...T) {
	var scratch []byte
	for len(items) > 0 {
		count, size := 0, headerLen
		for ; count < len(items); count++ {
			scratch = items[count].appendTo(scratch[:0])
			if size += len(scratch); size > l.Room && count > 0 {
				break
			}
		}
		l.Neighbors.Introduce()
		env.Transmit(protocol.Dispatch{Protocol: Protocol, Link: l, To: AllRouters()}, Message[T](items[:count]))
		items = items[count:]
	}
}

// Parse returns a Message of Greeting, Record, Summary, Request or Reply. Its errors wrap
// those of the package wire.
func Parse(b []byte) (protocol.Message, error) {
	switch {
	case len(b) <= headerLen:
		return nil, fmt.Errorf("%w: %d bytes", wire.ErrTruncated, len(b))
	case b[0] != version:
		return nil, fmt.Errorf("%w: version %d", wire.ErrUnsupported, b[0])
	case onesum.Add(0, b) != 0xffff:
		return nil, wire.ErrChecksum
	}
	r := &reader{rest: b[headerLen:]}
	switch b[1] {
	case greetingType:
		return items(r, (*reader).greeting)
	case updateType:
		return items(r, (*reader).record)
	case ackType:
		return items(r, (*reader).summary)
	case requestType:
		return items(r, (*reader).request)
	case replyType:
		return items(r, (*reader).reply)
	}
	return nil, fmt.Errorf("%w: type %d", wire.ErrUnsupported, b[1])
}

func items[T Item](r *reader, read func(*reader) T) (protocol.Message, error) {
	var m Message[T]
	for len(r.rest) > 0 {
		m = append(m, read(r))
	}
	if r.err != nil {
		return nil, r.err
	}
	return m, nil
}
