package fib

import (
	"encoding/binary"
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
