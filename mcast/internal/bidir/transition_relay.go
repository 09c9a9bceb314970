package bidir

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/merge"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
)

// The transition "auto". The UMP draft has new routers ignore (S,G) Joins, but
// FRR as RP forwards nothing that it has not joined.
//
// The RP, and a border at which the source goes upstream, just add the link that asked.
// Other routers relay the Join toward the source, and then carry that source as
// sparse mode would: they take it from the source's side alone, it does not go upstream,
// and its first hop Registers it.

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
	toward := t.branches.Get(path.Interface)
	reachable, deaf := false, false
	if toward != nil && toward.link.CarriesData() && (!toward.link.Loopback || toward.link.IsLocal(s.addr)) {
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

// reviewMerger has the packets of both trees pass the engine while a relayed source changes from one
// to the other. An RP that forwards Registers sends some down the shared tree that also come natively.
func (s *source) reviewMerger() {
	env := s.group.tree.env
	switch {
	case !s.relaying:
		s.endMerger()
	case !s.native && s.merger == nil && !s.group.tree.hasLAN():
		s.merger = merge.New(env.Timers, s.finishMerger, nil)
	}
}

// hasLAN reports whether a link has several neighbours. Their Asserts and yields depend on each stray packet, which a merger would take.
func (t *tree) hasLAN() bool {
	for _, b := range t.branches.All() {
		if b.link.Neighbors.Len() > 1 {
			return true
		}
	}
	return false
}

func (s *source) endMerger() {
	if s.merger != nil {
		s.merger.Stop()
		s.merger = nil
	}
}

func (s *source) finishMerger() {
	s.endMerger()
	s.Update()
}

// emit sends a packet to those links that have not had it by the other tree.
func (s *source) emit(packet []byte, from merge.Side, out []int) {
	switch send, diverted := s.group.tree.env.Emit, s.merger.Diverts(); {
	case s.merger == nil:
		send(packet, out)
	case s.merger.Forward(packet, from, out, true, send):
		s.finishMerger()
	case s.merger.Diverts() != diverted:
		s.Update()
	}
}

// takeShared handles a packet from upstream that was diverted for the merger.
func (s *source) takeShared(b *branch, packet []byte) {
	g := s.group
	out := without(g.wants.indexes(g.serves), append(s.wants.indexes((*want).isCeded), b.link.Index)...)
	s.emit(packet, merge.FromRP, g.tree.outputs(&fib.Tree{Upstream: b.link.Index, Shared: out}, out, b, s.addr))
	if g.sources().Get(s.addr) == s {
		s.take(b, nil)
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
		m.watchers.Put(s.addr, s.group.addr, s)
	default:
		m.env.RPF.Unwatch(s.addr)
		m.watchers.Delete(s.addr, s.group.addr)
	}
	s.watching = wanted
}

// A border cannot tell a silent source from one that will not come unasked, so it
// relays the Join for both. But it clears the Sparse bit, which makes the Join a
// question, and that stays so for as long as the Join retraces the route that packets
// go upstream. A first hop that gets a question declines it, with an (S,G,rpt) Join that
// has the B bit. So does each router on the way back, and none keeps any state.

// onlyAsked reports whether the source's one Join is a question, from the router
// that its packets would go upstream through.
func (s *source) onlyAsked() bool {
	g, up := s.group, s.group.tree.upstream()
	if slices.ContainsFunc(s.wants, func(w *want) bool { return w.joined != nil && w.branch != up }) {
		return false
	}
	w := s.wants.at(up)
	return w.joined != nil && w.old.Get().asker.IsValid() && w.old.Get().asker == g.rpf().Addr && !g.forwarding().Border
}

// asks reports whether our own Join, through a neighbour, is a question.
func (s *source) asks(through joinprune.Target) bool {
	return through.Port != nil && through.Port.Neighbors.Can(through.Addr, neighbor.Relays) &&
		(s.group.forwarding().Border || s.onlyAsked())
}

// decline answers the question that has come from upstream.
func (s *source) decline() {
	answer := joinprune.SourceOnShared(s.group.addr, s.addr)
	answer.Bidir = true
	s.group.rpf().Send(answer, true)
	for _, w := range s.wants {
		w.joined.Clear()
	}
}

// receiveDecline handles that answer, and reports whether it was expected.
func (t *tree) receiveDecline(b *branch, h joinprune.Heard) bool {
	g := t.groups.Get(h.Group)
	if g == nil || !h.Join || !h.Bidir {
		return false
	}
	s, from := g.sources().Get(h.Source.Addr), b.link.Target(h.From)
	if s == nil || s.upstream.Target() != from || !s.asks(from) {
		return false
	}
	if g.forwarding().Border {
		s.expected.Set(pushedTime)
	} else {
		s.decline()
	}
	s.Update()
	return true
}
