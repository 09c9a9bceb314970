package protocol

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
)

// IsUnicast reports whether an address can be that of a source or a router.
func IsUnicast(addr netip.Addr) bool {
	return addr.Is4() && (addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast())
}

// IsGroups reports whether a prefix is one of groups.
func IsGroups(p netip.Prefix) bool {
	return p.IsValid() && p.Addr().Is4() && p.Masked().Addr().IsMulticast()
}

// AllGroups is 224.0.0.0/4.
func AllGroups() netip.Prefix { return netip.PrefixFrom(netip.AddrFrom4([4]byte{224}), 4) }

// Single is the prefix of one address.
func Single(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

// Key is that of a group's forwarding entry, for one source unless that is the zero Addr.
func Key(source, group netip.Addr) fib.Key { return fib.Key{Source: source, Group: Single(group)} }

// Holds reports whether any of the prefixes holds an address.
func Holds(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}
