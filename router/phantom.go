package router

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/router/internal/links"
)

// A bidirectional RP may be any address in a network of the loopback. In IPv4 Linux delivers the Registers
// for all of those. In IPv6, and on a VRF's device, it needs a local route, which the router keeps while it is the root of the tree.

// phantoms are the addresses that have such a route.
type phantoms struct {
	loopback int
	table    uint32
	local    []netip.Addr
}

// loopbackNetworks lists those that need one, and hold more than the loopback's own address.
func (all ports) loopbackNetworks() (index int, networks []netip.Prefix) {
	for _, p := range all {
		if p.link.Loopback {
			return p.link.Index, slices.DeleteFunc(slices.Clone(p.link.Addresses), func(a netip.Prefix) bool {
				return a.IsSingleIP() || a.Addr().Is4() && p.link.Table == 0
			})
		}
	}
	return 0, nil
}

// followPhantoms is for the holder of r.changing.
func (r *router) followPhantoms() {
	loopback, networks := r.ports.loopbackNetworks()
	var wanted []netip.Addr
	if r.hasLoopbackNetwork.Store(len(networks) > 0); len(networks) > 0 {
		r.phantoms.loopback, r.phantoms.table = loopback, r.vrf.LocalTable()
		r.do(func() {
			for _, m := range r.engine.Report(status.RP).RP {
				isPhantom := slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(m.RP) && p.Addr() != m.RP })
				if m.Active && m.Mode == "bidir" && isPhantom && r.reversePath(m.RP).Interface == r.ports.name(loopback) {
					wanted = append(wanted, m.RP)
				}
			}
		})
	}
	if err := r.phantoms.set(wanted); err != nil {
		r.events.Warn("Registers may not reach a phantom RP", "error", err)
	}
}

func (p *phantoms) set(wanted []netip.Addr) (err error) {
	for _, addr := range slices.Concat(p.local, wanted) { // again, since Linux drops them if the loopback goes down
		err = errors.Join(err, links.SetLocal(p.loopback, p.table, addr, slices.Contains(wanted, addr)))
	}
	p.local = wanted
	return err
}
