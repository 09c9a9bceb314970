package rpmap

import (
	"encoding/binary"
	"net/netip"
)

// hash is Value(G,M,C) of RFC 7761, section 4.7.2. Overflow does no harm: the
// low 31 bits of the result depend on no higher ones.
func hash(group netip.Addr, maskLength uint8, rp netip.Addr) uint32 {
	const multiplier, increment = 1103515245, 12345
	masked := netip.PrefixFrom(group, min(int(maskLength), group.BitLen())).Masked().Addr()
	return (multiplier*((multiplier*digest(masked)+increment)^digest(rp)) + increment) % (1 << 31)
}

// digest is an IPv4 address itself, and the exclusive or of an IPv6 one's words.
func digest(a netip.Addr) uint32 {
	var sum uint32
	for b := a.AsSlice(); len(b) > 0; b = b[4:] {
		sum ^= binary.BigEndian.Uint32(b)
	}
	return sum
}
