package wire

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
)

// The message types (RFC 9776, section 4).
const (
	typeQuery    = 0x11
	typeReportV1 = 0x12
	typeReportV2 = 0x16
	typeLeave    = 0x17
	typeReportV3 = 0x22

	// igmpHeaderSize covers the type, the code and the checksum.
	igmpHeaderSize = 4
	// igmpMinSize is the whole of a version 1 or 2 message.
	igmpMinSize = 8
)

// ParseIGMP decodes the payload of a datagram of ProtocolIGMP. The result shares
// no memory with b. Bytes after the last field count only toward the checksum.
func ParseIGMP(b []byte) (Message, error) {
	if len(b) < igmpMinSize {
		return nil, fmt.Errorf("%w: %d bytes are less than any IGMP message", ErrTruncated, len(b))
	}
	if checksum(b) != 0 {
		return nil, ErrChecksum
	}
	r := &reader{rest: b[igmpHeaderSize:]}
	switch b[0] {
	case typeQuery:
		return r.result(parseQuery(r, b[1]))
	case typeReportV1:
		return r.result(parseOldReport(r, 1, ipv4Size))
	case typeReportV2:
		return r.result(parseOldReport(r, 2, ipv4Size))
	case typeReportV3:
		return r.result(parseReport(r, ipv4Size))
	case typeLeave:
		return r.result(&Leave{Group: r.addr(ipv4Size)})
	default:
		return nil, fmt.Errorf("%w: IGMP type %#02x", ErrUnsupported, b[0])
	}
}

// A Leave says that a version 2 host has left a group (RFC 2236, section 2).
type Leave struct {
	Group netip.Addr
}

func (*Leave) isMessage() {}

// Name returns "leave".
func (*Leave) Name() string { return "leave" }

// Marshal implements Message.
func (m *Leave) Marshal() []byte { return withChecksum(igmpPrefix(typeLeave, 0, m.Group)) }

// igmpPrefix is the eight bytes with which all but a version 3 Report begin.
func igmpPrefix(kind, code uint8, group netip.Addr) []byte {
	return appendAddr([]byte{kind, code, 0, 0}, group, ipv4Size)
}

// appendCount writes the length of a list, and returns as much as it counted.
func appendCount[T any](b []byte, list []T) ([]byte, []T) {
	list = atMost(list, math.MaxUint16)
	return binary.BigEndian.AppendUint16(b, uint16(len(list))), list
}

func appendAddrs(b []byte, list []netip.Addr, size int) []byte {
	for _, a := range list {
		b = appendAddr(b, a, size)
	}
	return b
}

func (r *reader) addrs(count, size int) []netip.Addr {
	if count == 0 || !r.holds(count, size, "sources") {
		return nil
	}
	list := make([]netip.Addr, count)
	for i := range list {
		list[i] = r.addr(size)
	}
	return list
}
