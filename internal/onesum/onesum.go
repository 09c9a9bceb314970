// Package onesum is the arithmetic of the Internet checksum (RFC 1071).
package onesum

import (
	"encoding/binary"
	"math/bits"
)

// Add adds b to initial in one's complement. The result is 0xffff over bytes
// whose checksum is intact, and its inverse is the checksum of those without one.
func Add(initial uint32, b []byte) uint16 {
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
	return uint16(total)
}

// Transport is the checksum of b, given the sum of its pseudo-header. It is
// never zero, which to UDP would mean "none".
func Transport(pseudo uint16, b []byte) uint16 {
	if checksum := ^Add(uint32(pseudo), b); checksum != 0 {
		return checksum
	}
	return 0xffff
}
