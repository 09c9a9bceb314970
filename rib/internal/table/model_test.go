package table

import (
	"net/netip"
	"slices"
)

// A model is the table written the slow and obvious way: lists, searched whole.
type model struct {
	links   []Link
	changes []Change // the latest for each prefix and source
}

func (m *model) apply(c Change) {
	m.changes = slices.DeleteFunc(m.changes, func(old Change) bool { return old.Prefix == c.Prefix && old.Source == c.Source })
	m.changes = append(m.changes, c)
}

func (m *model) routes(prefix netip.Prefix, multicast bool) (routes []Route) {
	for _, c := range m.changes {
		if c.Prefix == prefix && (c.Source == FromMulticast) == multicast {
			routes = append(routes, c.Routes...)
		}
	}
	for _, l := range m.links {
		for _, a := range slices.Concat(l.Addresses, l.Peers) {
			if !multicast && l.Up && a.Masked() == prefix {
				routes = append(routes, Route{Origin: Connected, Interface: int32(l.Index)})
			}
		}
	}
	return routes
}

func (m *model) link(index int) Link {
	for _, l := range m.links {
		if l.Index == index {
			return l
		}
	}
	return Link{}
}

// covering lists the prefixes that hold an address, longest first.
func covering(a netip.Addr) (prefixes []netip.Prefix) {
	for _, bits := range slices.Backward(lengths) {
		prefixes = append(prefixes, netip.PrefixFrom(a, bits).Masked())
	}
	return prefixes
}

func (m *model) firstHops(r Route, trail []netip.Prefix) (hops []Hop) {
	if r.Kind == Attached {
		return []Hop{{int(r.Interface), r.Gateway}}
	}
	for _, l := range m.links {
		if l.Up && slices.ContainsFunc(l.Addresses, func(a netip.Prefix) bool { return a.Addr() == r.Gateway }) {
			return nil
		}
	}
	for _, prefix := range covering(r.Gateway) {
		for _, other := range m.routes(prefix, false) {
			if other.Origin == Connected && !m.link(int(other.Interface)).Loopback {
				hops = append(hops, Hop{int(other.Interface), r.Gateway})
			}
		}
		if len(hops) > 0 {
			return hops
		}
	}
	for _, prefix := range covering(r.Gateway) {
		if r.Kind == Adjacent || len(trail) == maxDepth || prefix.Bits() == 0 || slices.Contains(trail, prefix) {
			continue
		}
		_, via, found := m.best(m.routes(prefix, false), slices.Concat(trail, []netip.Prefix{prefix}),
			func(_ Route, l Link) bool { return !l.Loopback })
		for _, h := range via {
			if !h.NextHop.IsValid() {
				h.NextHop = r.Gateway
			}
			hops = append(hops, h)
		}
		if found {
			return hops
		}
	}
	return nil
}

// best narrows the usable routes down one criterion at a time.
func (m *model) best(routes []Route, trail []netip.Prefix, fit purpose) (winner Route, hops []Hop, found bool) {
	usable := map[Route][]Hop{}
	for _, r := range routes {
		if r.Kind == Blackhole {
			usable[r] = nil
			continue
		}
		for _, h := range m.firstHops(r, trail) {
			if l := m.link(h.Interface); l.Up && fit(r, l) {
				usable[r] = append(usable[r], h)
			}
		}
	}
	keepLowest := func(among func(Origin) bool, key func(Route) int) {
		for a := range usable {
			for b := range usable {
				if key(b) < key(a) && among(a.Origin) && among(b.Origin) {
					delete(usable, a)
				}
			}
		}
	}
	kernel, all := func(o Origin) bool { return o == Kernel }, func(Origin) bool { return true }
	keepLowest(Origin.IsBGP, func(r Route) int { return -int(r.LocalPref) })
	keepLowest(Origin.IsBGP, func(r Route) int { return int(r.Metric) })
	keepLowest(kernel, func(r Route) int { return int(r.Metric) })
	keepLowest(kernel, func(r Route) int { return int(r.Position) })
	keepLowest(all, func(r Route) int { return int(r.Preference) })
	keepLowest(all, func(r Route) int { return int(r.Metric) })
	keepLowest(all, func(r Route) int { return int(r.Origin) })
	for r, more := range usable {
		winner, hops, found = r, append(hops, more...), true
	}
	return winner, SortHops(hops), found
}

// lookup leaves out the reason, and orders the alternates by next hop.
func (m *model) lookup(addr netip.Addr) Answer {
	multicast, unicast := m.longest(addr, true), m.longest(addr, false)
	if !multicast.Prefix.IsValid() || unicast.Origin == Connected && unicast.Prefix.Bits() > multicast.Prefix.Bits() {
		return unicast
	}
	return multicast
}

func (m *model) longest(addr netip.Addr, multicast bool) Answer {
	for _, prefix := range covering(addr) {
		trail := []netip.Prefix{prefix}
		if multicast {
			trail[0] = netip.Prefix{}
		}
		fit := func(r Route, l Link) bool { return l.Configured || l.Loopback && r.Origin == Connected }
		r, hops, found := m.best(m.routes(prefix, multicast), trail, fit)
		if !found {
			continue
		}
		a := Answer{Prefix: prefix, Origin: r.Origin, Preference: r.Preference, Metric: r.Metric, Hops: hops}
		for _, other := range m.routes(prefix, multicast) {
			if _, more, _ := m.best([]Route{other}, trail, fit); len(hops) > 0 && r.Origin != Connected {
				a.Alternates = SortHops(append(a.Alternates, slices.DeleteFunc(more, func(h Hop) bool { return slices.Contains(hops, h) })...))
			}
		}
		return a
	}
	return Answer{}
}

func (m *model) forwarding(prefix netip.Prefix) []Hop {
	r, hops, _ := m.best(m.routes(prefix, false), []netip.Prefix{prefix}, func(Route, Link) bool { return true })
	if r.Origin == Connected || r.Origin == Kernel {
		return nil
	}
	return hops
}
