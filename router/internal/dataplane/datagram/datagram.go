// Package datagram does to IPv4 packets what the kernel or a network card would
// do on the way out: it finishes checksums, splits UDP bundles and fragments.
//
// Unless it says otherwise, a function expects a packet with a valid header and
// no padding. None allocates when the buffer that it is given is large enough.
package datagram

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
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
	put(p, start+offset, transportChecksum(0, p[start:]))
	return true
}

// transportChecksum is never zero, which to UDP would mean "none".
func transportChecksum(pseudo int, b []byte) int {
	if checksum := 0xffff - sum(pseudo, b); checksum != 0 {
		return checksum
	}
	return 0xffff
}

// seal sets the header's total length and checksum.
func seal(p []byte) []byte {
	put(p, ipLength, len(p))
	put(p, ipChecksum, 0)
	put(p, ipChecksum, 0xffff-sum(0, p[:headerLen(p)]))
	return p
}

// sum adds b to initial in one's complement arithmetic (RFC 1071).
func sum(initial int, b []byte) int {
	total, carry := uint64(initial), uint64(0)
	for ; len(b) >= 8; b = b[8:] {
		total, carry = bits.Add64(total, binary.BigEndian.Uint64(b), carry)
	}
	var tail [8]byte
	copy(tail[:], b)
	total, carry = bits.Add64(total, binary.BigEndian.Uint64(tail[:]), carry)
	total = total>>32 + total&0xffffffff + carry
	for total > 0xffff {
		total = total>>16 + total&0xffff
	}
	return int(total)
}
