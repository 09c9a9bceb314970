// Package codec reads and writes the messages of Mtrace2 (RFC 8487, section 3).
package codec

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

// Port is the UDP port of Queries and Requests.
const Port = 33435

// AdjacentTTL is that with which every message is sent. One that still has it comes from the same link (RFC 5082).
const AdjacentTTL = 255

// A Type is that of a TLV. The first TLV's is the message's.
type Type uint8

// The types of message.
const (
	Query Type = 1 + iota
	Request
	Reply

	standardBlock
	augmentedBlock
	extendedQueryBlock
)

func (t Type) String() string {
	return map[Type]string{Query: "query", Request: "request", Reply: "reply"}[t]
}

// An Error says why a message cannot be read, in the word under which it is counted.
type Error string

// The errors of Parse.
const (
	ErrTruncated   Error = "truncated"
	ErrMalformed   Error = "malformed"
	ErrUnsupported Error = "unsupported"
	ErrBadAddress  Error = "bad-address"
)

func (e Error) Error() string { return string(e) }

// A Message has addresses of one family, which is the Client's.
type Message struct {
	Type Type
	// Hops is how many routers may add a block.
	Hops uint8
	// One of Group and Source may be the zero Addr, which asks for nothing specific to it.
	Group, Source netip.Addr
	Client        netip.Addr
	ID, Port      uint16
	Queries       []ExtendedQuery
	Blocks        []Block
}

// An ExtendedQuery says more of what the client wants.
type ExtendedQuery struct {
	Type uint16
	// Transitive lets a router that does not know the type pass it on.
	Transitive bool
	Value      []byte
}

// Asks reports whether the message has an ExtendedQuery of a type.
func (m Message) Asks(kind uint16) bool {
	return slices.ContainsFunc(m.Queries, func(q ExtendedQuery) bool { return q.Type == kind })
}

// Returned counts the blocks that have gone to the client in earlier Replies, for want of space.
func (m Message) Returned() (count int) {
	for _, b := range m.Blocks {
		if value, found := b.augmented(returnedBlocks); found {
			count = 0
			for _, digit := range value {
				count = min(count<<8|int(digit), 1<<16)
			}
		}
	}
	return count
}

// Traced counts the routers that the message has passed.
func (m Message) Traced() int { return m.Returned() + len(m.Blocks) }

// AllRouters is the group for a message to a router whose address is not known.
func AllRouters(like netip.Addr) netip.Addr {
	if like.Is6() {
		return netip.IPv6LinkLocalAllRouters()
	}
	return netip.AddrFrom4([4]byte{224, 0, 0, 2})
}

// wildcard stands in a header for no group, or no source.
func wildcard(ipv6 bool) netip.Addr {
	if ipv6 {
		return netip.IPv6Unspecified()
	}
	return netip.AddrFrom4([4]byte{255, 255, 255, 255})
}

// IsUnicast reports whether an address can be a client's or a source's.
func IsUnicast(a netip.Addr) bool {
	if a.Is4() {
		first := a.As4()[0]
		return first != 0 && first != 127 && first < 224
	}
	return a.IsGlobalUnicast() && !a.Is4In6()
}

// hasValidAddresses is the check of sections 3.2.1 and 9.1.
func (m Message) hasValidAddresses() bool {
	return IsUnicast(m.Client) && (m.Group.IsValid() || m.Source.IsValid()) &&
		(!m.Group.IsValid() || m.Group.IsMulticast() && !m.Group.Is4In6()) && (!m.Source.IsValid() || IsUnicast(m.Source))
}

var network = binary.BigEndian

// Parse reads the payload of a UDP packet of one family. As section 3 has it, a TLV that overruns the packet is left
// out with all that follows, and one of an unknown type voids the whole. The message shares no memory with data.
func Parse(data []byte, ipv6 bool) (m Message, err error) {
	for len(data) >= 4 {
		kind, length := Type(data[0]), int(network.Uint16(data[1:]))
		if length > len(data) {
			break
		}
		if length < 4 || length%4 != 0 {
			return Message{}, ErrMalformed
		}
		if err := m.read(kind, &reader{data[3:length], ipv6}); err != nil {
			return Message{}, err
		}
		data = data[length:]
	}
	switch {
	case m.Type == 0:
		return Message{}, ErrTruncated
	case (m.Type == Query) != (len(m.Blocks) == 0):
		return Message{}, ErrMalformed
	case !m.hasValidAddresses():
		return Message{}, ErrBadAddress
	}
	return m, nil
}

