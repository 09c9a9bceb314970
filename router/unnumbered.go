package router

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
)

// lendAddresses lets a tunnel that has no IPv4 address run under one of the router's others. An Ethernet
// link has to wait for its own, since without one it may well be a bridge's port.
func (r *router) lendAddresses(next ports) {
	tunnels := next.where(func(p *port) bool { return p.isUnaddressed(false) && len(p.link.MAC) == 0 })
	if len(tunnels) == 0 {
		return
	}
	var mappings []status.Mapping
	r.do(func() { mappings = r.engine.Report(status.RP).RP })
	if addr := next.addressToLend(mappings); addr.IsValid() {
		for _, p := range tunnels {
			p.borrowed = []netip.Prefix{netip.PrefixFrom(addr, addr.BitLen())}
			p.link.Addresses = slices.Concat(p.borrowed, p.link.Addresses)
		}
	}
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
