package rib

import (
	"cmp"
	"net/netip"

	"github.com/phloem-router/phloem/rib/internal/bgp"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// A BGPRoute is what BGP knows of the way to an address. What it does not know is zero.
type BGPRoute struct {
	// NextHop is the attribute of the route in use, and Neighbor has advertised that.
	NextHop, Neighbor netip.Addr
	// FirstAS is the nearest in its path. HomeAS is the last, or that of the neighbour which has the address.
	FirstAS, HomeAS uint32
}

// BGPRoute describes the route that Lookup returns, if that is from the RIB's own BGP.
func (r *RIB) BGPRoute(addr netip.Addr) BGPRoute {
	speaker := r.speaker.Load()
	if speaker == nil {
		return BGPRoute{}
	}
	var best table.Route
	var source table.Source
	r.ask(func() { best, source = r.table.BestBGP(addr) })
	advertiser := speaker.Neighbor(func(_ bgp.Neighbor, s table.Source) bool { return s == source })
	owner := speaker.Neighbor(func(n bgp.Neighbor, _ table.Source) bool { return n.Address == addr })
	return BGPRoute{NextHop: best.Gateway, Neighbor: advertiser.Address, FirstAS: best.FirstAS, HomeAS: cmp.Or(owner.AS, best.LastAS)}
}
