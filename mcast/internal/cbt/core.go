package cbt

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
)

// maxWide bounds the aggregates of one core, which every lookup goes through.
const maxWide = 256

// A core is the part of the forwarding cache (section 4.5) that leads to one address.
type core struct {
	mode *cbt
	addr netip.Addr
	*path

	entries map[codec.State]*entry
	// groups lists the entries about one group, and wide those that are not exact.
	groups ordered.Map[[]*entry]
	wide   []*entry
	// parented counts the children on each link that are routers.
	parented map[*port]int
	// rebutAfter is when another parent on a link may next be contradicted.
	rebutAfter map[*port]time.Duration
}

type path struct {
	// root is true if this router is the core.
	root bool
	// port is nil at the root, and if there is no route.
	port    *port
	nextHop netip.Addr
}

func newCore(m *cbt, addr netip.Addr) *core {
	return &core{
		mode: m, addr: addr, entries: map[codec.State]*entry{}, path: &path{},
		parented: map[*port]int{}, rebutAfter: map[*port]time.Duration{},
	}
}

// followPath rebuilds the branches when the route changes, as section 4.7 allows. A tree that
// agrees with the routes cannot keep a loop that a lost FLUSH_TREE has let in.
func (c *core) followPath() {
	m := c.mode
	route, now := m.env.RPF.Path(c.addr), path{root: m.env.Owns(c.addr)}
	if p := m.ports.Get(route.Interface); p != nil && !p.Loopback && !now.root && !route.NextHop.Is6() {
		now.port, now.nextHop = p, cmp.Or(route.NextHop, c.addr)
	}
	if now != *c.path {
		c.path = &now
		c.sweep("follow", func(*entry) bool { return false }, nil)
		m.installRanges(c)
		m.env.Timers.Hold()
	}
}

// follow moves those of some entries that are on an earlier path.
func (c *core) follow(entries []*entry) {
	now := c.path
	stale := slices.DeleteFunc(slices.Clone(entries), func(e *entry) bool { return e.path == now })
	for _, e := range stale {
		c.path, e.path = e.path, now
		e.withdraw("the route to the core changed")
		e.flush()
		if ch := e.at(now.port); ch != nil {
			ch.transient.Stop()
		}
	}
	c.path = now
	for _, e := range stale {
		e.reclaim()
	}
	c.settleAll(stale)
}

// sweep acts on the entries that match, or with nil on all. Unless they are few it takes
// the aggregates first, and then a group at a time.
func (c *core) sweep(purpose any, match func(*entry) bool, act func([]*entry)) {
	visit := func(entries []*entry) {
		entries = inOrder(slices.Clone(entries))
		c.follow(entries)
		entries = slices.DeleteFunc(entries, func(e *entry) bool { return c.entries[e.State] != e || match != nil && !match(e) })
		if len(entries) > 0 {
			act(entries)
		}
	}
	if q := c.mode.env.Timers; q.IsFew(len(c.entries)) {
		q.CatchUp(c.groups.AppendKeys(nil)...)
		visit(c.all())
	} else {
		visit(slices.DeleteFunc(slices.Clone(c.wide), (*entry).IsGroup))
		c.groups.Sweep(q, purpose, visit)
	}
}

// reaches reports whether a state can be joined upstream.
func (c *core) reaches(s codec.State) bool { return c.port != nil && !c.port.bars(s) }

func (c *core) enforceBoundaries(all []*entry) {
	for _, e := range all {
		if !c.root && !c.reaches(e.State) {
			e.withdraw("the route to the core crosses a boundary")
			e.flush()
		}
		for _, ch := range e.children {
			if ch.port.bars(e.State) {
				ch.flush()
				ch.transient.Stop()
			}
		}
	}
	c.settleAll(all)
}

// abandon removes entries whatever their children want.
func (c *core) abandon(entries []*entry) {
	for _, e := range entries {
		e.withdraw("the core changed")
		e.cached.Stop()
		e.watched.Stop()
		for _, ch := range e.children {
			ch.clear()
		}
	}
	c.settleAll(entries)
}

func inOrder(entries []*entry) []*entry {
	slices.SortFunc(entries, func(a, b *entry) int { return a.Compare(b.State) })
	return entries
}

// all, matching and within put each entry before those that it covers.
func (c *core) all() []*entry { return inOrder(slices.Collect(maps.Values(c.entries))) }

func (c *core) matching(match func(*entry) bool) (entries []*entry) {
	for _, e := range c.entries {
		if e.path == c.path && match(e) { // the others are about to start afresh
			entries = append(entries, e)
		}
	}
	return inOrder(entries)
}

// within lists the entries that a state covers.
func (c *core) within(s codec.State) (entries []*entry) {
	switch {
	case !s.IsGroup():
		return c.matching(func(e *entry) bool { return s.Covers(e.State) })
	case s.Source.IsSingleIP() && c.entries[s] != nil:
		return []*entry{c.entries[s]}
	case s.Source.IsSingleIP():
		return nil
	}
	for _, e := range c.groups.Get(s.Group.Addr()) {
		if s.Covers(e.State) {
			entries = append(entries, e)
		}
	}
	return inOrder(entries)
}

// above lists the entries that are less specific than a state.
func (c *core) above(s codec.State) (entries covering) {
	for _, e := range c.wide {
		if e.State != s && e.Covers(s) {
			entries = append(entries, e)
		}
	}
	if e := c.entries[codec.State{Group: s.Group}]; e != nil && s.Source.IsValid() && s.IsGroup() {
		entries = append(entries, e)
	}
	return entries
}

// covering lists the entries that cover a state.
func (c *core) covering(s codec.State) covering {
	if e := c.entries[s]; e != nil {
		return append(c.above(s), e)
	}
	return c.above(s)
}

// crossed reports whether two entries may overlap with neither covering the other.
func (c *core) crossed() bool {
	return slices.ContainsFunc(c.wide, func(e *entry) bool { return e.Source.IsValid() && !e.IsGroup() })
}

// settleAll is review for entries whose order is that of all, or that do not depend on each other.
func (c *core) settleAll(entries []*entry) {
	for _, e := range entries {
		e.settle()
	}
	if slices.ContainsFunc(entries, func(e *entry) bool { return !e.IsGroup() }) {
		c.mode.installRanges(c)
	}
}

// each makes an action for sweep, which takes all entries through one step before the next.
func each(steps ...func(*entry)) func([]*entry) {
	return func(entries []*entry) {
		for _, step := range steps {
			for _, e := range entries {
				step(e)
			}
		}
	}
}
