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
func (e *Engine) Choose(r Route) (Path, bool) {
	chosen := e.env.RPF.Choose(r.hops())
	return Path(chosen.Hop), chosen != rpf.Path{}
}

func (r Route) hops() rpf.Route {
	route := rpf.Route{Metric: wire.Metric{Preference: r.Preference, Metric: r.Metric}, Bits: r.Bits}
	for _, p := range r.Paths {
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