func (m *Message) read(kind Type, r *reader) error {
	switch isHeader := kind <= Reply; {
	case kind < Query || kind > extendedQueryBlock:
		return ErrUnsupported
	case isHeader != (m.Type == 0):
		return ErrMalformed
	case isHeader && len(r.rest) == 5+3*r.addressSize():
		m.Type, m.Hops = kind, r.take(1)[0]
		m.Group, m.Source, m.Client = r.addressUnless(wildcard(r.ipv6)), r.addressUnless(wildcard(r.ipv6)), r.addressUnless(netip.Addr{})
		m.ID, m.Port = r.uint16(), r.uint16()
	case kind == standardBlock && len(r.rest) == blockSize(r.ipv6)-3:
		m.Blocks = append(m.Blocks, r.block())
	case kind == augmentedBlock && len(r.rest) >= 5 && len(m.Blocks) > 0:
		r.take(1)
		last, kind := &m.Blocks[len(m.Blocks)-1], r.uint16()
		last.Augmented = append(last.Augmented, Augmented{kind, slices.Clone(r.rest)})
	case kind == extendedQueryBlock && len(r.rest) >= 5:
		transitive, kind := r.take(1)[0]&1 != 0, r.uint16()
		m.Queries = append(m.Queries, ExtendedQuery{kind, transitive, slices.Clone(r.rest)})
	default:
		return ErrMalformed
	}
	return nil
}

// Marshal pads each value with zeros to the end of a word.
func (m Message) Marshal() []byte {
	ipv6 := m.Client.Is6()
	header := []byte{m.Hops}
	for _, a := range []netip.Addr{m.Group, m.Source, m.Client} {
		header = appendAddress(header, a, wildcard(ipv6))
	}
	data := appendTLV(nil, m.Type, network.AppendUint16(network.AppendUint16(header, m.ID), m.Port))
	for _, q := range m.Queries {
		data = appendTLV(data, extendedQueryBlock, append(network.AppendUint16([]byte{bit(q.Transitive)}, q.Type), q.Value...))
	}
	for _, b := range m.Blocks {
		data = appendTLV(data, standardBlock, b.marshal(ipv6))
		for _, a := range b.Augmented {
			data = appendTLV(data, augmentedBlock, append(network.AppendUint16([]byte{0}, a.Type), a.Value...))
		}
	}
	return data
}

func appendTLV(data []byte, kind Type, value []byte) []byte {
	length := (3 + len(value) + 3) &^ 3
	data = append(network.AppendUint16(append(data, byte(kind)), uint16(length)), value...)
	return append(data, make([]byte, length-3-len(value))...)
}

func appendAddress(data []byte, a, absent netip.Addr) []byte {
	if !a.IsValid() {
		a = absent
	}
	return append(data, a.AsSlice()...)
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}

// A reader takes fields from a value whose length has been checked.
type reader struct {
	rest []byte
	ipv6 bool
}

func (r *reader) take(size int) (field []byte) {
	field, r.rest = r.rest[:size], r.rest[size:]
	return field
}

func (r *reader) uint16() uint16 { return network.Uint16(r.take(2)) }
func (r *reader) uint32() uint32 { return network.Uint32(r.take(4)) }
func (r *reader) uint64() uint64 { return network.Uint64(r.take(8)) }

func (r *reader) addressSize() int { return wildcard(r.ipv6).BitLen() / 8 }

// addressUnless returns the zero Addr for the one that stands for none.
func (r *reader) addressUnless(absent netip.Addr) netip.Addr {
	if a, _ := netip.AddrFromSlice(r.take(r.addressSize())); a != absent {
		return a
	}
	return netip.Addr{}
}
