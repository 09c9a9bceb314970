package table

import "net/netip"

// An Entry is what the kernel should hold for one prefix on our behalf.
type Entry struct {
	Prefix netip.Prefix
	// Hops is empty when the kernel should hold nothing.
	Hops []Hop
}

// Forwarding returns up to limit entries that may have changed since they were
// last returned, oldest first.
func (t *Table) Forwarding(limit int) []Entry {
	prefixes := t.unsent.take(limit)
	entries := make([]Entry, len(prefixes))
	for i, prefix := range prefixes {
		entries[i].Prefix = prefix
		offers, _ := t.unicast.Get(prefix)
		if c := t.choose(offers, []netip.Prefix{prefix}, carriesUnicast); installs(c.Origin) {
			entries[i].Hops = c.hops
		}
	}
	return entries
}

// HasForwarding reports whether Forwarding would return anything.
func (t *Table) HasForwarding() bool { return len(t.unsent.order) > 0 }

// Resend makes Forwarding return the given prefixes again.
func (t *Table) Resend(prefixes []netip.Prefix) {
	for _, prefix := range prefixes {
		t.unsent.add(prefix)
		t.Pause()
	}
}

// ResendAll does so for every prefix that has a static or BGP route.
func (t *Table) ResendAll() {
	for x, prefixes := range t.exits {
		if x.kind != Attached { // as the kernel's own are
			for prefix := range prefixes {
				t.unsent.add(prefix)
				t.Pause()
			}
		}
	}
}

// installs reports whether the kernel knows such a route only from us.
func installs(o Origin) bool { return o == Static || o.IsBGP() }

// A queue holds prefixes in order of arrival, each once.
type queue struct {
	order []netip.Prefix
	holds prefixSet
}

func (q *queue) add(prefix netip.Prefix) {
	if _, held := q.holds[prefix]; held {
		return
	}
	if q.holds == nil {
		q.holds = prefixSet{}
	}
	q.holds[prefix] = struct{}{}
	q.order = append(q.order, prefix)
}

func (q *queue) take(limit int) []netip.Prefix {
	taken := q.order[:min(limit, len(q.order))]
	q.order = q.order[len(taken):]
	for _, prefix := range taken {
		delete(q.holds, prefix)
	}
	if len(q.order) == 0 {
		*q = queue{} // A map never gives back the memory of a burst.
	}
	return taken
}
