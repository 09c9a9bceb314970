package importer

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"
)

func single(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

func covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}

// overlap returns what two prefixes have in common.
func overlap(a, b netip.Prefix) (netip.Prefix, bool) {
	if covers(a, b) {
		return b, true
	}
	return a, covers(b, a)
}

// subtract returns the fewest prefixes that cover p and none of the holes.
func subtract(p netip.Prefix, holes []netip.Prefix) []netip.Prefix {
	holes = slices.DeleteFunc(slices.Clone(holes), func(h netip.Prefix) bool { return !h.Overlaps(p) })
	switch {
	case len(holes) == 0:
		return []netip.Prefix{p}
	case slices.ContainsFunc(holes, func(h netip.Prefix) bool { return covers(h, p) }):
		return nil
	}
	upper := p.Addr().AsSlice()
	upper[p.Bits()/8] |= 0x80 >> (p.Bits() % 8)
	start, _ := netip.AddrFromSlice(upper)
	return append(subtract(netip.PrefixFrom(p.Addr(), p.Bits()+1), holes), subtract(netip.PrefixFrom(start, p.Bits()+1), holes)...)
}

// withMask joins an IPv4 address and its netmask, or its wildcard mask. It fails if the mask has gaps.
func withMask(a, mask netip.Addr, wildcard bool) (netip.Prefix, bool) {
	if !a.Is4() || !mask.Is4() {
		return netip.Prefix{}, false
	}
	hostBits := binary.BigEndian.Uint32(mask.AsSlice())
	if !wildcard {
		hostBits = ^hostBits
	}
	return netip.PrefixFrom(a, bits.LeadingZeros32(hostBits)), hostBits&(hostBits+1) == 0
}

// network returns the prefix that a statement gives as "/prefix" or as "@address @mask".
func (s statement) network() (netip.Prefix, bool) {
	if s.has("prefix") {
		return s.prefix("prefix"), true
	}
	p, ok := withMask(s.address("address"), s.address("mask"), false)
	if !ok {
		s.refuse("%s is not a netmask", s.word("mask"))
	}
	return p, ok
}

// parseBlock reads a prefix, or one address.
func parseBlock(word string) (netip.Prefix, bool) {
	if a, err := netip.ParseAddr(word); err == nil {
		return single(a), a.Zone() == ""
	}
	p, err := netip.ParsePrefix(word)
	return p.Masked(), err == nil
}
