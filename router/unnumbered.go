package router

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
)

// lendAddresses lets a tunnel that has no address run under one of the router's others. An Ethernet
// link has to wait for its own, since without one it may well be a bridge's port.
func (r *router) lendAddresses() {
	for _, p := range r.ports {
		if p.isUnaddressed() && len(p.link.MAC) == 0 {
			if addr := r.addressToLend(); addr.IsValid() {
				p.borrowed = []netip.Prefix{netip.PrefixFrom(addr, addr.BitLen())}
				p.link.Addresses = p.borrowed
			}
		}
	}
}

// addressToLend prefers the loopback's, but not one that other routers may have as an RP's.
func (r *router) addressToLend() (best netip.Addr) {
	const onLoopback, onLink, ambiguous, none = 0, 1, 2, 3
	bestRank, mappings := none, r.engine.Report(status.RP).RP
	for _, p := range r.ports {
		for _, a := range without(p.link.Addresses, p.borrowed) {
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

// unaddressed names the links that are up, and waiting for an address.
func (r *router) unaddressed() (names []string) {
	for _, p := range r.ports {
		if p.link.Up && p.isUnaddressed() {
			names = append(names, p.link.Name)
		}
	}
	slices.Sort(names)
	return names
}
