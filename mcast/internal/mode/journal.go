package mode

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/fib"
)

// A Journal collects the changes that modes make to the forwarding table, and
// keeps only the last for each tree, key and interface.
type Journal struct {
	lastID   fib.TreeID
	changes  fib.Changes
	trees    map[fib.TreeID]int // positions in changes
	entries  map[fib.Key]int
	networks map[int]int
}

// NewTree returns an ID that no other tree has.
func (j *Journal) NewTree() fib.TreeID {
	j.lastID++
	return j.lastID
}

// SetNetworks replaces the networks of an interface.
func (j *Journal) SetNetworks(index int, networks []netip.Prefix) {
	record(&j.changes.Networks, &j.networks, index, fib.NetworkChange{Interface: index, Networks: networks})
}

// SetTree replaces a tree, or deletes it when given nil.
func (j *Journal) SetTree(id fib.TreeID, tree *fib.Tree) {
	record(&j.changes.Trees, &j.trees, id, fib.TreeChange{ID: id, Tree: tree})
}

// SetEntry replaces an entry, or deletes it when given nil.
func (j *Journal) SetEntry(key fib.Key, entry *fib.Entry) {
	record(&j.changes.Entries, &j.entries, key, fib.EntryChange{Key: key, Entry: entry})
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
	*j = Journal{lastID: j.lastID}
	return changes
}
