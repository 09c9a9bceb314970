// Package rpf chooses the reverse path to each address that the engine cares
// about, and says when that choice changes.
package rpf

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/wire"
)

// A Hop is an interface and the next router on it, if there is one.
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
}

// A Path is the hop in use. The zero Path means that there is no way.
type Path struct {
	Hop
	Metric wire.Metric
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
	// Changed is called once Path gives the new answer.
	Changed func(netip.Addr)

	watched map[netip.Addr]*watch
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
	route Route
	path  Path
	users int
}

// Watch follows an address until Unwatch has been called as often.
func (t *Tracker) Watch(addr netip.Addr) {
	if t.watched == nil {
		t.watched, t.hops = map[netip.Addr]*watch{}, map[Hop]*hopUse{}
	}
	if t.watched[addr] == nil {
		route := t.Subscribe(addr)
		t.count(route, 1)
		t.watched[addr] = &watch{route: route, path: t.Choose(route)}
	}
	t.watched[addr].users++
}

// Unwatch undoes one Watch.
func (t *Tracker) Unwatch(addr netip.Addr) {
	w := t.watched[addr]
	if w == nil {
		return
	}
	if w.users--; w.users == 0 {
		delete(t.watched, addr)
		t.count(w.route, -1)
		t.Unsubscribe(addr)
	}
}

// Stop ends every watch.
func (t *Tracker) Stop() {
	for _, addr := range t.Watched() {
		t.Unsubscribe(addr)
	}
	clear(t.watched)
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

// Watched lists the addresses in order.
func (t *Tracker) Watched() []netip.Addr {
	return slices.SortedFunc(maps.Keys(t.watched), netip.Addr.Compare)
}

// Path is the way to a watched address.
func (t *Tracker) Path(addr netip.Addr) Path {
	if w := t.watched[addr]; w != nil {
		return w.path
	}
	return Path{}
}

// Bits is the prefix length of the route to a watched address.
func (t *Tracker) Bits(addr netip.Addr) int { return t.watched[addr].route.Bits }

// SetRoute takes a new answer from the RIB.
func (t *Tracker) SetRoute(addr netip.Addr, route Route) {
	w := t.watched[addr]
	if w == nil {
		return
	}
	t.count(route, 1)
	t.count(w.route, -1)
	w.route = route
	if path := t.Choose(route); path != w.path {
		w.path = path
		t.Changed(addr)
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
	for _, addr := range t.Watched() {
		if w := t.watched[addr]; w != nil { // an earlier change may have ended it
			t.SetRoute(addr, w.route)
		}
	}
	return true
}

// Choose takes the first of a route's fittest hops.
func (t *Tracker) Choose(route Route) Path {
	var path Path
	best := Unusable
	for _, hop := range route.Hops {
		if fitness, _ := t.Rate(hop); fitness > best {
			best, path = fitness, Path{hop, route.Metric}
		}
	}
	return path
}
