package table

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/phloem-router/phloem/internal/status"
)

// Destinations lists, in no order and with repeats, the prefixes that have a route. Given an address it lists only
// those that hold it. It pauses, and so is for the one who makes changes.
func (t *Table) Destinations(addr netip.Addr) (prefixes []netip.Prefix) {
	for _, routes := range []*bart.Table[[]offer]{&t.multicast, &t.unicast} {
		all := routes.All()
		if addr.IsValid() {
			all = routes.Supernets(hostPrefix(addr))
		}
		for prefix := range all {
			prefixes = append(prefixes, prefix)
			t.Pause()
		}
	}
	return prefixes
}

// Describe adds a row for each first hop of each of a prefix's routes, the best first. It is like Lookup.
func (t *Table) Describe(rows []status.RIBRoute, prefix netip.Prefix) []status.RIBRoute {
	for _, routes := range []*bart.Table[[]offer]{&t.multicast, &t.unicast} {
		offers, _ := routes.Get(prefix)
		trail, fit, first := t.trailOf(routes, prefix), carriesMulticast(prefix.Addr()), len(rows)
		best := t.choose(offers, trail, fit)
		for _, o := range offers {
			row := status.RIBRoute{Prefix: prefix, Origin: o.Origin.String(), Preference: o.Preference, Metric: o.Metric, Multicast: routes == &t.multicast}
			own := t.choose([]offer{o}, trail, fit)
			isBest := own.found() && compare(o.Route, best.Route) == 0
			if len(own.hops) == 0 {
				row.NextHop, row.Interface, row.State = o.Gateway, t.links.byIndex[int(o.Interface)].Name, stateOf(isBest, own.found())
				if row.Reason = t.answer(own, prefix).Reason; !own.found() {
					row.Reason = t.whyUnusable(prefix, []offer{o}, trail)
				}
				rows = append(rows, row)
			}
			for _, h := range own.hops {
				row.NextHop, row.Interface, row.State = h.NextHop, t.links.byIndex[h.Interface].Name, stateOf(isBest && slices.Contains(best.hops, h), true)
				rows = append(rows, row)
			}
		}
		slices.SortStableFunc(rows[first:], func(a, b status.RIBRoute) int { return slices.Index(states, a.State) - slices.Index(states, b.State) })
	}
	return rows
}

var states = []string{"best", "backup", "unusable"}

func stateOf(isBest, isUsable bool) string {
	return states[slices.Index([]bool{isBest, isUsable, true}, true)]
}
