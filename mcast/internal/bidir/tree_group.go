package bidir

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/compact"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A group is the state of RFC 5015, section 3.1.3. It exists only while some
// link or source has anything to remember.
//
// Its forwarding entry lists all elected links that ask for it, DF or not. The
// data plane masks that list with the tree's DF set, so an election rewrites no
// entry.
type group struct {
	tree     *tree
	addr     netip.Addr
	wants    wants
	upstream joinprune.Upstream
	entry    *fib.Entry // as installed
	extras   compact.Optional[extras]
}

// extras are what only a group on a shared link can have.
type extras struct {
	// own is the group's private variant of the tree, if it needs one.
	own     variant
	sources ordered.Map[*source]
}

// sources may return nil.
func (g *group) sources() *ordered.Map[*source] {
	if x := g.extras.IfSet(); x != nil {
		return &x.sources
	}
	return nil
}

func (g *group) own() variant { return g.extras.Get().own }

// These and SendAlong make a group a joinprune.Tree.
func (g *group) Timers() *timers.Queue  { return g.tree.env.Timers }
func (g *group) Expire()                { g.upstream.Refresh() }
func (g *group) Entry() joinprune.Entry { return joinprune.Shared(g.addr, g.tree.rp) }

func (t *tree) ensureGroup(addr netip.Addr) *group {
	g := t.groups.Get(addr)
	if g == nil {
		g = &group{tree: t, addr: addr}
		g.upstream.InitFor(g)
		t.env.Quota.Groups.Add(t.groups.Put(addr, g))
	}
	return g
}

func (t *tree) setMember(b *branch, addr netip.Addr, member bool) {
	if member || b.groups.Has(addr) {
		g := t.ensureGroup(addr)
		g.wants.ensure(b).member = member
		g.Update()
	}
}

// joinPrune handles a (*,G) entry. A Join counts even where this router is not
// DF, since it may have overtaken the Pass (section 3.4.1).
func (t *tree) joinPrune(b *branch, h joinprune.Heard) {
	if g := t.groups.Get(h.Group); g != nil && !h.ForUs {
		g.upstream.Overhear(b.link.Joins, h)
		g.renewDisplacements(b, h)
	}
	if (h.ForUs || t.isOldForwarder(b, h.Group, h.Upstream)) && (!h.Join || t.admits(h.Group, netip.Addr{})) {
		g := t.ensureGroup(h.Group)
		w := g.wants.ensure(b)
		refreshed := h.ForUs && w.joined != nil && !w.assert.Active() && w.aside() == nil
		if w.hear(h, g); !refreshed {
			g.Update()
		}
	}
}

// forget clears all that the group and its sources know. That cannot go in slices, as the
// group's next tree may need their keys.
func (g *group) forget() {
	g.eachWant(func(w *want) { w.clear(g.tree.env) })
	for s := range g.sources().All() {
		s.forgetOrigin()
	}
	g.Update()
	for s := range g.sources().All() {
		s.Update()
	}
}

func (g *group) eachUpstream(purpose any, visit func(*joinprune.Upstream)) {
	visit(&g.upstream)
	g.sources().Sweep(g.tree.env.Timers, purpose, func(s *source) { visit(&s.upstream) })
}

func (g *group) eachWant(visit func(*want)) {
	for _, w := range g.wants {
		visit(w)
	}
	for s := range g.sources().All() {
		for _, w := range s.wants {
			visit(w)
		}
	}
}

// Update does what the group's state now calls for, and so do its sources.
func (g *group) Update() {
	g.wants.clearDown(g.tree.env)
	for _, w := range g.wants {
		if w.aside() != nil {
			g.reviewAside(w)
		}
	}
	g.wants.review(g)
	for _, w := range g.wants {
		if w.isEmpty() {
			w.branch.groups.Delete(g.addr)
		} else if !w.listed {
			w.branch.groups.Put(g.addr, struct{}{})
		}
		w.listed = true
	}
	g.wants = slices.DeleteFunc(g.wants, (*want).isEmpty)
	g.install()
	if q := g.tree.env.Timers; !g.sources().Sweep(q, "evaluate", (*source).evaluate) {
		q.Then(func() {
			if q.CatchUp(g.addr); g.tree.groups.Get(g.addr) == g {
				g.conclude()
			}
		})
	}
	g.conclude()
}

