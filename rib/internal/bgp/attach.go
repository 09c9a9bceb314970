package bgp

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/rib/internal/bgp/filter"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// An attachment is how a neighbour is reached. The zero value means that it is
// not. A session does not outlive its attachment.
type attachment struct {
	// link is the interface's index, or zero for a distant neighbour.
	link    int
	distant bool
	// local is our end's address, or zero to leave it to the kernel.
	local netip.Addr
	// discovered is the address of a neighbour that is named by its interface.
	discovered netip.Addr
}

// attach looks for a neighbour on the links' networks, and reports whether one has it,
// even one that is down. It keeps the local address that was chosen before, if it can.
func attach(n Neighbor, before netip.Addr, links []table.Link) (best attachment, near bool) {
	if n.Interface != "" {
		for _, l := range links {
			if local := l.Address(table.NeedsLink); l.Name == n.Interface && l.Up && local.IsValid() && !l.Has(n.Address) {
				best = attachment{link: l.Index, local: keep(before, local, l)}
			}
		}
		return best, true
	}
	bits := -1
	for _, l := range links {
		for _, network := range l.Networks() {
			if l.Loopback || !network.Contains(n.Address) {
				continue
			}
			near = true
			longer := network.Bits() > bits || network.Bits() == bits && l.Index < best.link
			if l.Up && longer {
				best, bits = attachment{link: l.Index, local: keep(before, addressToward(n.Address, l), l)}, network.Bits()
			}
		}
	}
	return best, near
}

// keep spares a session from the IPv6 addresses that a link gains by itself.
func keep(before, now netip.Addr, l table.Link) netip.Addr {
	if before.Is6() && l.Has(before) {
		return before
	}
	return now
}

func addressToward(neighbor netip.Addr, l table.Link) netip.Addr {
	if i := slices.IndexFunc(l.Addresses, func(p netip.Prefix) bool { return p.Contains(neighbor) }); i >= 0 {
		return l.Addresses[i].Addr()
	}
	return l.Address(func(a netip.Addr) bool { return a.Is4() == neighbor.Is4() && table.Routable(a) })
}

// attachDistant is for a neighbour on none of our networks, to which a route of
// the given origin leads. An external session may not rest on BGP, or it would
// come back the long way round whenever its link was removed.
func (s *Speaker) attachDistant(n Neighbor, via table.Origin) attachment {
	if via == 0 || via.IsBGP() && n.AS != s.cfg.AS {
		return attachment{}
	}
	id := s.cfg.RouterID
	if n.Address.Is4() && table.Routable(id) && slices.ContainsFunc(s.links, func(l table.Link) bool { return l.Up && l.Has(id) }) {
		return attachment{distant: true, local: id}
	}
	return attachment{distant: true, local: s.loopbackAddress(filter.FamilyOf(n.Address))}
}

// loopbackAddress returns the loopback's first /32 or /128, or the zero Addr.
func (s *Speaker) loopbackAddress(f filter.Family) netip.Addr {
	for _, l := range s.links {
		for _, p := range l.Addresses {
			if l.Loopback && l.Up && p.IsSingleIP() && table.Routable(p.Addr()) && filter.FamilyOf(p.Addr()) == f {
				return p.Addr()
			}
		}
	}
	return netip.Addr{}
}
