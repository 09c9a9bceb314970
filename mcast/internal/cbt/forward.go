package cbt

import (
	"fmt"
	"maps"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
)

// A plan is section 4.6 for the packets of one state.
type plan struct {
	// onTree is false where the router can only tunnel its senders' packets.
	onTree   bool
	upstream int
	// children may send, and out are those that are not pruned. Neither has upstream.
	children, out []int
}

func (c *core) plan(s codec.State) plan {
	entries := slices.DeleteFunc(c.covering(s), func(e *entry) bool { return !e.forwards() })
	pl := plan{onTree: c.root}
	for _, p := range c.mode.ports.All() {
		if !entries.marked(p, (*child).sendsData) {
			continue
		}
		if pl.onTree = true; p == c.port || !p.CarriesData() {
			continue
		}
		if pl.children = append(pl.children, p.Index); entries.reaches(p) {
			pl.out = append(pl.out, p.Index)
		}
	}
	if pl.onTree && c.port != nil {
		pl.upstream = c.port.Index
	}
	return pl
}

// A route is what the data plane has for one key.
type route struct {
	// core is nil for a range that a hash shares out.
	core  *core
	tree  *tree
	entry *fib.Entry
}

// A tree is shared by all routes with the same parent and children.
type tree struct {
	name      string
	id        fib.TreeID
	shape     plan
	users     int
	installed *fib.Tree
}

func keyOf(s codec.State) fib.Key { return fib.Key{Source: s.Source.Addr(), Group: s.Group} }

// install keeps the route of a state that a key can express. The data plane knows no source
// aggregates, so the groups that have one are diverted until each source has an exact entry.
func (c *core) install(s codec.State) {
	m, e := c.mode, c.entries[s]
	divert := e != nil && e.watched.Running()
	needed := divert || e != nil && (e.forwards() || e.cached.Running())
	if !s.Source.IsValid() {
		needed = needed || m.isRange(s.Group) && m.coreOf(s) == c
		for _, wide := range c.wide {
			if wide.Source.IsValid() && wide.forwards() && (codec.State{Group: wide.Group}).Covers(s) {
				divert, needed = true, needed || wide.Group == s.Group
			}
		}
	}
	if r := m.installed[keyOf(s)]; needed {
		m.put(keyOf(s), c, c.plan(s), divert)
	} else if r != nil && r.core == c {
		m.uninstall(keyOf(s))
	}
}

// installRanges is for those that concern a core, or with nil for all.
func (m *cbt) installRanges(only *core) {
	for _, r := range m.mine {
		s := codec.State{Group: r.Range}
		if c := m.coreOf(s); c != nil && (c == only || only == nil) {
			c.install(s)
		} else if !r.RP.IsValid() && !s.IsGroup() {
			// Only the engine knows which of the range's groups a (*,Core) holds.
			m.put(keyOf(s), nil, plan{}, m.hasWideState())
		}
	}
}

func (m *cbt) hasWideState() bool {
	for c := range m.cores.All() {
		if slices.ContainsFunc(c.wide, func(e *entry) bool { return !e.IsGroup() && e.forwards() }) {
			return true
		}
	}
	return false
}

func (m *cbt) put(key fib.Key, c *core, pl plan, divert bool) {
	r := m.installed[key]
	if r == nil {
		r = &route{}
		m.installed[key] = r
	}
	old := r.tree
	r.core, r.tree = c, m.useTree(pl)
	entry := fib.Entry{Tree: r.tree.id, Out: pl.out}
	if divert {
		entry.Divert = fib.Accepted | fib.Stray
	}
	m.env.FIB.KeepEntry(key, &r.entry, entry)
	m.releaseTree(old)
}

func (m *cbt) uninstall(key fib.Key) {
	if r := m.installed[key]; r != nil {
		delete(m.installed, key)
		m.env.FIB.SetEntry(key, nil)
		m.releaseTree(r.tree)
	}
}

func (m *cbt) useTree(pl plan) *tree {
	pl.out = nil
	name := fmt.Sprint(pl.onTree, pl.upstream, pl.children)
	t := m.trees[name]
	if t == nil {
		t = &tree{name: name, id: m.env.FIB.NewTree(), shape: pl}
		m.trees[name] = t
		m.installTree(t)
	}
	t.users++
	return t
}

func (m *cbt) releaseTree(t *tree) {
	if t == nil {
		return
	}
	if t.users--; t.users == 0 {
		delete(m.trees, t.name)
		m.env.FIB.SetTree(t.id, nil)
	}
}

// installTree lets a DR take its senders' packets: up the tree if it is on that, and else to the engine.
func (m *cbt) installTree(t *tree) {
	tree := &fib.Tree{Upstream: t.shape.upstream, Forwarder: t.shape.children, Border: !t.shape.onTree}
	for _, p := range m.ports.All() {
		if p.CarriesData() && p.isDR() {
			tree.FirstHop = append(tree.FirstHop, p.Index)
		}
	}
	t.installed = tree
	m.env.FIB.SetTree(t.id, tree)
}

func (m *cbt) reinstallTrees() {
	for _, name := range slices.Sorted(maps.Keys(m.trees)) {
		m.installTree(m.trees[name])
	}
}
