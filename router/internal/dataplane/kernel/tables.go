package kernel

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/cilium/ebpf"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/restart"
)

// An outputSet is shared by all entries with the same Out list, which keeps an
// entry small however many ports there are.
type outputSet struct {
	id      uint32
	name    string
	indexes []int
	users   int
}

// installed is what an entry holds of the other maps.
type installed struct {
	set    *outputSet
	tunnel *tunnelRoute // or nil
	usage  uint32
	// changed is on the monotonic clock.
	changed time.Duration
}

// Apply writes the changes to the maps. Whatever is new goes in before anything
// is deleted, so that a group that moves to another entry or tree loses nothing.
func (f *Forwarder) Apply(changes fib.Changes) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range changes.Networks {
		if err := f.replaceNetworks(c); err != nil {
			return err
		}
	}
	var written, deleted []fib.TreeID
	for _, c := range changes.Trees {
		old, known := f.trees[c.ID]
		if f.countMentions(old, -1); c.Tree != nil && c.ID != 0 {
			f.countMentions(*c.Tree, 1)
			f.trees[c.ID], written = *c.Tree, append(written, c.ID)
		} else if known {
			delete(f.trees, c.ID)
			deleted = append(deleted, c.ID)
		}
	}
	if err := f.applyChannels(changes.Trees); err != nil {
		return err
	}
	if err := f.writeTrees(written); err != nil {
		return err
	}
	for _, fam := range f.families {
		if err := f.applyEntries(fam, changes.Entries); err != nil {
			return err
		}
		if len(changes.Trees) > 0 { // which is how a new route to an RP shows
			fam.tunnelRoutes.recheck()
		}
	}
	if err := f.applyDecaps(changes.Passes); err != nil {
		return err
	}
	if err := write(f.maps["trees"], "trees", nil, []bpfTree{}, treeKeys(deleted)); err != nil {
		return err
	}
	if len(changes.Networks)+len(changes.Trees)+len(changes.Entries) == 0 {
		return nil
	}
	return f.forgetFlows()
}

func (f *Forwarder) applyEntries(fam *family, changes []fib.EntryChange) error {
	var (
		keys, deleted records
		values        []bpfEntry
		released      []installed
		freed         []uint32
		now           = restart.Now()
	)
	for _, c := range changes {
		if f.familyOf(c.Key.Group.Addr()) != fam {
			continue
		}
		key := entryKey(c.Key)
		old, existed := fam.entries[key]
		if existed {
			released = append(released, old)
		}
		switch {
		case c.Entry != nil:
			set, err := f.acquire(c.Entry.Out)
			if err != nil {
				return err
			}
			if !existed {
				old.usage = f.usages.acquire()
			}
			tunnel := fam.tunnelRoutes.acquire(f.vrf, c.Entry.Wrap, c.Key.Group.Addr())
			fam.entries[key] = installed{set, tunnel, old.usage, now}
			keys = append(keys, key)
			values = append(values, bpfEntry{
				Tree: uint32(c.Entry.Tree), Outputs: set.id, Usage: old.usage, Divert: uint8(c.Entry.Divert), Notify: uint8(c.Entry.Notify),
			})
			if tunnel != nil {
				values[len(values)-1].Tunnel = tunnel.id
			}
		case existed:
			delete(fam.entries, key)
			deleted, freed = append(deleted, key), append(freed, old.usage)
		}
	}
	if err := f.usages.prepare(); err != nil {
		return err
	}
	f.usages.release(freed)
	if err := write(fam.maps["entries"], "entries", keys, values, deleted); err != nil {
		return err
	}
	return f.release(fam, released)
}

// acquire finds or makes the set for a list of interfaces. A new set gets a new
// number, since a packet may still hold that of a deleted one.
func (f *Forwarder) acquire(indexes []int) (*outputSet, error) {
	name := make([]byte, 0, 64)
	for _, index := range indexes {
		name = binary.AppendUvarint(name, uint64(index))
	}
	set, ok := f.sets[string(name)]
	if !ok {
		set = &outputSet{id: f.nextSetID(), name: string(name), indexes: indexes}
		if err := f.writeSet(set); err != nil {
			return nil, err
		}
		f.sets[set.name], f.setIDs[set.id] = set, true
	}
	set.users++
	return set, nil
}

func (f *Forwarder) nextSetID() uint32 {
	f.lastSet++
	for f.setIDs[f.lastSet] { // only after the counter has wrapped
		f.lastSet++
	}
	return f.lastSet
}

func (f *Forwarder) release(fam *family, entries []installed) error {
	for _, e := range entries {
		fam.tunnelRoutes.release(e.tunnel)
		set := e.set
		if set.users--; set.users > 0 {
			continue
		}
		delete(f.sets, set.name)
		delete(f.setIDs, set.id)
		if err := f.maps["outputs"].Delete(idKey(set.id)); err != nil {
			return fmt.Errorf("deleting a set of outputs: %w", err)
		}
	}
	return nil
}

func (f *Forwarder) writeSet(set *outputSet) error {
	if err := f.maps["outputs"].Put(idKey(set.id), f.portSet(set.indexes...)); err != nil {
		return fmt.Errorf("storing a set of outputs: %w", err)
	}
	return nil
}

// write stores some keys of a map and then deletes others, in one system call each.
func write[Keys ~[]K, K, V any](m *ebpf.Map, what string, keys Keys, values []V, deleted Keys) error {
	if len(keys) > 0 {
		if _, err := m.BatchUpdate(keys, values, nil); err != nil {
			return fmt.Errorf("storing %d %s: %w", len(keys), what, err)
		}
	}
	if len(deleted) > 0 {
		if _, err := m.BatchDelete(deleted, nil); err != nil {
			return fmt.Errorf("deleting %d %s: %w", len(deleted), what, err)
		}
	}
	return nil
}

func idKey(id uint32) *bpfIdKey { return &bpfIdKey{Bits: 32, Id: id} }
