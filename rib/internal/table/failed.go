package table

import (
	"maps"
	"net/netip"
	"slices"
)

// HasFailed reports whether SetFailed has named a hop.
func (t *Table) HasFailed(h Hop) bool { return t.failed[h] }

// SetFailed replaces the hops that only a connected route may use. It keeps the map.
func (t *Table) SetFailed(failed map[Hop]bool) {
	old := t.failed
	if maps.Equal(old, failed) {
		return
	}
	t.failed = failed
	t.version++
	// The watchers go first, since a dead router may have given us very many routes.
	t.review(netip.PrefixFrom(netip.IPv4Unspecified(), 0))
	t.review(netip.PrefixFrom(netip.IPv6Unspecified(), 0))
	touched := prefixSet{}
	for x, prefixes := range t.exits {
		if slices.ContainsFunc(t.links.direct(x), func(h Hop) bool { return old[h] != failed[h] }) {
			for prefix := range prefixes {
				touched[prefix] = struct{}{}
				t.Pause()
			}
		}
	}
	t.spread(touched)
	for prefix := range touched {
		t.unsent.add(prefix)
		t.Pause()
	}
}
