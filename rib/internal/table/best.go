package table

import "net/netip"

// BestBGP returns the route behind Lookup's answer and who offers it, if that is a BGP peer. Of equal ones it takes the first.
func (t *Table) BestBGP(addr netip.Addr) (Route, Source) {
	if a := t.Lookup(addr); a.Origin.IsBGP() {
		offers, _ := t.unicast.Get(a.Prefix)
		best := t.choose(offers, []netip.Prefix{a.Prefix}, carriesMulticast(addr))
		for _, o := range offers {
			if o.Route == best.Route {
				return o.Route, o.source
			}
		}
	}
	return Route{}, 0
}
