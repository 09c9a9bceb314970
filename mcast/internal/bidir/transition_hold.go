package bidir

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// What becomes of a source that an Assert has taken off the shared tree on a link.
// An old RP or last hop may stop asking for it just because of that, which ends
// the Assert, and so on every few seconds. So a router that needs the source joins
// it at the winner, and the winner stays so while the link wants the group.

// A hold does that for as long as the source sends.
type hold struct {
	// needed is set for any reason, and joins if that is a winner on the upstream link.
	needed, joins bool
	// Once quiet has run out, the entry reports the next packet.
	alive, quiet timers.Timer
}

func (s *source) reviewHold() {
	up, was := s.group.tree.upstream(), s.hold.needed
	var won []*want
	for _, w := range s.wants {
		if s.displaces(w) {
			won = append(won, w)
		}
	}
	s.hold.joins = s.hasLostUpstream() && !s.relaying && !s.shunsSharedTree() && !up.link.IsLocal(s.addr)
	s.hold.needed = s.hold.joins || len(won) > 0
	if !s.hold.needed {
		s.hold.alive.Stop()
		s.hold.quiet.Stop()
	} else if !was {
		s.renewHold()
	}
	for _, w := range won {
		if s.hold.alive.Running() {
			w.joined.Join(netip.Addr{}, s.hold.alive.Remaining())
		}
	}
}

// displaces reports that we have won the source on a link to which an old router may otherwise
// bring it by the shared tree, since hosts or routers there want the group.
func (s *source) displaces(w *want) bool {
	g, b := s.group, w.branch
	if !w.assert.Won() || w.joined == nil || !b.mixed || b.link.Neighbors.Len() < 2 {
		w.old.Edit().displacedUntil = 0
		return false
	}
	now := g.tree.env.Timers.Now()
	if w.old.Get().displacedUntil == 0 { // any Join from before will be repeated by then
		w.old.Edit().displacedUntil = now + neighbor.HoldTime(b.link.Joins.Period)
	}
	return g.wants.at(b).member || now < w.old.Get().displacedUntil || b == g.tree.upstream() && g.joinDesired()
}

// renewDisplacements handles a (*,G) entry that is meant for another router.
func (g *group) renewDisplacements(b *branch, h joinprune.Heard) {
	if !h.Join || !b.mixed {
		return
	}
	for s := range g.sources().All() {
		if w := s.wants.at(b); w.old.Get().displacedUntil != 0 {
			w.old.Edit().displacedUntil = max(w.old.Get().displacedUntil, g.tree.env.Timers.Now()+joinprune.Lifetime(h.HoldTime))
		}
	}
}

func (s *source) followsUpstreamAsserts() bool {
	t := s.group.tree
	return !t.env.DraftTransition && t.upstream() != nil && s.group.joinDesired()
}

func (s *source) hasLostUpstream() bool {
	return s.followsUpstreamAsserts() && s.wants.at(s.group.tree.upstream()).assert.Lost()
}

func (s *source) renewHold() {
	period := s.group.tree.env.Sparse.Keepalive
	s.hold.quiet.Set(period / 4)
	s.hold.alive.Set(period + period/4)
}

// shunsSharedTree reports that nobody we answer for needs the source to come down
// the upstream link. Its own hosts do, since we send no copy there.
func (s *source) shunsSharedTree() bool {
	up := s.group.tree.upstream()
	if up != nil && up.serving && s.group.wants.at(up).member && !up.link.IsLocal(s.addr) {
		return false
	}
	if s.relaying {
		return s.native && s.from != up
	}
	return s.keepalive.within(pushedTime)
}

func (s *source) sharedEntry() joinprune.Entry { return joinprune.SourceOnShared(s.group.addr, s.addr) }

func (s *source) reviewPrune() {
	if s.pruned && !s.shunsSharedTree() {
		s.pruned = false
		s.group.upstream.Target().Send(s.sharedEntry(), true)
	}
}

// SendAlong adds Prunes to a (*,G) Join, which would otherwise cancel them (RFC
// 7761, section 4.5.3) and start the Assert again.
func (g *group) SendAlong(to joinprune.Target) {
	for s := range g.sources().All() {
		if s.pruned && !to.Port.Neighbors.Can(to.Addr, g.tree.mode.capability()) {
			to.Send(s.sharedEntry(), false)
		}
	}
}

