// Package datagram does to IPv4 packets what the kernel or a network card would
// do on the way out: it finishes checksums, splits UDP bundles and fragments.
//
// Unless it says otherwise, a function expects a packet with a valid header and
// no padding. None allocates when the buffer that it is given is large enough.
package datagram

import (
	"encoding/binary"
	"net/netip"

	"github.com/phloem-router/phloem/internal/onesum"
)

// The layout of the IPv4 (RFC 791) and UDP (RFC 768) headers.
const (
	ipLength    = 2
	ipID        = 4
	ipFragment  = 6
	ipProtocol  = 9
	ipChecksum  = 10
	ipSource    = 12
	ipGroup     = 16
	ipHeaderLen = 20

	udpLength    = 4
	udpChecksum  = 6
	udpHeaderLen = 8
	protocolUDP  = 17
)

func get(p []byte, offset int) int    { return int(binary.BigEndian.Uint16(p[offset:])) }
func put(p []byte, offset, value int) { binary.BigEndian.PutUint16(p[offset:], uint16(value)) }
func headerLen(p []byte) int          { return int(p[0]&0x0f) * 4 }

// Whole reports whether p, which may be anything, holds the header and the total
// length that it claims.
func Whole(p []byte) bool {
	return len(p) >= ipHeaderLen && headerLen(p) >= ipHeaderLen && get(p, ipLength) >= headerLen(p) && get(p, ipLength) <= len(p)
}

// Addresses returns the packet's source and destination.
func Addresses(p []byte) (source, group netip.Addr) {
	return netip.AddrFrom4([4]byte(p[ipSource:])), netip.AddrFrom4([4]byte(p[ipGroup:]))
}

// Trim removes the link's padding.
func Trim(p []byte) []byte { return p[:get(p, ipLength)] }

// GroupMAC returns the Ethernet address of the packet's group (RFC 1112,
// section 6.4).
func GroupMAC(p []byte) [6]byte {
	return [6]byte{0x01, 0x00, 0x5e, p[ipGroup+1] & 0x7f, p[ipGroup+2], p[ipGroup+3]}
}

// FinishChecksum completes a checksum that the sender left to the hardware. It
// covers p[start:], and its field, offset bytes further, holds the sum of the
// pseudo-header. The result is false if the field is not in the payload.
func FinishChecksum(p []byte, start, offset int) bool {
	if start < headerLen(p) || start+offset+2 > len(p) {
		return false
	}
	put(p, start+offset, int(onesum.Transport(0, p[start:])))
	return true
}

// finishHeader sets the header's total length and checksum.
func finishHeader(p []byte) []byte {
	put(p, ipLength, len(p))
	put(p, ipChecksum, 0)
	put(p, ipChecksum, int(^onesum.Add(0, p[:headerLen(p)])))
	return p
}
