package kernel

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
)

// Snapshot returns the changes that give an empty forwarder the same tables. Of what
// changes meanwhile it may hold the old or the new.
func (f *Forwarder) Snapshot() (fib.Changes, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	pause := func() { f.mu.RUnlock(); f.mu.RLock() }
	c := fib.Changes{Networks: slices.Collect(maps.Values(f.links))}
	for id, tree := range f.trees {
		c.Trees = append(c.Trees, fib.TreeChange{ID: id, Tree: &tree})
		pause()
	}
	for pass, tree := range f.decaps {
		c.Passes = append(c.Passes, fib.PassChange{Pass: pass, Tree: tree})
		pause()
	}
	// A lookup finds the longest match that is no longer than its key: the entry itself.
	for key, entry := range f.entries {
		var value bpfEntry
		if err := f.maps["entries"].Lookup(&key, &value); err != nil {
			return fib.Changes{}, fmt.Errorf("reading an entry: %w", err)
		}
		change := fib.EntryChange{
			Key:   fib.Key{Group: netip.PrefixFrom(netip.AddrFrom4(key.Group), min(32, int(key.Bits)))},
			Entry: &fib.Entry{Tree: fib.TreeID(value.Tree), Out: entry.set.indexes, Divert: fib.Match(value.Divert), Notify: fib.Match(value.Notify)},
		}
		if entry.tunnel != nil {
			change.Entry.Wrap = &entry.tunnel.Tunnel
		}
		if key.Bits > 32 {
			change.Key.Source = netip.AddrFrom4(key.Source)
		}
		c.Entries = append(c.Entries, change)
		pause()
	}
	return c, nil
}
