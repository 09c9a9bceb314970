package bidir

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

const refusedSource = "source-in-bidir-range"

// sourceJoinPrune handles an (S,G) or an (S,G,rpt) entry.
func (t *tree) sourceJoinPrune(b *branch, h joinprune.Heard) string {
	switch {
	case h.Source.Wildcard || !t.env.Family.IsRoot(h.Source.Addr):
		return refusedSource
	case !h.ForUs:
		t.overhearSource(b, h)
		return ""
	case h.Source.RPT && t.receiveDecline(b, h):
		return ""
	case h.Source.RPT || t.env.DraftTransition:
		return refusedSource
	case h.Join && !t.admits(h.Group, h.Source.Addr):
		return ""
	}
	g, old := t.ensureGroup(h.Group), !t.mode.isNew(b.link, h.From)
	defer g.conclude()
	switch s, w := g.sources().Get(h.Source.Addr), g.wants.at(b); {
	case s != nil && s.wants.at(b).joined != nil:
	case b == t.upstream():
		if old && g.crossesUpstreamLink(h.Source.Addr) {
			return refusedSource
		}
	case old && w.joined != nil && !g.forwarding().Border: // where it may be an old RP's, by another way
		w.setAside(t.env, h)
		return refusedSource
	case !old && !h.Bidir:
		return refusedSource
	}
	g.honour(b, h, old)
	return ""
}

// crossesUpstreamLink reports that a source needs no Join to be on the upstream link.
// Of one further down that is not known, but a phantom RP leaves no other choice.
func (g *group) crossesUpstreamLink(source netip.Addr) bool {
	t, s := g.tree, g.sources().Get(source)
	isFirstHop := slices.ContainsFunc(t.branches.All(), func(b *branch) bool { return b.link.IsLocal(source) && (b.serving || b == t.upstream()) })
	return !g.forwarding().Border && (!t.target.Addr.IsValid() || isFirstHop && (s == nil || !s.relaying))
}

// retryJoins is for when sources may have ceased to go upstream across the upstream link.
func (t *tree) retryJoins() {
	if up := t.upstream(); up != nil && up.mixed {
		up.link.Joins.RetrySources()
	}
}

func (g *group) honour(b *branch, h joinprune.Heard, fromOld bool) {
	s := g.ensureSource(h.Source.Addr)
	w := s.wants.ensure(b)
	if h.Join {
		w.fromOld = fromOld && (w.joined == nil || w.fromOld)
		if h.Bidir && !h.Source.Sparse && (w.joined == nil || w.old.Get().asker == h.From) {
			w.old.Edit().asker = h.From
		} else {
			w.old.Edit().asker = netip.Addr{}
		}
	}
	w.hear(h, s)
	s.evaluate()
}

// rejoin honours a Join that was heard earlier, for the time that it has left.
func (g *group) rejoin(b *branch, source netip.Addr, left time.Duration, fromOld bool) {
	if left > 0 {
		g.honour(b, joinprune.Heard{Entry: joinprune.Source(g.addr, source), Join: true, ForUs: true, HoldTime: left}, fromOld)
	}
}

// setAside notes an (S,G) Join that the link's (*,G) Join makes needless.
func (w *want) setAside(env *protocol.Env, h joinprune.Heard) {
	if w.aside() == nil {
		w.old.Edit().aside = map[netip.Addr]time.Duration{}
	}
	before := len(w.aside())
	if delete(w.aside(), h.Source.Addr); h.Join {
		w.old.Edit().aside[h.Source.Addr] = env.Timers.Now() + joinprune.Lifetime(h.HoldTime)
	}
	env.Quota.Sources.Add(len(w.aside()) - before)
}

func (w *want) clearAside(env *protocol.Env) {
	if old := w.old.IfSet(); old != nil {
		env.Quota.Sources.Add(-len(old.aside))
		old.aside = nil
	}
}

// reviewAside forgets the Joins set aside that have expired, and honours the rest
// once the (*,G) Join has ended.
func (g *group) reviewAside(w *want) {
	now, before := g.tree.env.Timers.Now(), len(w.aside())
	maps.DeleteFunc(w.aside(), func(_ netip.Addr, end time.Duration) bool { return end <= now })
	g.tree.env.Quota.Sources.Add(len(w.aside()) - before)
	if w.joined == nil {
		for _, source := range slices.SortedFunc(maps.Keys(w.aside()), netip.Addr.Compare) {
			g.rejoin(w.branch, source, w.aside()[source]-now, true)
		}
		w.clearAside(g.tree.env)
	}
}

// keepSourceJoins returns a function that puts the group's (S,G) Joins into the
// tree of its next RP. Unlike (*,G) Joins, nobody repeats them when that changes.
func (g *group) keepSourceJoins(rp netip.Addr) func() {
	var steps []func(*group)
	for s := range g.sources().All() {
		for _, w := range s.wants {
			if w.joined != nil && !w.branch.down {
				index, left, fromOld := w.branch.link.Index, w.joined.Remaining(), w.fromOld
				steps = append(steps, func(moved *group) { moved.rejoin(moved.tree.branches.Get(index), s.addr, left, fromOld) })
			}
		}
	}
	return func() {
		moved := g.tree.mode.trees.Get(rp).ensureGroup(g.addr)
		for _, step := range steps {
			step(moved)
		}
		moved.conclude()
	}
}

// overhearSource handles an entry that is meant for another router on the link.
func (t *tree) overhearSource(b *branch, h joinprune.Heard) {
	if h.Join && !h.Source.RPT && t.isOldForwarder(b, h.Group, h.Upstream) && !b.link.IsLocal(h.Source.Addr) && t.admits(h.Group, netip.Addr{}) {
		g := t.ensureGroup(h.Group)
		g.noteOldForwarder(b, h.Upstream, h.HoldTime)
		g.Update()
	}
	if g := t.groups.Get(h.Group); g != nil {
		s := g.sources().Get(h.Source.Addr)
		if s != nil && !h.Source.RPT {
			s.upstream.Overhear(b.link.Joins, h)
		}
		// An old router's Prune would take the source from us too (RFC 7761,
		// section 4.5.7), which is welcome only while we do not use it.
		if to := g.rpf(); !h.Join && h.Source.RPT && g.upstream.Joined() && to == b.link.Target(h.Upstream) {
			if s != nil && s.shunsSharedTree() {
				s.pruned = true
			} else {
				to.Send(h.Entry, true)
			}
		} else if to := g.oldWinner(b); !h.Join && h.Source.RPT && to.Addr == h.Upstream &&
			b.link.Members.WantsFrom(h.Group, h.Source.Addr) && !b.link.IsLocal(h.Source.Addr) {
			to.Send(h.Entry, true)
		}
	}
	// The router that relays a Join takes whatever the link carries of that
	// source. If we went on serving the link, the two of us would make a loop.
	if h.Bidir && !h.Source.RPT && !b.mixed && b != t.upstream() && !b.link.IsLocal(h.Source.Addr) && !t.env.DraftTransition &&
		(!h.Join || t.admits(h.Group, h.Source.Addr)) {
		s := t.ensureGroup(h.Group).ensureSource(h.Source.Addr)
		s.wants.ensure(b).hear(h, s)
		s.Update()
	}
}
