package sparse

import (
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

func (m *sparse) JoinPrune(l *protocol.Link, mapping rpmap.Mapping, h joinprune.Heard) string {
	switch source := h.Source; {
	case m.isSSM() && source.RPT:
		return "shared-tree-in-ssm-range"
	case h.IsShared() && h.Join && source.Addr != mapping.RP:
		return "wrong-rp" // a Prune counts whatever RP it names (section 4.5.1)
	case source.Wildcard != h.IsShared(), !h.IsShared() && !m.env.Family.IsRoot(source.Addr):
		return "bad-entry"
	}
	if !h.ForUs {
		if g := m.groups.Get(h.Group); g != nil {
			g.overhear(l, h)
		}
		return ""
	}

	if h.MakesState() && !m.admits(h.Group, h.Named()) {
		return ""
	}
	g := m.ensureGroup(h.Group, mapping.RP)
	if h.IsShared() {
		g.branches.ensure(g, l).joinOrPrune(h, g)
		if h.Join {
			g.cancelPrunes(l, h.Message)
		}
		g.Update()
		return ""
	}
	s := g.ensureSource(h.Source.Addr)
	if b := s.branches.ensure(s.group, l); h.Source.RPT {
		if s.joinOrPruneShared(b, h); !h.Join && s.isRecoverable() && !s.keepalive.Running() {
			s.keepAlive(m.env.Sparse.Keepalive)
		}
	} else {
		b.joinOrPrune(h, s)
	}
	s.Update()
	return ""
}

// joinOrPrune drives figure 2 or 3.
func (b *branch) joinOrPrune(h joinprune.Heard, holder joinprune.Holder) {
	if b.link.Joins.Hear(&b.joined, h, holder); h.Join {
		b.assert.HearJoin()
	}
}

// overhear handles an entry that is meant for another router on the link.
func (g *group) overhear(l *protocol.Link, h joinprune.Heard) {
	to := l.Target(h.Upstream)
	if h.IsShared() {
		g.upstream.Overhear(l.Joins, h)
		if !h.Join {
			g.sources.Sweep(g.mode.env.Timers, to, func(s *source) {
				s.eachUpstream(func(u *joinprune.Upstream) { u.HastenToward(to, h.Override) })
			})
		}
		return
	}
	if g.sources.Get(h.Source.Addr) == nil && (h.Join || !g.joinDesired()) {
		return
	}
	if !g.mode.admits(g.addr, h.Source.Addr) {
		if to == g.rpf() { // with no room for a timer, the Prune is overridden at once
			to.Send(joinprune.SourceOnShared(g.addr, h.Source.Addr), true)
		}
		return
	}
	s := g.ensureSource(h.Source.Addr)
	if !h.Source.RPT || !h.Join {
		s.eachUpstream(func(u *joinprune.Upstream) { u.Overhear(l.Joins, h) })
	}
	s.overhearShared(to, h)
	// The link is about to have a second forwarder, whose packets may come round to us.
	if h.Join && !h.Source.RPT && s.CouldAssert(l) && !s.branches.at(l).isChosen() && usesPenalty(l) {
		s.branches.ensure(s.group, l).assert.Contest(s, l, s.addr)
	}
	s.Update()
}
