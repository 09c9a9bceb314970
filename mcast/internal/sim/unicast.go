package sim

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast"
)

// learnedPreference is that of every route that is not connected.
const learnedPreference = 110

// converge has each router learn the new topology at a moment of its own, so
// that for a while they disagree as real routers do.
func (n *Network) converge() {
	n.routes = map[netip.Addr]map[*Router]mcast.Route{}
	for _, r := range n.Routers {
		n.after(n.dice.Between(0, n.Convergence), func() { r.handle(r.learnRoutes) })
	}
}

// routesTo gives each running router its route to the longest prefix that holds
// the address and that it can reach.
func (n *Network) routesTo(addr netip.Addr) map[*Router]mcast.Route {
	if routes, known := n.routes[addr]; known {
		return routes
	}
	origins := make([]map[*Router]int, addr.BitLen()+1) // by prefix length, the interface that has the prefix
	originate := func(prefix netip.Prefix, r *Router, index int) {
		if prefix.Contains(addr) && r.Running() {
			if origins[prefix.Bits()] == nil {
				origins[prefix.Bits()] = map[*Router]int{}
			}
			origins[prefix.Bits()][r] = index
		}
	}
	for _, r := range n.Routers {
		originate(r.Loopback, r, loopbackIndex)
		for _, prefix := range r.extra {
			originate(prefix, r, loopbackIndex)
		}
		for _, p := range r.Ports {
			if !p.Link.down && !p.Link.unnumbered {
				originate(p.Link.Prefix, r, p.index)
				for _, prefix := range p.announced() {
					originate(prefix, r, p.index)
				}
			}
		}
	}

	routes := map[*Router]mcast.Route{}
	for _, connected := range origins {
		if connected == nil {
			continue
		}
		distances := n.distances(connected)
		for r, distance := range distances {
			if index, ok := connected[r]; ok {
				routes[r] = mcast.Route{Paths: []mcast.Path{{Interface: index}}}
				continue
			}
			route := mcast.Route{Preference: learnedPreference, Metric: distance}
			r.eachNeighbor(func(out, far *Port) {
				if rest, ok := distances[far.Router]; ok && rest+out.cost == distance {
					route.Paths = append(route.Paths, mcast.Path{Interface: out.index, NextHop: far.nextHop()})
				}
			})
			routes[r] = route
		}
	}
	n.routes[addr] = routes
	return routes
}

// unicast carries a control packet along the converged routes.
func (r *Router) unicast(p mcast.Packet) {
	n := r.net
	if !p.Source.IsValid() {
		p.Source = r.Loopback.Addr()
	}
	p.TTL = 64
	sent, routes := n.trace(nil, p), n.routesTo(p.Destination)
	var delay time.Duration
	for !r.owns(p.Destination) {
		paths := routes[r].Paths
		if len(paths) == 0 {
			return
		}
		if paths[0].Interface == loopbackIndex {
			break
		}
		out := r.Ports[paths[0].Interface-firstPort]
		l, next := out.Link, cmp.Or(paths[0].NextHop, p.Destination)
		at := slices.IndexFunc(l.Ports, func(far *Port) bool { return far.has(next) })
		if at < 0 || !l.joins(out, l.Ports[at]) || !l.delivers() {
			return
		}
		if l.Ports[at].filters(p) && l.Ports[at].Router.owns(p.Destination) {
			return
		}
		r, p.Interface, delay = l.Ports[at].Router, l.Ports[at].index, delay+l.delay
	}
	if n.Block == nil || !n.Block(sent, r) {
		n.after(delay+r.lag+n.lateness(&r.busyUntil), func() { r.receive(p) })
	}
}

func (r *Router) owns(addr netip.Addr) bool {
	return r.Loopback.Addr() == addr || r.Claims(addr) || slices.ContainsFunc(r.Ports, func(p *Port) bool { return p.global == addr })
}

// distances is Bellman and Ford's algorithm, toward the nearest origin.
func (n *Network) distances(origins map[*Router]int) map[*Router]uint32 {
	distances := map[*Router]uint32{}
	for r := range origins {
		distances[r] = 0
	}
	for improved := true; improved; {
		improved = false
		for _, r := range n.Routers {
			r.eachNeighbor(func(out, far *Port) {
				rest, reaches := distances[far.Router]
				if known, ok := distances[r]; reaches && (!ok || rest+out.cost < known) {
					distances[r], improved = rest+out.cost, true
				}
			})
		}
	}
	return distances
}

func (r *Router) eachNeighbor(visit func(out, far *Port)) {
	for _, out := range r.Ports {
		for _, far := range out.Link.Ports {
			if r.Running() && !out.Link.down && far != out && far.Router.Running() && far.Router.apart == r.apart &&
				!out.hazard.Unrouted && !far.hazard.Unrouted {
				visit(out, far)
			}
		}
	}
}
