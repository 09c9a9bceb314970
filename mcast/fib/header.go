package fib

import (
	"encoding/binary"
	"math"
	"net/netip"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/onesum"
)

// The IPv4 header's layout (RFC 791, section 3.1).
const (
	offsetLength   = 2
	offsetProtocol = 9
	offsetChecksum = 10
	offsetSource   = 12
	minHeaderLen   = ipheader.Len4

	protocolIGMP, protocolICMPv6 = 2, 58
)

// The ICMPv6 types of MLD (RFC 2710, section 3.1, and RFC 3810, section 5).
const mldQuery, mldReport, mldDone, mldReportV2 = 130, 131, 132, 143

// Addresses returns the source and the destination of an IPv4 or IPv6 packet. They are
// zero if it is too short to have them.
func Addresses(packet []byte) (source, group netip.Addr) {
	if ipheader.Short(packet) {
		return netip.Addr{}, netip.Addr{}
	}
	return ipheader.Source(packet), ipheader.Destination(packet)
}

// A header is a view of a packet of either family that is not ipheader.Short.
type header []byte

func (h header) source() netip.Addr { return ipheader.Source(h) }
func (h header) group() netip.Addr  { return ipheader.Destination(h) }
func (h header) length() int        { return ipheader.Length(h) }

// routable reports whether the packet is multicast data that may leave its link.
// IGMP and MLD are not, although queries and old reports go to the group itself.
func (h header) routable() bool { return groupaddr.IsRoutable(h.group()) && !h.isMembership() }

func (h header) isMembership() bool {
	if !ipheader.Is6(h) {
		return h[offsetProtocol] == protocolIGMP
	}
	p := ipheader.PayloadOf(h)
	if p.Protocol != protocolICMPv6 || p.Offset != 0 || p.Start >= min(len(h), h.length()) {
		return false
	}
	kind := h[p.Start]
	return kind == mldQuery || kind == mldReport || kind == mldDone || kind == mldReportV2
}

// size is that of an IPv4 header.
func (h header) size() int { return int(h[0]&0x0f) * 4 }

// isPlain reports whether the packet has neither options nor extension headers.
func (h header) isPlain() bool { return ipheader.PayloadOf(h).Start == ipheader.Len(h) }

// check makes the tests of RFC 1812, sections 5.2.2, 5.3.7 and 5.3.1, or their like in IPv6.
func (h header) check() Drop { return h.checkWith(*ipheader.TTL(h)) }

// checkWith is check for a packet that counts as having another TTL.
func (h header) checkWith(ttl uint8) Drop {
	switch {
	case !h.isWellFormed():
		return Malformed
	case h.hasBadSource():
		return BadSource
	case ttl <= 1:
		return TTLExpired
	}
	return 0
}

func (h header) isWellFormed() bool {
	total := h.length()
	if ipheader.Is6(h) {
		return total <= len(h) && !ipheader.IsJumbogram(h)
	}
	size := h.size()
	return h[0]>>4 == 4 && size >= minHeaderLen && total >= size && total <= len(h) && onesum.Add(0, h[:size]) == 0xffff
}

// hasBadSource includes link-local ones, which may not leave their link (RFC 3927, section 2.7,
// and RFC 4291, section 2.5.6).
func (h header) hasBadSource() bool {
	if ipheader.Is6(h) {
		source := h.source()
		return source.Is4In6() || !source.IsGlobalUnicast()
	}
	// "This network", loopback, multicast, and class E with the broadcast address.
	first := h[offsetSource]
	return first == 0 || first == 127 || first >= 224 || first == 169 && h[offsetSource+1] == 254
}

func (h header) decrementTTL() { h.setTTL(*ipheader.TTL(h) - 1) }

// setTTL also updates IPv4's checksum, by equation 3 of RFC 1624.
func (h header) setTTL(ttl uint8) {
	field := ipheader.TTL(h)
	if !ipheader.Is6(h) {
		sum, before, after := binary.BigEndian.Uint16(h[offsetChecksum:]), uint16(*field)<<8, uint16(ttl)<<8
		binary.BigEndian.PutUint16(h[offsetChecksum:], ^onesum.Add(uint32(^sum)+uint32(^before)+uint32(after), nil))
	}
	*field = ttl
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
// at an option whose length is impossible. IPv6 has no such option.
func (h header) findUMP() int {
	if ipheader.Is6(h) {
		return 0
	}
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
// before any others. The result is nil if IPv4 has no room for one, and for IPv6.
func WithUMP(buffer, packet []byte, router netip.Addr) []byte {
	if ipheader.Is6(packet) {
		return nil
	}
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
