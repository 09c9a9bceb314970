package protocol

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
)

// Single is the prefix of one address.
func Single(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

// Key is that of a group's forwarding entry, for one source unless that is the zero Addr.
func Key(source, group netip.Addr) fib.Key { return fib.Key{Source: source, Group: Single(group)} }

// Holds reports whether any of the prefixes holds an address.
func Holds(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}
