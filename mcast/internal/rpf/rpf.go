// Package rpf chooses the reverse path to each address that the engine cares
// about, and says when that choice changes.
package rpf

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A Hop is an interface and the next router on it, if there is one. In a Route, the
// next hop 0.0.0.0 stands, in either family, for a route that names only its interface.
type Hop struct {
	Interface int
	NextHop   netip.Addr
}

// A Route is the RIB's answer: hops of equal cost, the preferred first.
type Route struct {
	Hops   []Hop
	Metric wire.Metric
	// Bits is the length of its prefix.
	Bits int
	// Alternates are those of worse routes to that prefix, the best first. No Path is chosen among them.
	Alternates []Hop
}

// A Path is the hop in use. The zero Path means that there is no route. In place of an
// extended next hop it names the neighbour, and keeps the IPv6 address while there is none.
type Path struct {
	Hop
	Metric wire.Metric
	// Assumed says that the route names no next hop, and this one is the link's only neighbour.
	Assumed bool
}

// Fitness ranks a hop.
type Fitness int

// From worst to best.
const (
	Unusable Fitness = iota // the engine does not run on the interface
	Usable
	Adjacent // the next hop is a live PIM neighbour
)

// A Tracker holds the watched addresses.
type Tracker struct {
	Subscribe   func(netip.Addr) Route
	Unsubscribe func(netip.Addr)
	// Rate also gives the primary address of an Adjacent hop's neighbour.
	Rate func(Hop) (Fitness, netip.Addr)
	// Avoids, if set, reports whether a hop is to be taken to an address only if no other is as fit.
	Avoids func(Hop, netip.Addr) bool
	// OnLink reports whether an address is in one of an interface's networks.
	OnLink func(index int, addr netip.Addr) bool
	// Attached, if set, gives the interface that an address is known to be on whatever its route says, or zero.
	Attached func(netip.Addr) int
	// Changed is called once Path gives the new answer.
	Changed func(netip.Addr)
	// HopsChanged, if set, is called when Route gives other hops, and Path the same answer.
	HopsChanged func(netip.Addr)
	// ECMP is nil unless trees are spread. CandidatesChanged is then called when PathFor may give another answer, and Path the same.
	ECMP              ECMP
	CandidatesChanged func(netip.Addr)
	Timers            *timers.Queue

	watched ordered.Map[*watch]
	// hops are those of all watched routes. They are few however many the
	// routes are, so most events can be seen to concern none.
	hops map[Hop]*hopUse
}

type hopUse struct {
	routes   int
	fitness  Fitness
	neighbor netip.Addr
}

type watch struct {
	addr  netip.Addr
	route Route
	path  Path
	users int
	// candidates is nil unless there is a choice.
	candidates []Candidate
}

// Watch follows an address until Unwatch has been called as often.
func (t *Tracker) Watch(addr netip.Addr) {
	if t.hops == nil {
		t.hops = map[Hop]*hopUse{}
	}
	if t.watched.Get(addr) == nil {
		route := t.Subscribe(addr)
		t.count(route, 1)
		t.watched.Put(addr, &watch{addr: addr, route: route, path: t.Choose(addr, route), candidates: t.Candidates(addr, route)})
	}
	t.watched.Get(addr).users++
}

// Unwatch undoes one Watch.
func (t *Tracker) Unwatch(addr netip.Addr) {
	w := t.watched.Get(addr)
	if w == nil {
		return
	}
	if w.users--; w.users == 0 {
		t.watched.Delete(addr)
		t.count(w.route, -1)
		t.Unsubscribe(addr)
	}
}

// Stop ends every watch.
func (t *Tracker) Stop() {
	for _, addr := range t.Watched() {
		t.Unsubscribe(addr)
	}
	t.watched = ordered.Map[*watch]{}
	clear(t.hops)
}

func (t *Tracker) count(route Route, routes int) {
	for _, hop := range route.Hops {
		use := t.hops[hop]
		if use == nil {
			use = &hopUse{}
			use.fitness, use.neighbor = t.Rate(hop)
			t.hops[hop] = use
		}
		if use.routes += routes; use.routes == 0 {
			delete(t.hops, hop)
		}
	}
}

// LeadsTo reports whether a neighbour is a next hop of any watched route.
func (t *Tracker) LeadsTo(index int, neighbor netip.Addr) bool {
	for hop, use := range t.hops {
		if hop.Interface == index && use.neighbor == neighbor {
			return true
		}
	}
	return false
}

