package mcast

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/wire"
)

// SetRoute reports that the route to a watched address has changed.
func (e *Engine) SetRoute(addr netip.Addr, r Route) { e.env.RPF.SetRoute(addr, r.hops()) }

// Choose returns the path that the engine takes, or would take, on a route: the
// first with a live PIM neighbour, or else the first on one of its interfaces.
func (e *Engine) Choose(r Route) (Path, bool) { return e.ChooseFor(netip.Addr{}, r) }

// ChooseFor is Choose with all that the engine knows of the address to which the route leads. If the
// route names only an interface, and the address is not on that link, the next hop is its only neighbour.
func (e *Engine) ChooseFor(addr netip.Addr, r Route) (Path, bool) {
	chosen := e.env.RPF.Choose(addr, r.hops())
	return Path(chosen.Hop), chosen != rpf.Path{}
}

func (r Route) hops() rpf.Route {
	route := rpf.Route{Metric: wire.Metric{Preference: r.Preference, Metric: r.Metric}, Bits: r.Bits}
	for _, p := range r.Paths {
		if !p.NextHop.IsValid() && r.Preference > 0 { // and so not connected
			p.NextHop = netip.IPv4Unspecified()
		}
		route.Hops = append(route.Hops, rpf.Hop(p))
	}
	return route
}

func (e *Engine) rateHop(hop rpf.Hop) (rpf.Fitness, netip.Addr) {
	l := e.links[hop.Interface]
	if l == nil {
		return rpf.Unusable, netip.Addr{}
	}
	if primary, ok := l.Neighbors.Primary(hop.NextHop); ok {
		return rpf.Adjacent, primary
	}
	if hop.NextHop.IsUnspecified() && l.Neighbors.Len() == 1 {
		return rpf.Adjacent, l.Neighbors.Addrs()[0]
	}
	return rpf.Usable, netip.Addr{}
}

func (e *Engine) pathChanged(addr netip.Addr) {
	if path := e.env.RPF.Path(addr); path == (rpf.Path{}) {
		e.env.Log.Info("reverse path lost", "address", addr)
		e.tell(status.Event{Kind: status.RPFLost, Root: addr, Reason: "no route is usable"})
	} else {
		e.links[path.Interface].tell(status.Event{Kind: status.RPFChanged, Root: addr, Peer: path.NextHop, Reason: "the best route changed"})
		e.env.Log.Info("reverse path changed", "address", addr, "interface", e.links[path.Interface].Name,
			"next-hop", path.NextHop, "preference", path.Metric.Preference, "metric", path.Metric.Metric)
	}
	for _, m := range e.modes {
		m.PathChanged(addr)
	}
}
