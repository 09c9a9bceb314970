package table

import (
	"cmp"
	"net/netip"
	"slices"
)

const maxAlternates = 8

// alternates lists the hops of the offers that a choice has beaten, by distance. A connected network has none.
func (t *Table) alternates(best choice, offers []offer, trail []netip.Prefix, fit purpose) (hops []Hop) {
	if len(offers) == 1 || len(best.hops) == 0 || best.Origin == Connected {
		return nil
	}
	offers = slices.SortedFunc(slices.Values(offers), func(a, b offer) int {
		return cmp.Or(compare(a.Route, b.Route), b.Gateway.Compare(a.Gateway), cmp.Compare(a.Interface, b.Interface))
	})
	for i := range offers {
		for _, h := range t.choose(offers[i:i+1], trail, fit).hops {
			if len(hops) < maxAlternates && !slices.Contains(best.hops, h) && !slices.Contains(hops, h) {
				hops = append(hops, h)
			}
		}
	}
	return hops
}
