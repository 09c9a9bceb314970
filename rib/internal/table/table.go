// Package table merges the routes of all sources and answers from them. It has
// no locks, goroutines or system calls.
//
// The table stores what was offered and computes each answer on demand, so it
// has no derived state that could go stale. A change only has to find out whose
// answers may differ now: watched addresses, and prefixes that belong in the
// kernel. Those are the ones under the changed prefix, and the ones whose
// gateway is.
package table

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
)

// An offer is a route and who made it.
type offer struct {
	Route
	source Source
}

type prefixSet map[netip.Prefix]struct{}

// A Table holds routes. It is not safe for concurrent use.
type Table struct {
	// Pause is called between the steps of a change, however large. Until it returns, its
	// owner may call Lookup, Prefixes and the methods for watchers, and no others.
	Pause func()

	links     links
	failed    map[Hop]bool
	unicast   bart.Table[[]offer]
	multicast bart.Table[[]offer]
	// exits holds the prefixes that have a route by each, and users the same sets by the
	// gateways of Recursive routes.
	exits map[exit]prefixSet
	users bart.Table[prefixSet]

	// watched holds the answer last handed out for each watched address, and
	// changed the present one where it differs.
	watched bart.Table[Answer]
	changed map[netip.Addr]Answer

	// unsent holds the prefixes that Forwarding has yet to report.
	unsent queue

	version uint64
}

// New returns a table without links or routes.
func New() *Table {
	return &Table{Pause: func() {}, exits: map[exit]prefixSet{}, changed: map[netip.Addr]Answer{}}
}

// Version returns a number that grows whenever a route changes.
func (t *Table) Version() uint64 { return t.version }

// Apply makes the changes as one step: watchers see no state in between.
func (t *Table) Apply(changes []Change) {
	touched := prefixSet{}
	for _, c := range changes {
		if t.store(c) {
			touched[c.Prefix] = struct{}{}
		}
		t.Pause()
	}
	t.spread(touched)
	for prefix := range touched {
		t.unsent.add(prefix)
		t.review(prefix)
	}
}

// ForgetBGP withdraws the routes of every peer.
func (t *Table) ForgetBGP() {
	var changes []Change
	for prefix, offers := range t.unicast.All() {
		for _, o := range offers {
			if o.Origin.IsBGP() {
				changes = append(changes, Change{Prefix: prefix, Source: o.source})
			}
		}
		t.Pause()
	}
	t.Apply(changes)
}

// store records a change and reports whether it made a difference.
func (t *Table) store(c Change) bool {
	routes := &t.unicast
	if c.Source == FromMulticast {
		routes = &t.multicast
	}
	old, _ := routes.Get(c.Prefix)
	offers := make([]offer, 0, len(old)+len(c.Routes))
	var replaced []Route
	for _, o := range old {
		if o.source == c.Source {
			replaced = append(replaced, o.Route)
		} else {
			offers = append(offers, o)
		}
	}
	if slices.Equal(replaced, c.Routes) {
		return false
	}
	t.version++
	for _, r := range c.Routes {
		offers = append(offers, offer{r, c.Source})
	}
	if len(offers) == 0 {
		routes.Delete(c.Prefix)
	} else {
		routes.Insert(c.Prefix, offers)
	}
	for _, r := range slices.Concat(replaced, c.Routes) {
		t.noteExit(c.Prefix, r)
	}
	return true
}

func (t *Table) hasOffer(prefix netip.Prefix, match func(offer) bool) bool {
	unicast, _ := t.unicast.Get(prefix)
	multicast, _ := t.multicast.Get(prefix)
	return slices.ContainsFunc(unicast, match) || slices.ContainsFunc(multicast, match)
}

// spread adds every prefix whose gateway may resolve through a touched one.
func (t *Table) spread(touched prefixSet) {
	var work []netip.Prefix
	for prefix := range touched {
		work = append(work, prefix)
		t.Pause()
	}
	for i := 0; i < len(work); i++ {
		t.Pause()
		for gateway, users := range t.users.Subnets(work[i]) {
			if t.Pause(); t.settledBefore(gateway.Addr(), work[i]) {
				continue
			}
			for user := range users {
				if _, seen := touched[user]; !seen {
					touched[user] = struct{}{}
					work = append(work, user)
				}
				t.Pause()
			}
		}
	}
}

// settledBefore reports whether resolving the gateway is sure to end without
// consulting prefix. It spares the users of a gateway from changes to the
// shorter prefixes that happen to cover it.
func (t *Table) settledBefore(gateway netip.Addr, prefix netip.Prefix) bool {
	if prefix.Bits() == 0 || len(t.links.adjacent(gateway)) > 0 {
		return true
	}
	for longer, offers := range t.unicast.Supernets(hostPrefix(gateway)) {
		if longer.Bits() <= prefix.Bits() {
			break
		}
		recursive := slices.ContainsFunc(offers, func(o offer) bool { return o.Kind == Recursive })
		if !recursive && t.choose(offers, []netip.Prefix{longer}, carriesTransit).found() {
			return true
		}
	}
	return false
}
