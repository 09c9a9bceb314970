package router

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/rib"
	"github.com/phloem-router/phloem/router/internal/links"
)

// lendAddresses lets a tunnel, a fabric's link or a proxy's upstream that has no IPv4 address run under one of the router's others. Any
// other Ethernet link has to wait for its own, since without one it may well be a bridge's port.
func (r *router) lendAddresses(next ports) {
	inFabric := r.fabricLinks()
	borrowers := next.where(func(p *port) bool { return p.isUnaddressed(false) && (len(p.link.MAC) == 0 || inFabric(p)) })
	if len(borrowers) == 0 {
		return
	}
	var mappings []status.Mapping
	r.do(func() { mappings = r.engine.Report(status.RP).RP })
	if addr := next.addressToLend(mappings); addr.IsValid() {
		for _, p := range borrowers {
			p.borrowed = []netip.Prefix{netip.PrefixFrom(addr, addr.BitLen())}
			p.link.Addresses = slices.Concat(p.borrowed, p.link.Addresses)
		}
	}
}

// fabricLinks returns a test for the links that are known to be routed without IPv4 addresses: a BGP
// neighbour is named by the interface, an IPv4 route has an IPv6 next hop there, or a proxy's IPv4 range comes by it.
func (r *router) fabricLinks() func(*port) bool {
	extended := sync.OnceValue(r.rib.ExtendedLinks)
	return func(p *port) bool {
		isPeer := func(n rib.Neighbor) bool { return !n.Address.IsValid() && n.Interface == p.link.Name }
		isUpstream := func(g mcast.Range) bool { return g.Upstream == p.link.Name && g.Groups.Addr().Is4() }
		return !p.link.Enslaved && (slices.ContainsFunc(r.config.Groups, isUpstream) ||
			r.config.BGP != nil && slices.ContainsFunc(r.config.BGP.Neighbors, isPeer) || extended()[p.link.Index])
	}
}

// reviewUnnumbered follows a change of the routes, which may show that an Ethernet link is a fabric's or no longer is.
func (r *router) reviewUnnumbered() {
	inFabric := r.fabricLinks()
	for _, p := range r.ports {
		hasOwn := func(a netip.Prefix) bool { return a.Addr().Is4() && !slices.Contains(p.borrowed, a) }
		if len(p.link.MAC) > 0 && p.mergedInto == nil && !slices.ContainsFunc(p.link.Addresses, hasOwn) && inFabric(p) != p.canRun(false) {
			notify.Send(r.relink)
		}
	}
}

// withLinkLocals gives the RIB those addresses even while IPv6 is off, for IPv4's sake.
func (r *router) withLinkLocals(l links.Link) []netip.Prefix {
	if r.config.IPv6 {
		return l.Addresses
	}
	addresses := slices.Clone(l.Addresses)
	for _, a := range l.LinkLocals {
		addresses = append(addresses, netip.PrefixFrom(a, 64))
	}
	return addresses
}

// addressToLend prefers the loopback's, but not one that other routers may have as an RP's.
func (all ports) addressToLend(mappings []status.Mapping) (best netip.Addr) {
	const onLoopback, onLink, ambiguous, none = 0, 1, 2, 3
	bestRank := none
	for _, p := range all {
		for _, a := range without(ofFamily(p.link.Addresses, false), p.borrowed) {
			rank := onLink
			if slices.ContainsFunc(mappings, func(m status.Mapping) bool { return m.RP == a.Addr() || p.link.Loopback && a.Contains(m.RP) }) {
				rank = ambiguous
			} else if p.link.Loopback {
				rank = onLoopback
			}
			if a.Addr().IsGlobalUnicast() && cmp.Or(rank-bestRank, a.Addr().Compare(best)) < 0 {
				best, bestRank = a.Addr(), rank
			}
		}
	}
	return best
}

// unaddressed names the links that are up, and waiting for an address of a family.
func (r *router) unaddressed(ipv6 bool) (names []string) {
	for _, p := range r.ports {
		if p.link.Up && p.isUnaddressed(ipv6) {
			names = append(names, p.link.Name)
		}
	}
	slices.Sort(names)
	return names
}
