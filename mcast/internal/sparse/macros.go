package sparse

import (
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// The macros of RFC 7761, sections 4.1.5, 4.5 and 4.6.5. Those of a group are
// the RFC's (*,G) forms, and those of a source its (S,G) and (S,G,rpt) forms.

// lostAssert is lost_assert(*,G,I).
func (g *group) lostAssert(l *protocol.Link) bool {
	return l != g.rp.Link && g.branches.at(l).assert.Lost()
}

// servesHosts is the clause that pim_include(*,G) and pim_exclude(S,G) share.
func (g *group) servesHosts(l *protocol.Link) bool {
	return g.mode.isDR[l] && !g.lostAssert(l) || g.branches.at(l).assert.Won()
}

// pimInclude is pim_include(*,G).
func (g *group) pimInclude(l *protocol.Link) bool { return g.branches.at(l).member && g.servesHosts(l) }

// wantedOn is joins(*,G) (+) pim_include(*,G).
func (g *group) wantedOn(l *protocol.Link) bool {
	return g.branches.at(l).isJoined() || g.pimInclude(l)
}

// immediateOlist is immediate_olist(*,G).
func (g *group) immediateOlist() olist {
	return where(g.branches, nil, func(l *protocol.Link) bool { return g.wantedOn(l) && !g.lostAssert(l) })
}

// joinDesired is JoinDesired(*,G), and so RPTJoinDesired(G).
func (g *group) joinDesired() bool { return len(g.immediateOlist()) > 0 }

// rpf is RPF'(*,G).
func (g *group) rpf() joinprune.Target { return g.branches.joinThrough(g.rp) }

// lostAssert is lost_assert(S,G,I).
func (s *source) lostAssert(l *protocol.Link) bool {
	return l != s.root.Link && s.branches.at(l).assert.LostTo(s.claim(l))
}

// lostAssertRPT is lost_assert(S,G,rpt,I).
func (s *source) lostAssertRPT(l *protocol.Link) bool {
	return l != s.group.rp.Link && (l != s.root.Link || !s.spt) && s.branches.at(l).assert.Lost()
}

// pimInclude is pim_include(S,G).
func (s *source) pimInclude(l *protocol.Link) bool {
	b := s.branches.at(l)
	return b.member && (s.group.mode.isDR[l] && !s.lostAssert(l) || b.assert.Won())
}

// includedByGroup is pim_include(*,G) (-) pim_exclude(S,G).
func (s *source) includedByGroup(l *protocol.Link) bool {
	return s.group.pimInclude(l) && !s.branches.at(l).excluded
}

// wantedByGroup is inherited_olist(S,G,rpt) before the source's own Asserts.
func (s *source) wantedByGroup(l *protocol.Link) bool {
	g := s.group
	joined := g.branches.at(l).isJoined() && !s.branches.at(l).isPruned()
	return (joined || s.includedByGroup(l)) && !g.lostAssert(l)
}

// wantedByName is joins(S,G) (+) pim_include(S,G). Two routers that each assume the other
// to be the next hop to a source must not keep each other joined.
func (s *source) wantedByName(l *protocol.Link) bool {
	return s.branches.at(l).isJoined() && (l != s.root.Link || !s.root.Path.Assumed) || s.pimInclude(l)
}

// inheritsHosts makes the winner of an (S,G) Assert serve the link's members of
// the whole group, which the RFC leaves to the DR. But the DR has just lost and
// pruned, perhaps the very branch that brought the winner there. The winner would
// withdraw, the DR resume, and so on every few seconds.
func (s *source) inheritsHosts(l *protocol.Link) bool {
	b := s.branches.at(l)
	return b.assert.Won() && !b.excluded && s.group.branches.at(l).member
}

func (s *source) inSharedOlist(l *protocol.Link) bool {
	return s.wantedByGroup(l) && !s.lostAssertRPT(l)
}

func (s *source) where(in func(*protocol.Link) bool) olist {
	return where(s.group.branches, s.branches, in)
}

// sharedOlist is inherited_olist(S,G,rpt).
func (s *source) sharedOlist() olist { return s.where(s.inSharedOlist) }

// immediateOlist is immediate_olist(S,G).
func (s *source) immediateOlist() olist {
	return s.where(func(l *protocol.Link) bool { return s.wantedByName(l) && !s.lostAssert(l) })
}

// inheritedOlist is inherited_olist(S,G).
func (s *source) inheritedOlist() olist {
	return s.where(func(l *protocol.Link) bool {
		return (s.inSharedOlist(l) || s.wantedByName(l) || s.inheritsHosts(l)) && !s.lostAssert(l)
	})
}

// joinDesired is JoinDesired(S,G).
func (s *source) joinDesired() bool {
	return len(s.immediateOlist()) > 0 || (s.keepalive.Running() || s.remote) && len(s.inheritedOlist()) > 0
}

// rpf is RPF'(S,G).
func (s *source) rpf() joinprune.Target { return s.branches.joinThrough(s.root) }

// sharedRPF is RPF'(S,G,rpt).
func (s *source) sharedRPF() joinprune.Target {
	return s.branches.at(s.group.rp.Link).assert.WinnerOr(s.group.rp.Link, s.group.rpf())
}

// pruneDesired is PruneDesired(S,G,rpt).
func (s *source) pruneDesired() bool {
	return s.group.joinDesired() && (len(s.sharedOlist()) == 0 || s.spt && s.group.rpf() != s.rpf())
}

// switchDesired is the condition of CheckSwitchToSpt(S,G).
func (s *source) switchDesired() bool {
	return !s.group.mode.env.Sparse.NeverSwitch &&
		len(s.where(func(l *protocol.Link) bool { return s.includedByGroup(l) || s.pimInclude(l) })) > 0
}
