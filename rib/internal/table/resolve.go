package table

import (
	"net/netip"
	"slices"
)

// maxDepth is how many routes may lie between a prefix and its first hop, its
// own included. Among routes that lead in circles, the search is exponential in it.
const maxDepth = 4

// A purpose says whether a route that leaves by a link, which is up, will do.
type purpose func(Route, Link) bool

func carriesUnicast(Route, Link) bool { return true }

func carriesTransit(r Route, l Link) bool { return !l.Loopback && staysInVRF(r, l) }

func carriesMulticast(from netip.Addr) purpose {
	return func(r Route, l Link) bool {
		return l.Configured && !l.lacksAddress(from) || l.Loopback && r.Origin == Connected
	}
}

// A choice is the best usable route to one prefix, with the hops of all its
// equals. A route that discards has none.
type choice struct {
	Route
	hops []Hop
}

func (c choice) found() bool { return c.Origin != 0 }

func (c *choice) consider(other choice, order func(a, b Route) int) {
	switch rank := order(other.Route, c.Route); {
	case !c.found() || rank < 0:
		*c = other
	case rank == 0:
		c.hops = append(c.hops, other.hops...)
	}
}

// choose picks among the offers for the last prefix of trail. The prefixes
// before it are waiting for the result.
func (t *Table) choose(offers []offer, trail []netip.Prefix, fit purpose) choice {
	var best, bestBGP, bestKernel choice
	for _, o := range offers {
		hops := slices.DeleteFunc(t.hops(o.Route, trail), func(h Hop) bool {
			link := t.links.byIndex[h.Interface]
			return !link.Up || !fit(o.Route, link) || o.Origin != Connected && t.HasFailed(h)
		})
		switch {
		case len(hops) == 0 && !o.Kind.discards():
		case o.Origin.IsBGP():
			bestBGP.consider(choice{o.Route, hops}, compareBGP)
		case o.Origin == Kernel:
			bestKernel.consider(choice{o.Route, hops}, compareKernel)
		default:
			best.consider(choice{o.Route, hops}, compare)
		}
	}
	for _, winner := range [...]choice{bestBGP, bestKernel} {
		if winner.found() {
			best.consider(winner, compare)
		}
	}
	best.hops = SortHops(best.hops)
	return best
}

// hops returns a route's first hops in a new slice.
func (t *Table) hops(r Route, trail []netip.Prefix) []Hop {
	switch r.Kind {
	case Attached, Adjacent:
		return t.links.direct(r.exit())
	case Recursive:
		if hops := t.links.adjacent(r.Gateway); len(hops) > 0 {
			return hops
		}
		return t.resolve(r.Gateway, trail).hops
	default:
		return nil
	}
}

// resolve finds the route to a gateway that is on no connected network. It
// passes over the prefixes of trail, which would depend on themselves, and the
// default route, under which no gateway would ever be unreachable.
func (t *Table) resolve(gateway netip.Addr, trail []netip.Prefix) choice {
	if len(trail) >= maxDepth || t.links.own[gateway] {
		return choice{}
	}
	for prefix, offers := range t.unicast.Supernets(hostPrefix(gateway)) {
		if prefix.Bits() == 0 || slices.Contains(trail, prefix) {
			continue
		}
		c := t.choose(offers, append(slices.Clip(trail), prefix), carriesTransit)
		if !c.found() {
			continue
		}
		for i, h := range c.hops {
			if !h.NextHop.IsValid() {
				c.hops[i].NextHop = gateway
			}
		}
		return c
	}
	return choice{}
}

// Reach returns the origin of the route that leads to a distant gateway, or
// zero if none does.
func (t *Table) Reach(gateway netip.Addr) Origin {
	if c := t.resolve(gateway, nil); len(c.hops) > 0 {
		return c.Origin
	}
	return 0
}
