package bidir

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
)

// The transition "auto". The UMP draft has new routers ignore (S,G) Joins, but
// FRR as RP forwards nothing that it has not joined.
//
// The RP, and a border at which the source goes upstream, just add the link that asked.
// Other routers relay the Join toward the source, and then carry that source as
// sparse mode would: they take it from the source's side alone, it does not go upstream,
// and its first hop Registers it. See transition_decline.go for a Join that proves needless.

// relayed is an (S,G) entry with the B bit, which tells it from that of a router
// that merely takes the group for a sparse one.
func relayed(group, source netip.Addr) joinprune.Entry {
	e := joinprune.Source(group, source)
	e.Bidir = true
	return e
}

// reviewRelay decides whether the source is carried on a tree of its own.
func (s *source) reviewRelay() {
	t := s.group.tree
	t.mode.watch(s, s.isJoined() || s.hasLostUpstream())
	path := t.env.RPF.Path(s.addr)
	toward := t.branch(path.Interface)
	reachable, deaf := false, false
	if toward != nil && !toward.link.Loopback {
		next := s.routed(toward).Addr
		deaf = t.mode.isNew(toward.link, next) && !toward.link.Neighbors.Can(next, neighbor.Relays)
		reachable = !deaf && (next.IsValid() || !path.NextHop.IsValid())
	}
	if toward != nil && toward.serving && toward.link.IsLocal(s.addr) && s.onlyAsked() {
		s.decline()
		t.mode.watch(s, false)
	}
	asked := slices.ContainsFunc(s.wants, (*want).isNamed)
	atRoot := t.own || toward != nil && !toward.shared && t.isRPLink(toward)
	comesAnyway := atRoot || s.expected.Running() || !s.relaying && s.keepalive.within(pushedTime)
	s.bypassed = s.bypassed && asked && comesAnyway && !atRoot
	s.lastRelay = s.bypassed || deaf && !atRoot && slices.ContainsFunc(s.wants, func(w *want) bool { return w.isNamed() && !w.fromOld })

	was := s.relaying
	if s.relaying = asked && reachable && !comesAnyway; s.relaying {
		s.native = was && s.native && s.from == toward || toward == t.upstream() || !path.NextHop.IsValid()
		s.from = toward
	}
	if s.relaying && !was {
		s.relayedAt = t.env.Timers.Now()
		t.retryJoins()
	}
}

// noteUpstreamPacket handles a packet that has come upstream to a router that relays the Join. An
// old router on the path to the source has then kept the first hop from hearing of
// it, and the source would come both ways. So the relay ends here while it goes upstream.
func (s *source) noteUpstreamPacket() {
	if s.group.tree.env.Timers.Now()-s.relayedAt >= doubtTime {
		s.expected.Set(pushedTime)
		s.bypassed = true
		s.Update()
	}
}

// routed is the router to join the source through. On the source's own link that
// is its first hop, if new, which has to learn that the source must not go upstream.
func (s *source) routed(toward *branch) joinprune.Target {
	t, l := s.group.tree, toward.link
	if hop := t.env.RPF.Path(s.addr).NextHop; hop.IsValid() {
		addr, _ := l.Neighbors.Primary(hop)
		return l.Target(addr)
	}
	if t.mode.isNew(l, toward.firstHop) {
		return l.Target(toward.firstHop)
	}
	return joinprune.Target{}
}

func (s *source) steer() {
	var routed, rpf joinprune.Target
	holds := s.hold.alive.Running() && s.hold.joins
	if s.relaying {
		routed = s.routed(s.from)
		rpf = s.wants.at(s.from).assert.JoinThrough(s.from.link, routed, s.Subject().Path.Metric)
	} else if t := s.group.tree; holds {
		routed = t.target
		rpf = s.wants.at(t.upstream()).assert.WinnerOr(t.upstream().link, routed)
	}
	entry := relayed(s.group.addr, s.addr)
	entry.Source.Sparse = !s.relaying || !s.asks(rpf)
	s.upstream.Steer(s.relaying || holds, routed, rpf, s.group.tree.env.Dice)
	s.upstream.Reword(entry)
}

// watch follows the route to a source, or ceases to.
func (m *bidir) watch(s *source, wanted bool) {
	switch {
	case wanted == s.watching:
	case wanted:
		m.env.RPF.Watch(s.addr)
		if m.watchers[s.addr] == nil {
			m.watchers[s.addr] = &ordered.Map[*source]{}
		}
		m.watchers[s.addr].Put(s.group.addr, s)
	default:
		m.env.RPF.Unwatch(s.addr)
		if m.watchers[s.addr].Delete(s.group.addr); m.watchers[s.addr].Len() == 0 {
			delete(m.watchers, s.addr)
		}
	}
	s.watching = wanted
}
