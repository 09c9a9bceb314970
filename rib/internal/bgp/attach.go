package bgp

import (
	"net/netip"
	"slices"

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
}

// attach looks for a neighbour on the links' networks, and reports whether one
// has it, even one that is down.
func attach(neighbor netip.Addr, links []table.Link) (best attachment, near bool) {
	bits := -1
	for _, l := range links {
		for _, network := range l.Networks() {
			if l.Loopback || !network.Contains(neighbor) {
				continue
			}
			near = true
			longer := network.Bits() > bits || network.Bits() == bits && l.Index < best.link
			if l.Up && longer {
				best, bits = attachment{link: l.Index, local: addressToward(neighbor, l)}, network.Bits()
			}
		}
	}
	return best, near
}

func addressToward(neighbor netip.Addr, l table.Link) netip.Addr {
	i := slices.IndexFunc(l.Addresses, func(p netip.Prefix) bool { return p.Contains(neighbor) })
	if i < 0 {
		i = slices.IndexFunc(l.Addresses, func(p netip.Prefix) bool { return table.Routable(p.Addr()) })
	}
	if i < 0 {
		return netip.Addr{}
	}
	return l.Addresses[i].Addr()
}

// attachDistant is for a neighbour on none of our networks, to which a route of
// the given origin leads. An external session may not rest on BGP, or it would
// come back the long way round whenever its link was removed.
func (s *Speaker) attachDistant(n Neighbor, via table.Origin) attachment {
	if via == 0 || via.IsBGP() && n.AS != s.cfg.AS {
		return attachment{}
	}
	a := attachment{distant: true}
	for _, l := range s.links {
		for _, p := range l.Addresses {
			switch {
			case !l.Up || !p.Addr().Is4() || !table.Routable(p.Addr()):
			case p.Addr() == s.cfg.RouterID:
				return attachment{distant: true, local: p.Addr()}
			case l.Loopback && p.IsSingleIP() && !a.local.IsValid():
				a.local = p.Addr()
			}
		}
	}
	return a
}

// chooseRouterID returns the zero Addr if it is better to wait. It passes over
// the loopback, whose address routers share when it is a phantom or anycast RP:
// GoBGP keeps a route from every peer that has the ID of the route's sender.
func (s *Speaker) chooseRouterID() netip.Addr {
	if s.cfg.RouterID.IsValid() {
		return s.cfg.RouterID
	}
	highest := func(eligible func(table.Link) bool) (id netip.Addr) {
		for _, l := range s.links {
			for _, p := range l.Addresses {
				if !l.Loopback && eligible(l) && p.Addr().Is4() && table.Routable(p.Addr()) && isBetterID(p.Addr(), id) {
					id = p.Addr()
				}
			}
		}
		return id
	}
	if id := highest(func(l table.Link) bool { return l.Configured }); id.IsValid() {
		return id
	}
	for _, n := range s.sessions {
		if n.attachment != (attachment{}) {
			return highest(func(l table.Link) bool { return l.Up })
		}
	}
	return netip.Addr{}
}

// isBetterID prefers a routable address to a link-local one, which need not be unique, and then the higher.
func isBetterID(a, than netip.Addr) bool {
	if than.IsValid() && a.IsLinkLocalUnicast() != than.IsLinkLocalUnicast() {
		return than.IsLinkLocalUnicast()
	}
	return than.Less(a)
}
