package kernel

import (
	"fmt"
	"maps"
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
	for _, fam := range f.families {
		for key, entry := range fam.entries.all() {
			if !slices.Contains(f.families, fam) {
				break // it has been unloaded meanwhile
			}
			change, err := f.readEntry(fam, key, entry)
			if err != nil {
				return fib.Changes{}, err
			}
			c.Entries = append(c.Entries, change)
			pause()
		}
	}
	return c, nil
}

// readEntry finds the longest match that is no longer than its key: the entry itself.
func (f *Forwarder) readEntry(fam *family, key fib.Key, held installed) (fib.EntryChange, error) {
	var value bpfEntry
	if err := fam.maps["entries"].Lookup(entryKey(key), &value); err != nil {
		return fib.EntryChange{}, fmt.Errorf("reading an entry: %w", err)
	}
	entry := &fib.Entry{Tree: fib.TreeID(value.Tree), Out: f.setIDs[held.set].indexes, Divert: fib.Match(value.Divert), Notify: fib.Match(value.Notify)}
	if held.tunnel != nil {
		entry.Wrap = &held.tunnel.Tunnel
	}
	return fib.EntryChange{Key: key, Entry: entry}, nil
}