// oldWinner is the old router that has taken the group on a link whose hosts we answer for, or nobody.
func (g *group) oldWinner(b *branch) joinprune.Target {
	w := g.wants.at(b)
	winner := w.assert.WinnerOr(b.link, joinprune.Target{})
	if !b.serving || !w.member || g.tree.mode.isNew(b.link, winner.Addr) {
		return joinprune.Target{}
	}
	return winner
}

// sustainsWinner keeps our Join up after that router has won a link whose hosts include or exclude sources. Its
// Asserts may then live on a Join that ours has caused. It would cancel one, we would resume, and so on for ever.
func (g *group) sustainsWinner(w *want) bool {
	if !w.assert.Lost() || g.oldWinner(w.branch).Port == nil {
		return false
	}
	_, listed := w.branch.link.Members.Filter(g.addr)
	return len(listed) > 0
}

// unpruneForHosts keeps the sources that hosts ask for by name on that router's shared tree.
// It leaves such hosts to the DR, and lets any router prune their sources.
func (g *group) unpruneForHosts(b *branch) {
	if to := g.oldWinner(b); to.Port != nil {
		all, listed := b.link.Members.Filter(g.addr)
		for _, source := range listed {
			if !all && !b.link.IsLocal(source) {
				to.Send(joinprune.SourceOnShared(g.addr, source), true)
			}
		}
	}
}

const (
	// assertGrace is how long a router that has lost an Assert may take to stop.
	assertGrace = 50 * time.Millisecond
	// yieldCheck is how often a yield looks for the other forwarder, and how
	// long that one may lag behind us.
	yieldCheck = time.Second
	// yieldLead is how far it may be ahead of us.
	yieldLead = 200 * time.Millisecond
)

// A yield leaves one source on one link to an old router that ignores Asserts,
// as FRR does for its shared tree. Nothing tells us when that router stops, so
// its packets are watched: the yield ends once we get the source and it does not.
type yield struct {
	state yieldState
	timer timers.Timer
}

type yieldState int

const (
	resting   yieldState = iota // the other's packet has just been seen
	waking                      // for its packet only, since the twin of ours may have passed unseen
	listening                   // for the next packet, its or ours
	doubting                    // ours has come, and its has not
)

// contested handles a packet that another router has put on a link that we serve.
func (g *group) contested(b *branch, source netip.Addr) {
	w, now := g.wants.ensure(b), g.tree.env.Timers.Now()
	if b.mixed && w.old.Get().contested != 0 && now-w.old.Get().contested >= assertGrace && g.tree.admits(g.addr, source) {
		s := g.ensureSource(source)
		s.giveWay(s.wants.ensure(b))
	} else {
		w.assert.Contest(g, b.link, source)
		if w.old.Get().contested == 0 {
			w.old.Edit().contested = now
		}
	}
	g.Update()
}

// giveWay starts or renews a yield.
func (s *source) giveWay(w *want) {
	env := s.group.tree.env
	if w.yield() == nil {
		w.old.Edit().yield = &yield{}
		w.yield().timer.Init(env.Timers, func() {
			switch w.yield().state {
			case resting:
				w.yield().state = waking
				w.yield().timer.Set(yieldLead)
			case waking:
				w.yield().state = listening
				w.yield().timer.Set(env.Sparse.Keepalive)
			case listening, doubting:
				w.endYield()
			}
			s.Update()
		})
	}
	w.yield().state = resting
	w.yield().timer.Set(yieldCheck - yieldLead)
}

// doubtYields notes that a packet has come that we would have forwarded.
func (s *source) doubtYields() (changed bool) {
	for _, w := range s.wants {
		if w.yield() != nil && w.yield().state == listening {
			w.yield().state, changed = doubting, true
			w.yield().timer.Set(yieldCheck)
		}
	}
	return changed
}

func (w *want) endYield() {
	if w.yield() != nil {
		w.yield().timer.Stop()
		w.old.Edit().yield = nil
	}
}

// stopYielding follows an Assert, which shows that the other forwarder heeds them.
func (g *group) stopYielding(w *want) {
	w.endContest()
	for s := range g.sources().All() {
		s.wants.at(w.branch).endYield()
	}
}
