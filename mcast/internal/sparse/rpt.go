package sparse

import (
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// An rptPrune keeps one source off a link that has joined the shared tree (RFC
// 7761, figure 4). It is in Prune-Pending while both timers run, and in Prune
// while only the expiry timer does.
type rptPrune struct {
	expiry, pending timers.Timer
	// message is the last one that held the Prune. Prunes are handled before
	// Joins, so this stands in for the figure's two transient states.
	message uint64
}

func (b *branch) isPruned() bool { return b.pruned != nil && !b.pruned.pending.Running() }

func (b *branch) endPrune() {
	if b.pruned != nil {
		b.pruned.expiry.Stop()
		b.pruned.pending.Stop()
		b.pruned = nil
	}
}

func (s *source) joinOrPruneShared(b *branch, h joinprune.Heard) {
	if h.Join {
		b.endPrune()
		return
	}
	if b.pruned == nil {
		queue := s.group.mode.env.Timers
		b.pruned = &rptPrune{}
		b.pruned.expiry.Init(queue, func() {
			b.endPrune()
			s.Update()
		})
		b.pruned.pending.Init(queue, s.Update)
		b.pruned.pending.Set(b.link.Joins.PruneDelay())
	}
	b.pruned.expiry.Raise(joinprune.Lifetime(h.HoldTime))
	b.pruned.message = h.Message
}

// cancelPrunes ends the Prunes that a message with a Join(*,G) did not repeat.
func (g *group) cancelPrunes(l *protocol.Link, message uint64) {
	for s := range g.sources.All() {
		if b := s.branches.at(l); b.pruned != nil && b.pruned.message != message {
			b.endPrune()
		}
	}
}

type rptState int

// The states of figure 7.
const (
	rptNotJoined rptState = iota
	rptNotPruned
	rptPruned
)

// rptUpstream prunes one source from the shared tree, and overrides other
// routers that would.
type rptUpstream struct {
	state    rptState
	override timers.Timer
	// apart is set while RPF'(S,G,rpt) differs from RPF'(*,G).
	apart bool
}

func (s *source) sharedEntry() joinprune.Entry { return joinprune.SourceOnShared(s.group.addr, s.addr) }

func (s *source) reviewSharedTree() {
	u, g := &s.shared, s.group
	before, wasApart := u.state, u.apart
	if before == rptNotJoined && g.upstream.Joined() {
		before = rptNotPruned // the source is newer than the group's Join
	}
	u.apart = s.sharedRPF() != g.rpf()
	switch {
	case !g.joinDesired():
		u.state = rptNotJoined
		u.override.Stop()
	case s.pruneDesired():
		u.state = rptPruned
		u.override.Stop()
		if before == rptNotPruned {
			s.sharedRPF().Send(s.sharedEntry(), false)
			g.rpf().Send(s.sharedEntry(), false) // who takes over if an Assert ends
		}
	default:
		u.state = rptNotPruned
		if before == rptPruned {
			g.rpf().Send(s.sharedEntry(), true)
		} else if to := g.rpf(); wasApart && !u.apart && to.Port != nil {
			u.override.Lower(to.Port.Draw(g.mode.env.Dice).Override)
		}
	}
}

// overhearShared holds the figure's columns "See ... to RPF'(S,G,rpt)".
//
// It guards the source at RPF'(*,G) even while an Assert has another router
// bringing it, and SendAlong does not prune it there for that reason. The RFC
// does the opposite, but RPF'(*,G) may be the very router whose Join keeps the
// winner forwarding, and then the stream breaks at every refresh.
func (s *source) overhearShared(to joinprune.Target, h joinprune.Heard) {
	switch {
	case !s.group.joinDesired() || s.pruneDesired() || to != s.group.rpf():
	case !h.Join:
		s.shared.override.Lower(h.Override)
	case h.Source.RPT:
		s.shared.override.Stop()
	}
}

func (s *source) overridePrune() {
	s.group.rpf().Send(s.sharedEntry(), true)
	s.Update()
}

// SendAlong adds the Prunes that belong with a Join(*,G) (section 4.5.6).
func (g *group) SendAlong(to joinprune.Target) {
	for s := range g.sources.All() {
		if s.spt && to != s.rpf() || !s.spt && len(s.sharedOlist()) == 0 {
			to.Send(s.sharedEntry(), false)
		}
	}
}