// conclude joins or prunes the group, and removes it if nothing is left.
func (g *group) conclude() {
	t := g.tree
	g.upstream.Steer(g.joinDesired(), t.target, g.rpf(), t.env.Dice)
	asserts := slices.ContainsFunc(g.wants, func(w *want) bool { return w.assert.Active() })
	if asserts || g.own().id != 0 || g.sources().Len() > 0 {
		t.special.Put(g.addr, g)
	} else {
		t.special.Delete(g.addr)
	}
	if len(g.wants)+g.sources().Len() == 0 {
		t.env.Quota.Groups.Add(t.groups.Delete(g.addr))
	}
}

// isAskedFor reports whether it would be our job to bring the group to a link,
// if no other router did.
func (w *want) isAskedFor() bool {
	if b := w.branch; !b.shared {
		return b.serving && (w.member || w.joined != nil)
	}
	return w.joined != nil || w.member && (w.branch.serving || w.assert.Won())
}

// serves is olist(G), or on a shared link immediate_olist(*,G) of RFC 7761.
func (g *group) serves(w *want) bool {
	return w.isAskedFor() && (!w.assert.Lost() || w.branch == g.tree.upstream())
}

// joinDesired is the macro JoinDesired(G).
func (g *group) joinDesired() bool {
	return slices.ContainsFunc(g.wants, g.serves) || g.doubtsWinner() || slices.ContainsFunc(g.wants, g.sustainsWinner)
}

// joinThrough also passes over a winner with a penalty, which the routed neighbour will beat.
func (g *group) joinThrough(up *branch) joinprune.Target {
	t, m := g.tree, &g.wants.at(up).assert
	if m.LostToPenalized() && !up.mixed && t.target.Addr.IsValid() {
		return t.target
	}
	return m.JoinThrough(up.link, t.target, t.claim(up).Metric)
}

// rpf is RPF'(*,G). Packets go upstream through the router that Joins go to, or they
// would come back (UMP draft, section 7).
func (g *group) rpf() joinprune.Target {
	t := g.tree
	up := t.upstream()
	switch {
	case up == nil || !up.shared:
		return t.target
	case g.joinDesired():
		return g.joinThrough(up)
	}
	return g.wants.at(up).assert.WinnerOr(up.link, t.target)
}

func (g *group) key() fib.Key { return protocol.Key(netip.Addr{}, g.addr) }

// forwarding is the tree that the group's packets follow.
func (g *group) forwarding() *fib.Tree {
	if g.own().id != 0 {
		return g.own().installed
	}
	return g.tree.base.installed
}

func (g *group) install() {
	t := g.tree
	through := g.rpf().Addr
	border := t.isBorder(through) || g.hasOldForwarder()
	wasBorder := g.forwarding().Border
	if len(g.wants) > 0 && (through != t.target.Addr || border != t.base.installed.Border) {
		g.extras.Edit().own.keep(t.env.FIB, t.forwarding(through, border))
	} else if x := g.extras.IfSet(); x != nil {
		x.own.remove(t.env.FIB)
	}
	if g.forwarding().Border && !wasBorder {
		t.retryJoins()
	}

	if len(g.wants) == 0 {
		t.ranges.Release(g.addr, &g.entry)
		return
	}
	entry := fib.Entry{Tree: cmp.Or(g.own().id, t.base.id), Out: g.wants.indexes(func(w *want) bool {
		return g.serves(w) || !w.branch.shared && (w.member || w.joined != nil)
	})}
	if slices.ContainsFunc(g.wants, func(w *want) bool { return g.CouldAssert(w.branch.link) }) {
		entry.Notify = fib.Contested
	}
	t.env.FIB.KeepEntry(g.key(), &g.entry, entry)
}

// admits reports whether a group, and a source of it unless that is the zero Addr,
// has state already or may be given some.
func (t *tree) admits(group, source netip.Addr) bool {
	g, limits := t.groups.Get(group), t.env.Quota
	return (g != nil || limits.Groups.Admit(group)) &&
		(!source.IsValid() || g != nil && g.sources().Get(source) != nil || limits.Sources.Admit(source))
}
