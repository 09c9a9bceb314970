package fib

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
)

// A Table is the reference forwarder. Its zero value is empty and ready to use.
// Any number of Forward calls may run at once, but none during Apply.
type Table struct {
	trees   map[TreeID]Tree
	sources map[sourceGroup]Entry
	groups  map[netip.Addr]Entry
	ranges  bart.Table[Entry]
}

type sourceGroup struct{ source, group netip.Addr }

// Apply makes the changes. Deleting what is absent does nothing, and an entry
// whose tree is absent forwards nothing until the tree appears.
func (t *Table) Apply(changes Changes) {
	for _, c := range changes.Trees {
		store(&t.trees, c.ID, c.Tree)
	}
	for _, c := range changes.Entries {
		switch group := c.Key.Group; {
		case c.Key.Source.IsValid():
			store(&t.sources, sourceGroup{c.Key.Source, group.Addr()}, c.Entry)
		case group.IsSingleIP():
			store(&t.groups, group.Addr(), c.Entry)
		case c.Entry == nil:
			t.ranges.Delete(group)
		default:
			t.ranges.Insert(group, *c.Entry)
		}
	}
}

// store sets a key, or deletes it when value is nil.
func store[K comparable, V any](m *map[K]V, key K, value *V) {
	if value == nil {
		delete(*m, key)
		return
	}
	if *m == nil {
		*m = make(map[K]V)
	}
	(*m)[key] = *value
}

// Len returns the number of entries.
func (t *Table) Len() int {
	return len(t.sources) + len(t.groups) + t.ranges.Size()
}

// Forward decides what becomes of an IPv4 datagram that arrived on interface
// in. Bytes beyond the datagram's total length are ignored.
//
// It appends the interfaces that get a copy to out[:0], upstream first. If there
// are any, it has decremented the packet's TTL and corrected its checksum;
// otherwise the packet is untouched and the Drop says why. Packets that are no
// business of a multicast forwarder (unicast, 224.0.0.0/24 and IGMP) yield
// neither interfaces nor a Drop.
func (t *Table) Forward(in int, packet []byte, out []int) ([]int, Drop) {
	out = out[:0]
	if len(packet) < minHeaderLen {
		return out, Malformed
	}
	h := header(packet)
	if !h.routable() {
		return out, 0
	}
	if drop := h.check(); drop != 0 {
		return out, drop
	}
	entry := t.lookup(h.source(), h.group())
	tree, ok := t.trees[entry.Tree]
	if !ok || entry.Tree == 0 {
		return out, NoEntry
	}
	if in != tree.Upstream && !tree.forwards(in) {
		return out, WrongInterface
	}
	if tree.Upstream != 0 && tree.Upstream != in {
		out = append(out, tree.Upstream)
	}
	for _, index := range entry.Out {
		if index != in && index != tree.Upstream && tree.forwards(index) {
			out = append(out, index)
		}
	}
	if len(out) == 0 {
		return out, NoReceivers
	}
	h.decrementTTL()
	return out, 0
}

// lookup returns the longest match, or the zero Entry.
func (t *Table) lookup(source, group netip.Addr) Entry {
	if entry, ok := t.sources[sourceGroup{source, group}]; ok {
		return entry
	}
	if entry, ok := t.groups[group]; ok {
		return entry
	}
	entry, _ := t.ranges.Lookup(group)
	return entry
}

func (t Tree) forwards(index int) bool {
	_, found := slices.BinarySearch(t.Forwarder, index)
	return found
}