// Uses reports whether an interface is in any watched route.
func (t *Tracker) Uses(index int) bool {
	for hop := range t.hops {
		if hop.Interface == index {
			return true
		}
	}
	return false
}

// NextHopsOf lists, in order, those of the watched routes that lead to a neighbour.
func (t *Tracker) NextHopsOf(index int, neighbor netip.Addr) (addrs []netip.Addr) {
	for hop, use := range t.hops {
		if hop.Interface == index && use.neighbor == neighbor {
			addrs = append(addrs, hop.NextHop)
		}
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return addrs
}

// UsesDirectly reports whether any watched route leads by an interface with no next hop.
func (t *Tracker) UsesDirectly(index int) bool { return t.hops[Hop{Interface: index}] != nil }

// IsWatched reports whether an address is.
func (t *Tracker) IsWatched(addr netip.Addr) bool { return t.watched.Get(addr) != nil }

// Watched lists the addresses in order.
func (t *Tracker) Watched() []netip.Addr { return t.watched.AppendKeys(nil) }

// Path is the route to a watched address.
func (t *Tracker) Path(addr netip.Addr) Path {
	if w := t.watched.Get(addr); w != nil {
		return w.path
	}
	return Path{}
}

// Route is the RIB's answer for a watched address.
func (t *Tracker) Route(addr netip.Addr) Route { return t.watched.Get(addr).route }

// Bits is the prefix length of the route to a watched address.
func (t *Tracker) Bits(addr netip.Addr) int { return t.watched.Get(addr).route.Bits }

// SetRoute takes a new answer from the RIB.
func (t *Tracker) SetRoute(addr netip.Addr, route Route) {
	w := t.watched.Get(addr)
	if w == nil {
		return
	}
	t.count(route, 1)
	t.count(w.route, -1)
	old, candidates := w.route, w.candidates
	w.route, w.candidates = route, t.Candidates(addr, route)
	if path := t.Choose(addr, route); path != w.path {
		w.path = path
		t.Changed(addr)
	} else if !slices.Equal(candidates, w.candidates) {
		t.CandidatesChanged(addr)
	} else if t.HopsChanged != nil && (!slices.Equal(old.Hops, route.Hops) || !slices.Equal(old.Alternates, route.Alternates)) {
		t.HopsChanged(addr)
	}
}

// Reconsider chooses again after an interface or a neighbour came or went. It
// reports whether that concerned any next hop.
func (t *Tracker) Reconsider() (concerned bool) {
	for hop, use := range t.hops {
		before := *use
		use.fitness, use.neighbor = t.Rate(hop)
		concerned = concerned || *use != before
	}
	if !concerned {
		return false
	}
	t.ReviewAll()
	return true
}

// ReviewAll chooses every path again.
func (t *Tracker) ReviewAll() {
	t.watched.Sweep(t.Timers, "review", func(w *watch) { t.SetRoute(w.addr, w.route) })
}

// Review chooses again for an address, if it is watched.
func (t *Tracker) Review(addr netip.Addr) {
	if w := t.watched.Get(addr); w != nil {
		t.SetRoute(addr, w.route)
	}
}

// Lookup is the route to an address, which need not be watched.
func (t *Tracker) Lookup(addr netip.Addr) Route {
	t.Watch(addr)
	defer t.Unwatch(addr)
	return t.watched.Get(addr).route
}

// Choose takes the first of the fittest hops of the route to an address.
func (t *Tracker) Choose(addr netip.Addr, route Route) Path {
	if t.Attached != nil && t.Attached(addr) != 0 {
		return Path{Hop: Hop{Interface: t.Attached(addr)}}
	}
	var path Path
	best, avoided := Unusable, false
	for _, hop := range route.Hops {
		fitness, neighbor := t.Rate(hop)
		avoids := len(route.Hops) > 1 && t.Avoids != nil && t.Avoids(hop, addr)
		if fitness < best || fitness == best && (avoids || !avoided) {
			continue
		}
		avoided = avoids
		if best, path = fitness, (Path{Hop: hop, Metric: route.Metric}); !hop.NextHop.IsUnspecified() {
			if neighbor.Is4() && family.IsExtendedNextHop(hop.NextHop) {
				path.NextHop = neighbor
			}
			continue
		}
		if path.NextHop = (netip.Addr{}); fitness == Adjacent && addr.IsValid() && !t.OnLink(hop.Interface, addr) {
			path.NextHop, path.Assumed = neighbor, true
		}
	}
	return path
}
