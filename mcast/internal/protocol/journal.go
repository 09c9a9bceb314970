package protocol

import (
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
)

// A Journal collects the changes that modes make to the forwarding table, and
// keeps only the last for each tree, key and interface.
type Journal struct {
	// Table has the networks, and so can say what a tree does with a packet.
	Table *fib.Table

	lastID   fib.TreeID
	changes  fib.Changes
	trees    map[fib.TreeID]int // positions in changes
	entries  map[fib.Key]int
	networks map[int]int
	passes   map[fib.Pass]int
}

// NewTree returns an ID that no other tree has.
func (j *Journal) NewTree() fib.TreeID {
	j.lastID++
	return j.lastID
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
	record(&j.changes.Entries, &j.entries, key, fib.EntryChange{Key: key, Entry: entry})
}

// SetPass replaces a pass, or deletes it when given no tree.
func (j *Journal) SetPass(pass fib.Pass, tree fib.TreeID) {
	record(&j.changes.Passes, &j.passes, pass, fib.PassChange{Pass: pass, Tree: tree})
}

// KeepEntry writes an entry unless it equals the one installed, and makes it that.
func (j *Journal) KeepEntry(key fib.Key, installed **fib.Entry, entry fib.Entry) {
	old := *installed
	if old == nil || old.Tree != entry.Tree || old.Divert != entry.Divert || old.Notify != entry.Notify ||
		old.Wrap != entry.Wrap || !slices.Equal(old.Out, entry.Out) {
		*installed = new(entry) // and not &entry, which would cost an allocation even if nothing has changed
		j.SetEntry(key, *installed)
	}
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
	*j = Journal{Table: j.Table, lastID: j.lastID}
	return changes
}
