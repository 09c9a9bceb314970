package bidir

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
)

// A group is the state of RFC 5015, section 3.1.3. It exists only while some
// link has members or Joins.
//
// Its forwarding entry lists all such links, DF or not. The data plane masks
// that list with the tree's DF set, so an election rewrites no entry.
type group struct {
	tree     *tree
	addr     netip.Addr
	wants    []want // never empty
	upstream joinprune.Upstream
}

// A want is why one link asks for a group. At least one reason holds.
type want struct {
	branch *branch
	member bool
	joined *joinprune.Downstream // nil in NoInfo
}

// inOrder keeps the order of a map from deciding the order of events.
func inOrder(groups map[netip.Addr]*group) []*group {
	return slices.SortedFunc(maps.Values(groups), func(a, b *group) int { return a.addr.Compare(b.addr) })
}

func (t *tree) ensureGroup(addr netip.Addr) *group {
	g := t.groups[addr]
	if g == nil {
		g = &group{tree: t, addr: addr}
		g.upstream.Init(t.env.Timers, joinprune.Shared(addr, t.rp))
		t.groups[addr] = g
	}
	return g
}

func (t *tree) setMember(b *branch, addr netip.Addr, member bool) {
	if !member && b.groups[addr] == nil {
		return
	}
	g := t.ensureGroup(addr)
	w := g.want(b)
	w.member = member
	g.store(w)
}

// joinPrune handles a (*,G) entry. A Join counts even where this router is not
// DF, since it may have overtaken the Pass (section 3.4.1).
func (t *tree) joinPrune(b *branch, h joinprune.Heard) {
	g := t.groups[h.Group]
	switch {
	case h.ForUs && h.Join:
		t.ensureGroup(h.Group).join(b, h)
	case g == nil:
	case !h.ForUs:
		g.upstream.Overhear(b.link.Joins, h)
	case g.want(b).joined != nil:
		g.want(b).joined.Prune()
	}
}

func (g *group) join(b *branch, h joinprune.Heard) {
	w := g.want(b)
	if w.joined == nil {
		w.joined = joinprune.NewDownstream(g.tree.env.Timers, b.link.Joins,
			joinprune.Shared(g.addr, g.tree.rp), func() { g.dropJoin(b) })
		g.store(w)
	}
	w.joined.Join(h.HoldTime)
}

func (g *group) dropJoin(b *branch) {
	w := g.want(b)
	if w.joined != nil {
		w.joined.Clear()
		w.joined = nil
	}
	g.store(w)
}

// servingChanged includes the event "Stop Being DF on I" of figure 1.
func (g *group) servingChanged(b *branch) {
	if b.serving {
		g.aim()
	} else {
		g.dropJoin(b)
	}
}

func (g *group) forget(b *branch) {
	g.wants[g.position(b)].member = false
	g.dropJoin(b)
}

func (g *group) discard() {
	for len(g.wants) > 0 {
		g.forget(g.wants[0].branch)
	}
}

func (g *group) position(b *branch) int {
	return slices.IndexFunc(g.wants, func(w want) bool { return w.branch == b })
}

func (g *group) want(b *branch) want {
	if at := g.position(b); at >= 0 {
		return g.wants[at]
	}
	return want{branch: b}
}

// store records a link's reasons, or that it has none left, and follows through.
func (g *group) store(w want) {
	at := g.position(w.branch)
	switch wanted := w.member || w.joined != nil; {
	case wanted && at >= 0:
		g.wants[at] = w
	case wanted:
		g.wants = append(g.wants, w)
		w.branch.groups[g.addr] = g
		g.install()
	case at >= 0:
		g.wants = slices.Delete(g.wants, at, at+1)
		delete(w.branch.groups, g.addr)
		g.install()
	}
	g.aim()
	if len(g.wants) == 0 {
		delete(g.tree.groups, g.addr)
	}
}

// joinDesired is the macro JoinDesired(G). The upstream link needs no
// exception: a router is never DF there.
func (g *group) joinDesired() bool {
	return slices.ContainsFunc(g.wants, func(w want) bool { return w.branch.serving })
}

func (g *group) aim() {
	if g.joinDesired() {
		g.upstream.Aim(g.tree.target)
	} else {
		g.upstream.Aim(joinprune.Target{})
	}
}

func (g *group) prefix() netip.Prefix { return netip.PrefixFrom(g.addr, g.addr.BitLen()) }

func (g *group) out() []int {
	var out []int
	for _, w := range g.wants {
		if !w.branch.link.Loopback {
			out = append(out, w.branch.link.Index)
		}
	}
	slices.Sort(out)
	return out
}

func (g *group) install() {
	var entry *fib.Entry
	// A range of one group shares its key with that group, and outlives it.
	if len(g.wants) > 0 || slices.Contains(g.tree.ranges, g.prefix()) {
		entry = &fib.Entry{Tree: g.tree.id, Out: g.out()}
	}
	g.tree.env.FIB.SetEntry(fib.Key{Group: g.prefix()}, entry)
}
