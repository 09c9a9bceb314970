package fib

import (
	"encoding/binary"
	"math"
	"net/netip"

	"github.com/phloem-router/phloem/internal/onesum"
)

// The IPv4 header's layout (RFC 791, section 3.1).
const (
	offsetLength   = 2
	offsetTTL      = 8
	offsetProtocol = 9
	offsetChecksum = 10
	offsetSource   = 12
	offsetGroup    = 16
	minHeaderLen   = 20

	protocolIGMP = 2
)

// A header is a view of a packet that holds at least minHeaderLen bytes.
type header []byte

func (h header) source() netip.Addr { return netip.AddrFrom4([4]byte(h[offsetSource:])) }
func (h header) group() netip.Addr  { return netip.AddrFrom4([4]byte(h[offsetGroup:])) }

// routable reports whether the packet is multicast data that may leave its
// link. IGMP is not, although queries and old reports go to the group itself.
func (h header) routable() bool {
	group := h.group()
	return group.IsMulticast() && !group.IsLinkLocalMulticast() && h[offsetProtocol] != protocolIGMP
}

func (h header) size() int   { return int(h[0]&0x0f) * 4 }
func (h header) length() int { return int(binary.BigEndian.Uint16(h[offsetLength:])) }

// check makes the tests of RFC 1812, sections 5.2.2, 5.3.7 and 5.3.1.
func (h header) check() Drop {
	version, size := h[0]>>4, h.size()
	total := h.length()
	if version != 4 || size < minHeaderLen || total < size || total > len(h) || onesum.Add(0, h[:size]) != 0xffff {
		return Malformed
	}
	// "This network", loopback, multicast, and class E with the broadcast address. Nor may a
	// link-local source leave its link (RFC 3927, section 2.7).
	if first := h[offsetSource]; first == 0 || first == 127 || first >= 224 || first == 169 && h[offsetSource+1] == 254 {
		return BadSource
	}
	if h[offsetTTL] <= 1 {
		return TTLExpired
	}
	return 0
}

// decrementTTL also updates the checksum, by equation 3 of RFC 1624.
func (h header) decrementTTL() {
	h[offsetTTL]--
	old := binary.BigEndian.Uint16(h[offsetChecksum:])
	binary.BigEndian.PutUint16(h[offsetChecksum:], ^onesum.Add(uint32(^old)+0xfeff, nil))
}

// The Upstream Multicast Packet option (draft-farinacci-bidir-pim-01, section 7):
// its type, its length, two zero bytes, and the upstream router's address.
const (
	umpType    = 152
	umpLen     = 8
	umpAddress = 4

	optionEnd, optionNothing = 0, 1
	maxHeaderLen             = 60
)

// findUMP returns the offset of the first UMP option, or zero. The search ends
// at an option whose length is impossible.
func (h header) findUMP() int {
	for at, end := minHeaderLen, h.size(); at+umpLen <= end && h[at] != optionEnd; {
		switch kind, length := h[at], int(h[at+1]); {
		case kind == optionNothing:
			at++
		case kind == umpType && length == umpLen:
			return at
		case length < 2:
			return 0
		default:
			at += length
		}
	}
	return 0
}

func (h header) ump() netip.Addr {
	if at := h.findUMP(); at != 0 {
		return netip.AddrFrom4([4]byte(h[at+umpAddress:]))
	}
	return netip.Addr{}
}

// UMP returns the address in a datagram's UMP option, or the zero Addr if it has
// none. The datagram must have passed Forward or Hop.
func UMP(packet []byte) netip.Addr { return header(packet).ump() }

// resize corrects the lengths and the checksum of a header that grew or shrank.
func (h header) resize(by int) {
	h[0] = h[0]&0xf0 | byte((h.size()+by)/4)
	binary.BigEndian.PutUint16(h[offsetLength:], uint16(h.length()+by))
	h[offsetChecksum], h[offsetChecksum+1] = 0, 0
	binary.BigEndian.PutUint16(h[offsetChecksum:], ^onesum.Add(0, h[:h.size()]))
}

// WithUMP appends to buffer[:0] a copy of a datagram that names a router in its
// UMP option. The datagram must have passed Forward or Hop. A new option goes
// before any others. The result is nil if IPv4 has no room for one.
func WithUMP(buffer, packet []byte, router netip.Addr) []byte {
	h, address := header(packet), router.As4()
	at, replaced := h.findUMP(), umpLen
	if at == 0 {
		if h.size()+umpLen > maxHeaderLen || h.length()+umpLen > math.MaxUint16 {
			return nil
		}
		at, replaced = minHeaderLen, 0
	}
	buffer = append(append(buffer[:0], h[:at]...), umpType, umpLen, 0, 0)
	buffer = append(append(buffer, address[:]...), h[at+replaced:h.length()]...)
	header(buffer).resize(umpLen - replaced)
	return buffer
}

// WithoutUMP appends to buffer[:0] a copy of a datagram less its UMP option, if
// it has one. The datagram must have passed Forward or Hop, and may be the buffer.
func WithoutUMP(buffer, packet []byte) []byte {
	h := header(packet)
	at, length := h.findUMP(), h.length()
	if at == 0 {
		return append(buffer[:0], h[:length]...)
	}
	buffer = append(append(buffer[:0], h[:at]...), h[at+umpLen:length]...)
	header(buffer).resize(-umpLen)
	return buffer
}
