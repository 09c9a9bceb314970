package links

import (
	"maps"
	"slices"
)

// maxDeparted bounds the memory of links that are gone.
const maxDeparted = 4096

// A table follows the kernel's reports and counts flaps.
type table struct {
	links     map[int]report
	addresses map[int]addresses
	// departed keeps the Flaps of links that left. One that visits another
	// namespace comes back with its index, and must not look untouched.
	departed map[int]uint64
}

func newTable() *table {
	return &table{links: map[int]report{}, departed: map[int]uint64{}}
}

func (t *table) apply(r report) {
	old, known := t.links[r.Index]
	switch {
	case r.gone && known:
		delete(t.links, r.Index)
		if len(t.departed) == maxDeparted {
			clear(t.departed)
		}
		t.departed[r.Index] = old.Flaps + 1
	case r.gone:
	case known:
		r.Flaps = old.Flaps
		if old.Up && (!r.Up || r.carrierLosses != old.carrierLosses) {
			r.Flaps++
		}
		t.links[r.Index] = r
	default:
		r.Flaps = t.departed[r.Index]
		delete(t.departed, r.Index)
		t.links[r.Index] = r
	}
}

// replace brings the table up to date from a dump and the events since just
// before it. Those may be older or newer than the dump, but the last one for a
// link is the truth, so a link that has events is taken from them alone.
func (t *table) replace(dump, events []report) {
	mentioned := map[int]bool{}
	for _, r := range events {
		mentioned[r.Index] = true
		t.apply(r)
	}
	for _, r := range dump {
		if !mentioned[r.Index] {
			mentioned[r.Index] = true
			t.apply(r)
		}
	}
	for index, r := range t.links {
		if !mentioned[index] {
			r.gone = true
			t.apply(r)
		}
	}
}

func (t *table) snapshot() []Link {
	links := make([]Link, 0, len(t.links))
	for _, index := range slices.Sorted(maps.Keys(t.links)) {
		l := t.links[index].Link
		a := t.addresses[index]
		l.Addresses, l.Peers, l.Ours, l.Tentative, l.Duplicate = a.own, a.peers, a.marked, a.tentative, a.duplicate
		l.LinkLocals = a.linkLocals
		links = append(links, l)
	}
	return links
}
