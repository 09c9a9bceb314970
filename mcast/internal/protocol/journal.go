package protocol

import (
	"cmp"
	"net/netip"
	"reflect"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// A Journal collects the changes that modes make to the forwarding table, and
// keeps only the last for each tree, key and interface.
type Journal struct {
	// Table has the networks, and so can say what a tree does with a packet.
	Table *fib.Table
	// LastID is shared by all that write to one forwarding table.
	LastID *fib.TreeID

	changes  fib.Changes
	trees    map[fib.TreeID]int // positions in changes
	entries  map[fib.Key]int    // nil while their keys rise, as those of a sweep or a message do
	networks map[int]int
	passes   map[fib.Pass]int
	// lastCount is the number of entries in the latest changes that had any, which the next may well have too.
	lastCount int
	// recent holds entries that KeepEntry has made, by a hash.
	recent [251]*fib.Entry
}

// NewTree returns an ID that no other tree has.
func (j *Journal) NewTree() fib.TreeID {
	*j.LastID++
	return *j.LastID
}

// SetNetworks replaces the networks and addresses of an interface.
func (j *Journal) SetNetworks(c fib.NetworkChange) {
	j.Table.Apply(fib.Changes{Networks: []fib.NetworkChange{c}})
	record(&j.changes.Networks, &j.networks, c.Interface, c)
}

// SetTree replaces a tree, or deletes it when given nil.
func (j *Journal) SetTree(id fib.TreeID, tree *fib.Tree) {
	record(&j.changes.Trees, &j.trees, id, fib.TreeChange{ID: id, Tree: tree})
}

// SetEntry replaces an entry, or deletes it when given nil.
func (j *Journal) SetEntry(key fib.Key, entry *fib.Entry) {
	change, count := fib.EntryChange{Key: key, Entry: entry}, len(j.changes.Entries)
	if count == cap(j.changes.Entries) && count >= 4 {
		j.changes.Entries = slices.Grow(j.changes.Entries, max(count, j.lastCount-count))
	}
	if j.entries == nil && (count == 0 || j.changes.Entries[count-1].Key.Group.Addr().Less(key.Group.Addr())) {
		j.changes.Entries = append(j.changes.Entries, change)
		return
	}
	if j.entries == nil {
		j.entries = make(map[fib.Key]int, cap(j.changes.Entries))
		for at, c := range j.changes.Entries {
			j.entries[c.Key] = at
		}
	}
	record(&j.changes.Entries, &j.entries, key, change)
}

// SetPass replaces a pass, or deletes it when given no tree.
func (j *Journal) SetPass(pass fib.Pass, tree fib.TreeID) {
	record(&j.changes.Passes, &j.passes, pass, fib.PassChange{Pass: pass, Tree: tree})
}

// KeepEntry writes an entry unless it equals the one installed, and makes it that. Equal entries mostly
// share one copy, which nobody may change.
func (j *Journal) KeepEntry(key fib.Key, installed **fib.Entry, entry fib.Entry) {
	if isEntry(*installed, &entry) {
		return
	}
	hash := uint(entry.Tree) ^ uint(entry.Divert)<<16 ^ uint(entry.Notify)<<24
	for _, index := range entry.Out {
		hash = hash*31 + uint(index)
	}
	shared := &j.recent[hash%uint(len(j.recent))]
	if !isEntry(*shared, &entry) {
		*shared = new(entry) // and not &entry, which would cost an allocation even if nothing has changed
	}
	*installed = *shared
	j.SetEntry(key, *installed)
}

// isEntry reports whether the first, which may be nil, equals the second.
func isEntry(a, b *fib.Entry) bool {
	return a != nil && a.Tree == b.Tree && a.Divert == b.Divert && a.Notify == b.Notify && a.Wrap == b.Wrap && slices.Equal(a.Out, b.Out)
}

func record[K comparable, C any](changes *[]C, positions *map[K]int, key K, change C) {
	if at, seen := (*positions)[key]; seen {
		(*changes)[at] = change
		return
	}
	if *positions == nil {
		*positions = map[K]int{}
	}
	(*positions)[key] = len(*changes)
	*changes = append(*changes, change)
}

// Drain returns the changes since it was last called.
func (j *Journal) Drain() fib.Changes {
	changes := j.changes
	j.lastCount = cmp.Or(len(changes.Entries), j.lastCount)
	j.changes, j.trees, j.entries, j.networks, j.passes = fib.Changes{}, nil, nil, nil, nil
	return changes
}

// RangeEntries are the forwarding entries of one mode's ranges. A range of one group shares its key
// with that group, whose own entry takes its place for as long as there is one.
type RangeEntries struct {
	// RP, if set, confines them to the ranges that have it.
	RP netip.Addr

	env      *Env
	mode     string
	hasEntry func(group netip.Addr) bool
	ranges   []netip.Prefix // the keys of entries, oldest first
	entries  map[netip.Prefix]*fib.Entry
}

// NewRangeEntries takes a function that reports whether one of the mode's groups has an entry of its own.
func NewRangeEntries(env *Env, mode string, hasEntry func(group netip.Addr) bool) *RangeEntries {
	return &RangeEntries{env: env, mode: mode, hasEntry: hasEntry, entries: map[netip.Prefix]*fib.Entry{}}
}

// Len is the number of ranges.
func (r *RangeEntries) Len() int { return len(r.ranges) }

// Withdraw is their part in that of the Mode.
func (r *RangeEntries) Withdraw() {
	r.ranges = slices.DeleteFunc(r.ranges, func(groups netip.Prefix) bool {
		now := r.env.Ranges.At(groups)
		gone := now.Mode != r.mode || r.RP.IsValid() && now.RP != r.RP
		if gone {
			r.Put(groups, nil)
			delete(r.entries, groups)
		}
		return gone
	})
}

// Adopt gives each of the mode's ranges its entry.
func (r *RangeEntries) Adopt(entryOf func(rpmap.Mapping) *fib.Entry) {
	for _, m := range r.env.Ranges.Of(r.mode) {
		r.Put(m.Range, entryOf(m))
	}
}

// Put takes nil for a range that needs no entry.
func (r *RangeEntries) Put(groups netip.Prefix, entry *fib.Entry) {
	old, known := r.entries[groups]
	if r.entries[groups] = entry; !known {
		r.ranges = append(r.ranges, groups)
	}
	if !reflect.DeepEqual(old, entry) && !r.isReplaced(groups) {
		r.env.FIB.SetEntry(fib.Key{Group: groups}, entry)
	}
}

func (r *RangeEntries) isReplaced(groups netip.Prefix) bool {
	return groups.IsSingleIP() && r.hasEntry(groups.Addr())
}

// Release undoes KeepEntry for a group, and gives the key back to its range if there is one.
func (r *RangeEntries) Release(group netip.Addr, installed **fib.Entry) {
	if *installed != nil {
		*installed = nil
		r.env.FIB.SetEntry(fib.Key{Group: Single(group)}, r.entries[Single(group)])
	}
}

// Routes has a row, with no links, for each entry that is in force. It has none for another topic.
func (r *RangeEntries) Routes(topic status.Topic) (rows []status.Route) {
	for _, groups := range r.ranges {
		if topic == status.Routes && r.entries[groups] != nil && !r.isReplaced(groups) {
			rows = append(rows, status.Route{Group: groups, Mode: r.mode, RP: r.env.Ranges.At(groups).RP, Accept: []string{}, Out: []string{}})
		}
	}
	return rows
}
