// Package groupaddr says what the address of a group means, in either family.
package groupaddr

import "net/netip"

// All4 and All6 hold every group of their family.
var (
	All4 = netip.MustParsePrefix("224.0.0.0/4")
	All6 = netip.MustParsePrefix("ff00::/8")
)

// All returns the one of those that is of an address's family.
func All(like netip.Addr) netip.Prefix {
	if like.Is6() {
		return All6
	}
	return All4
}

// The IPv6 scopes that reach beyond a link (RFC 4291, section 2.7). The last is reserved, and counts as global.
const (
	NarrowestScope = 3
	WidestScope    = 15
)

// Scope is that of an IPv6 group.
func Scope(group netip.Addr) uint8 { return group.As16()[1] & 0x0f }

// IsRoutable reports whether an address is a group that may leave its link.
func IsRoutable(group netip.Addr) bool {
	if group.Is4() {
		return group.IsMulticast() && !group.IsLinkLocalMulticast()
	}
	return All6.Contains(group) && Scope(group) >= NarrowestScope
}

// SSM lists the routable ranges that RFC 4607 sets aside for source-specific multicast, in the family of an
// address: 232.0.0.0/8, or ff3x::/32 for each scope x.
func SSM(like netip.Addr) (ranges []netip.Prefix) {
	if !like.Is6() {
		return []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{232}), 8)}
	}
	for scope := byte(NarrowestScope); scope <= WidestScope; scope++ {
		ranges = append(ranges, netip.PrefixFrom(netip.AddrFrom16([16]byte{0xff, 0x30 | scope}), 32))
	}
	return ranges
}

// Embedded holds the groups whose flags say that they name their RP (RFC 3956).
var Embedded = netip.MustParsePrefix("ff70::/12")

// EmbeddedRP returns the RP that a group names (RFC 3956, section 4). It is false if there is none, or
// if that is not an address that a router may have for the purpose (section 10).
func EmbeddedRP(group netip.Addr) (netip.Addr, bool) {
	b := group.As16()
	id, length := b[2]&0x0f, int(b[3])
	if !Embedded.Contains(group) || length == 0 || length > 64 || id == 0 {
		return netip.Addr{}, false
	}
	var rp [16]byte
	copy(rp[:], b[4:12])
	rp = netip.PrefixFrom(netip.AddrFrom16(rp), length).Masked().Addr().As16()
	rp[15] = id
	if addr := netip.AddrFrom16(rp); addr.IsGlobalUnicast() && rp[0]|rp[1] != 0 {
		return addr, true
	}
	return netip.Addr{}, false
}
