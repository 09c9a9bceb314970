package instance

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/wire"
)

func (in *Instance) rateHop(hop rpf.Hop) (rpf.Fitness, netip.Addr) {
	l := in.links.Get(hop.Interface)
	if l == nil {
		return rpf.Unusable, netip.Addr{}
	}
	if hop.NextHop.Is6() {
		l.listLinkLocals()
	}
	if primary, _ := l.Neighbors.NextHop(hop.NextHop); primary.IsValid() {
		return rpf.Adjacent, primary
	}
	if hop.NextHop.IsUnspecified() && l.Neighbors.Len() == 1 {
		return rpf.Adjacent, l.Neighbors.Addrs()[0]
	}
	return rpf.Usable, netip.Addr{}
}

// IPv4 Hellos list the link's IPv6 link-local addresses, as FRR's do, so that neighbours can tell whose an
// extended next hop is. Not every make of router accepts that, so they do it only where there is a sign of need:
// the link is unnumbered, a route has such a next hop there, or a neighbour lists its own.

func (l *link) listLinkLocals() {
	if !l.listsLinkLocals && l.family() == family.IPv4 {
		listed := len(l.linkLocals())
		if l.listsLinkLocals = true; len(l.linkLocals()) > listed {
			l.Neighbors.Trigger()
		}
	}
}

func (l *link) linkLocals() []netip.Addr {
	const most = 4
	if !l.listsLinkLocals && !l.isUnnumbered() {
		return nil
	}
	return l.given.LinkLocals[:min(len(l.given.LinkLocals), most)]
}

// isUnnumbered reports whether the link has one address, and no network or peer.
func (l *link) isUnnumbered() bool { return len(l.connected) == 1 && l.connected[0].IsSingleIP() }

// isBorrowed reports whether a neighbour's address is that of its loopback, and so says nothing of the link's networks:
// the link is unnumbered, and the route to the address leads through that neighbour.
func (l *link) isBorrowed(addr netip.Addr, route rpf.Route) bool {
	owner, _ := l.Neighbors.Primary(addr)
	return l.isUnnumbered() && slices.ContainsFunc(route.Hops, func(hop rpf.Hop) bool {
		next, _ := l.Neighbors.NextHop(hop.NextHop)
		return hop.Interface == l.Index && next == owner
	})
}

func (l *link) noteLinkLocals(h *wire.Hello) {
	if slices.ContainsFunc(h.Addresses, family.IsScoped) {
		l.listLinkLocals()
	}
}

// addressesOf lists those of a neighbour, the primary one first, and the extended next hops that stand for it.
func (l *link) addressesOf(neighbor netip.Addr) []netip.Addr {
	all, extended := l.Neighbors.AddressesOf(neighbor), l.instance.env.RPF.NextHopsOf(l.Index, neighbor)
	if l.isUnnumbered() { // Elsewhere those that it lists are likely to serve only IPv6, which has its own session.
		extended = append(extended, l.Neighbors.Hello(neighbor).Addresses...)
	}
	for _, addr := range extended {
		if primary, match := l.Neighbors.NextHop(addr); match != "" && primary == neighbor && !slices.Contains(all, addr) {
			all = append(all, addr)
		}
	}
	return all
}

// ReversePath is that of mcast.Engine.
func (in *Instance) ReversePath(addr, group netip.Addr, route rpf.Route) status.Path {
	row, path := status.Path{Address: addr}, in.env.RPF.Choose(addr, route)
	candidates := in.env.RPF.Candidates(addr, route)
	for _, c := range candidates {
		row.ECMP = append(row.ECMP, status.Hop{Interface: in.links.Get(c.Interface).Name, NextHop: c.NextHop})
	}
	if group.IsValid() && candidates != nil {
		mode, mapping := in.modeOf(group)
		if spreader, ok := mode.(protocol.Spreader); ok {
			path, row.Hashed = spreader.ECMPKey(addr, addr == mapping.RP, group).Pick(candidates).Path, true
		}
	}
	l := in.links.Get(path.Interface)
	if l == nil {
		return row
	}
	row.Reachable, row.Interface, row.NextHop = true, l.Name, path.NextHop
	for _, hop := range route.Hops {
		if primary, match := l.Neighbors.NextHop(hop.NextHop); hop.Interface == l.Index && match != "" && primary == path.NextHop {
			row.Via, row.Match = hop.NextHop, match
		}
	}
	return row
}
