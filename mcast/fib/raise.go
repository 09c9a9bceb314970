package fib

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/ipheader"
)

// A Raise has the packets of some groups treated as if they had arrived with the TTL To, if theirs is lower but not zero.
type Raise struct {
	Groups netip.Prefix
	To     uint8
}

// Raises apply by the longest match, and of equal ones the first.
type Raises []Raise

// To returns the TTL to which a group's packets are raised, or zero.
func (rs Raises) To(group netip.Addr) uint8 {
	var best Raise
	for _, r := range rs {
		if r.Groups.Bits() > best.Groups.Bits() && r.Groups.Contains(group) {
			best = r
		}
	}
	return best.To
}

// ttlOf returns the TTL with which a packet counts as having arrived on an interface.
func (t *Table) ttlOf(in int, h header) uint8 {
	ttl := *ipheader.TTL(h)
	if len(t.raising) == 0 || ttl == 0 {
		return ttl
	}
	r := t.raising[in]
	if to := r.groups.To(h.group()); to > ttl && slices.ContainsFunc(r.from, func(p netip.Prefix) bool { return p.Contains(h.source()) }) {
		return to
	}
	return ttl
}

// raising is an interface's Raises and RaiseFrom.
type raising struct {
	groups Raises
	from   []netip.Prefix
}
