package fib

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
)

// A Table is the reference forwarder. Its zero value is empty and ready to use.
// Any number of Forward calls may run at once, but none during Apply.
type Table struct {
	// Wraps makes Forward take up the offers of Entry.Wrap.
	Wraps bool
	// Matched, unless nil, is told of each rule that decides on a packet or a copy, by its
	// position among the interface's Rules and then its Boundaries.
	Matched func(index, rule int)

	passes     map[Pass]TreeID
	networks   map[int]NetworkChange
	rules      map[int]Rules     // of the interfaces that have any
	raising    map[int]raising   // likewise
	closed     int               // the number of closed ranges
	routed     int               // the number of Routed prefixes
	localLinks bart.Table[[]int] // the interfaces that have each network
	trees      map[TreeID]Tree
	sources    map[sourceGroup]Entry
	groups     map[netip.Addr]Entry
	ranges     bart.Table[Entry]
}

type sourceGroup struct{ source, group netip.Addr }

// Apply makes the changes. Deleting what is absent does nothing, and an entry
// whose tree is absent forwards nothing until the tree appears.
func (t *Table) Apply(changes Changes) {
	for _, c := range changes.Networks {
		t.setNetworks(c)
	}
	for _, c := range changes.Trees {
		store(&t.trees, c.ID, c.Tree)
	}
	for _, c := range changes.Passes {
		t.setPass(c)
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

func (t *Table) setNetworks(c NetworkChange) {
	for _, network := range t.networks[c.Interface].Networks {
		local, _ := t.localLinks.Get(network)
		if local = slices.DeleteFunc(local, func(index int) bool { return index == c.Interface }); len(local) == 0 {
			t.localLinks.Delete(network)
		} else {
			t.localLinks.Insert(network, local)
		}
	}
	for _, network := range c.Networks {
		local, _ := t.localLinks.Get(network)
		t.localLinks.Insert(network, append(local, c.Interface))
	}
	delete(t.rules, c.Interface)
	if rules := c.Rules.With(c.Boundaries); len(rules) > 0 {
		store(&t.rules, c.Interface, &rules)
	}
	if delete(t.raising, c.Interface); len(c.Raises) > 0 {
		store(&t.raising, c.Interface, &raising{c.Raises, c.RaiseFrom})
	}
	t.routed += len(c.Routed) - len(t.networks[c.Interface].Routed)
	t.closed += len(c.Closed) - len(t.networks[c.Interface].Closed)
	if c.IsEmpty() {
		delete(t.networks, c.Interface)
	} else {
		store(&t.networks, c.Interface, &c)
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

// Contents returns the changes that make an empty table like this one.
func (t *Table) Contents() Changes {
	c := Changes{Networks: slices.Collect(maps.Values(t.networks))}
	for id, tree := range t.trees {
		c.Trees = append(c.Trees, TreeChange{id, &tree})
	}
	for pass, tree := range t.passes {
		c.Passes = append(c.Passes, PassChange{pass, tree})
	}
	for prefix, entry := range t.ranges.All() {
		c.Entries = append(c.Entries, EntryChange{Key{Group: prefix}, &entry})
	}
	for group, entry := range t.groups {
		c.Entries = append(c.Entries, EntryChange{Key{Group: netip.PrefixFrom(group, group.BitLen())}, &entry})
	}
	for key, entry := range t.sources {
		c.Entries = append(c.Entries, EntryChange{Key{key.source, netip.PrefixFrom(key.group, key.group.BitLen())}, &entry})
	}
	return c
}

// Len returns the number of entries.
func (t *Table) Len() int {
	return len(t.sources) + len(t.groups) + t.ranges.Size()
}

// Lookup returns the key of the entry that applies to packets from source to
// group, with a range masked, or false if none does.
func (t *Table) Lookup(source, group netip.Addr) (Key, bool) {
	key, _ := t.match(source, group)
	return key, key.Group.IsValid()
}

// match returns the longest match, or the zero Key and Entry.
func (t *Table) match(source, group netip.Addr) (Key, Entry) {
	single := netip.PrefixFrom(group, group.BitLen())
	if entry, ok := t.sources[sourceGroup{source, group}]; ok {
		return Key{Source: source, Group: single}, entry
	}
	if entry, ok := t.groups[group]; ok {
		return Key{Group: single}, entry
	}
	prefix, entry, _ := t.ranges.LookupPrefixLPM(single)
	return Key{Group: prefix}, entry
}
