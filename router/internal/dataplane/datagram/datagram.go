// Package datagram does to IP packets what the kernel or a network card would
// do on the way out: it finishes checksums, splits UDP bundles and fragments IPv4.
//
// Unless it says otherwise, a function expects a packet with a valid header and
// no padding. None allocates when the buffer that it is given is large enough.
package datagram

import (
	"encoding/binary"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/onesum"
)

// The layout of the IPv4 (RFC 791), IPv6 (RFC 8200) and UDP (RFC 768) headers.
const (
	ipLength    = 2
	ipID        = 4
	ipFragment  = 6
	ipChecksum  = 10
	ipHeaderLen = ipheader.Len4

	ip6Length    = 4
	ip6Next      = 6
	noNextHeader = 59

	udpLength    = 4
	udpChecksum  = 6
	udpHeaderLen = 8
	protocolUDP  = 17
)

func get(p []byte, offset int) int    { return int(binary.BigEndian.Uint16(p[offset:])) }
func put(p []byte, offset, value int) { binary.BigEndian.PutUint16(p[offset:], uint16(value)) }

// headerLen includes options and extension headers.
func headerLen(p []byte) int { return ipheader.PayloadOf(p).Start }

// Whole reports whether p, which may be anything, holds the header and the total
// length that it claims.
func Whole(p []byte) bool {
	return !ipheader.Short(p) && headerLen(p) >= ipHeaderLen && ipheader.Length(p) >= headerLen(p) && ipheader.Length(p) <= len(p)
}

// Admit takes any bytes from a frame whose type names a family, and reports whether they are enough
// for its header. If their version says otherwise, it makes them a malformed packet of that family.
func Admit(p []byte, ipv6 bool) bool {
	if len(p) < ipheader.Len4 || ipv6 && len(p) < ipheader.Len6 {
		return false
	}
	if ipv6 && !ipheader.Is6(p) {
		p[0], p[ip6Next] = 0x60, noNextHeader
		put(p, ip6Length, maxDatagram)
	} else if !ipv6 && ipheader.Is6(p) {
		p[0] &= 0x0f
	}
	return true
}

// Trim removes the link's padding.
func Trim(p []byte) []byte { return p[:ipheader.Length(p)] }

// GroupMAC returns the Ethernet address of the packet's group (RFC 1112,
// section 6.4, and RFC 2464, section 7).
func GroupMAC(p []byte) [6]byte {
	end := p[ipheader.Len(p)-4:]
	if ipheader.Is6(p) {
		return [6]byte{0x33, 0x33, end[0], end[1], end[2], end[3]}
	}
	return [6]byte{0x01, 0x00, 0x5e, end[1] & 0x7f, end[2], end[3]}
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
	if ipheader.Is6(p) {
		put(p, ip6Length, len(p)-ipheader.Len6)
		return p
	}
	put(p, ipLength, len(p))
	put(p, ipChecksum, 0)
	put(p, ipChecksum, int(^onesum.Add(0, p[:headerLen(p)])))
	return p
}
