package mcast

import (
	"cmp"
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/instance"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A RIB answers reverse-path questions. While an address is watched, the owner
// of the engine reports each change of its route with Engine.SetRoute.
type RIB interface {
	Watch(netip.Addr) Route
	Unwatch(netip.Addr)
}

// A RouteLister is a RIB that lets the engine serve senders which are on a link, but in none of its
// networks. The owner of the engine calls Engine.RoutesChanged when any route has changed.
type RouteLister interface {
	// Prefixes lists those of the routes, other than connected ones, that have a wanted path.
	// It may leave out a path that has very many.
	Prefixes(wanted func(Path) bool) map[Path][]netip.Prefix
}

// A Route is the route to an address. One without paths means there is no route.
type Route struct {
	// Paths are of equal cost, in the RIB's order of preference.
	Paths      []Path
	Preference uint32
	Metric     uint32
	// Bits is the length of the route's prefix.
	Bits int
	// Alternates are the first hops of worse routes to that prefix, the best first. Only FastReroute uses them.
	Alternates []Path
}

// A Path is one first hop of a Route.
type Path struct {
	Interface int
	// NextHop is the zero Addr when the address is on the interface's own link. That of an IPv4 route may be IPv6 (RFC 8950).
	NextHop netip.Addr
}

// SetRoute reports that the route to a watched address has changed.
func (e *Engine) SetRoute(addr netip.Addr, r Route) {
	if f := int(family.Of(addr)); f < len(e.instances) {
		e.instances[f].RPF().SetRoute(addr, r.hops())
	}
}

// Choose returns the path that the engine takes, or would take, on a route: the
// first with a live PIM neighbour, or else the first on one of its interfaces.
func (e *Engine) Choose(r Route) (Path, bool) { return e.ChooseFor(netip.Addr{}, r) }

// ChooseFor is Choose with all that the engine knows of the address to which the route leads. If the
// route names only an interface, and the address is not on that link, the next hop is its only neighbour.
func (e *Engine) ChooseFor(addr netip.Addr, r Route) (Path, bool) {
	like := addr
	for _, p := range r.Paths {
		like = cmp.Or(like, p.NextHop)
	}
	in := e.instanceOf(family.Of(like))
	if in == nil {
		return Path{}, false
	}
	chosen := in.RPF().Choose(addr, r.hops())
	return Path(chosen.Hop), chosen != rpf.Path{}
}

// ReversePath is ChooseFor as a row for "show rpf", with the reasons for the choice. With a group, it is the
// path of that group's tree. It leaves what only the RIB knows of the route to the caller.
func (e *Engine) ReversePath(addr, group netip.Addr, r Route) status.Path {
	if in := e.instanceOf(family.Of(addr)); in != nil {
		return in.ReversePath(addr, group, r.hops())
	}
	return status.Path{Address: addr}
}

func (r Route) hops() rpf.Route {
	hop := func(p Path) rpf.Hop {
		if !p.NextHop.IsValid() && r.Preference > 0 { // and so not connected
			p.NextHop = netip.IPv4Unspecified()
		}
		return rpf.Hop(p)
	}
	return rpf.Route{
		Hops: convert(r.Paths, hop), Alternates: convert(r.Alternates, hop), Metric: wire.Metric{Preference: r.Preference, Metric: r.Metric}, Bits: r.Bits,
	}
}

// RoutesChanged is for the owner of a RouteLister.
func (e *Engine) RoutesChanged() {
	for _, in := range e.running() {
		in.RoutesChanged()
	}
}

func adaptRIB(rib RIB, f family.Family) instance.RIB {
	adapted := instance.RIB{Watch: func(addr netip.Addr) rpf.Route { return rib.Watch(addr).hops() }, Unwatch: rib.Unwatch}
	if lister, ok := rib.(RouteLister); ok {
		adapted.Prefixes = func(wanted func(rpf.Hop) bool) map[rpf.Hop][]netip.Prefix {
			byHop := map[rpf.Hop][]netip.Prefix{}
			isWanted := func(p Path) bool { return (f == family.IPv4 || !p.NextHop.Is4()) && wanted(rpf.Hop(p)) }
			for path, prefixes := range lister.Prefixes(isWanted) {
				if prefixes = ofFamily(f, prefixes); len(prefixes) > 0 {
					byHop[rpf.Hop(path)] = prefixes
				}
			}
			return byHop
		}
	}
	return adapted
}
