package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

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
		keys, deleted = make(entryKeys, 0, len(changes)), entryKeys{}
		values        = make([]bpfEntry, 0, len(changes))
		released      []installed
		freed         []uint32
		now           = ticksOf(restart.Now())
	)
	for i := range changes {
		c := &changes[i]
		if f.familyOf(c.Key.Group.Addr()) != fam {
			continue
		}
		old, existed := fam.entries.get(c.Key)
		if existed {
			released = append(slices.Grow(released, len(changes)-i), old)
		}
		switch {
		case c.Entry != nil:
			set, err := f.acquire(c.Entry.Out)
			if err != nil {
				return err
			}
			if !existed {
				old.usage = f.usages.acquire(fam.places, c.Key.Group.Addr())
			}
			tunnel := fam.tunnelRoutes.acquire(f.vrf, c.Entry.Wrap, c.Key.Group.Addr())
			if existed && tunnel != old.tunnel {
				fam.entries.delete(c.Key, old)
			}
			fam.entries.put(c.Key, installed{uses{set.id, old.usage, now}, tunnel})
			keys = append(keys, &c.Key)
			values = append(values, bpfEntry{
				Tree: uint32(c.Entry.Tree), Outputs: set.id, Usage: old.usage, Divert: uint8(c.Entry.Divert), Notify: uint8(c.Entry.Notify),
			})
			if tunnel != nil {
				values[len(values)-1].Tunnel = tunnel.id
			}
		case existed:
			fam.entries.delete(c.Key, old)
			deleted, freed = append(deleted, &c.Key), append(freed, old.usage)
		}
	}
	if err := errors.Join(f.usages.prepare(), fam.places.prepare()); err != nil {
		return err
	}
	for _, number := range freed {
		f.usages.release(fam.places, number)
	}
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
		f.sets[set.name], f.setIDs[set.id] = set, set
	}
	set.users++
	return set, nil
}

func (f *Forwarder) nextSetID() uint32 {
	f.lastSet++
	for f.setIDs[f.lastSet] != nil { // only after the counter has wrapped
		f.lastSet++
	}
	return f.lastSet
}

func (f *Forwarder) release(fam *family, entries []installed) error {
	for _, e := range entries {
		fam.tunnelRoutes.release(e.tunnel)
		set := f.setIDs[e.set]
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
func write[Keys ~[]K, Values ~[]V, K, V any](m *ebpf.Map, what string, keys Keys, values Values, deleted Keys) error {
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
