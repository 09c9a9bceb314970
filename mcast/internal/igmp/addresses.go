package igmp

import (
	"net/netip"
	"slices"
)

// An addrSet is sorted and has no duplicates.
type addrSet []netip.Addr

// sortedSet makes a set out of the list's own memory.
func sortedSet(list []netip.Addr) addrSet {
	slices.SortFunc(list, netip.Addr.Compare)
	return slices.Compact(list)
}

func (s addrSet) has(a netip.Addr) bool {
	_, found := slices.BinarySearchFunc(s, a, netip.Addr.Compare)
	return found
}

func (s addrSet) lacks(a netip.Addr) bool { return !s.has(a) }

// sourceSet copies those of a message's sources that could send a packet.
func sourceSet(list []netip.Addr) addrSet {
	return sortedSet(slices.DeleteFunc(slices.Clone(list), func(a netip.Addr) bool { return !isUnicast(a) }))
}

func isUnicast(a netip.Addr) bool {
	return a.Is4() && (a.IsGlobalUnicast() || a.IsLinkLocalUnicast())
}

func isGroup(a netip.Addr) bool { return a.Is4() && a.IsMulticast() }

// isRoutable excludes 224.0.0.0/24, which never leaves its link.
func isRoutable(group netip.Addr) bool { return isGroup(group) && !group.IsLinkLocalMulticast() }

func allSystems() netip.Addr { return netip.AddrFrom4([4]byte{224, 0, 0, 1}) }

// onLink reports whether a sender is on one of the interface's networks
// (section 9.2). A /32 says nothing about its neighbours, so there anyone is.
// A link-local address is on every link.
func (r *Router) onLink(from netip.Addr) bool {
	return r.cfg.Addresses[0].IsSingleIP() || from.IsLinkLocalUnicast() || r.cfg.OnLink != nil && r.cfg.OnLink(from) ||
		slices.ContainsFunc(r.cfg.Addresses, func(p netip.Prefix) bool { return p.Contains(from) })
}

// addressedHere reports whether a message about a group may be sent to an
// address. Besides the usual ones, sections 4.1.12 and 4.2.15 allow any address
// of the interface, and RFC 2236, section 9, allows a Leave to its group.
func (r *Router) addressedHere(to, group netip.Addr) bool {
	return to.IsLinkLocalMulticast() || isGroup(to) && to == group ||
		slices.ContainsFunc(r.cfg.Addresses, func(p netip.Prefix) bool { return p.Addr() == to })
}
