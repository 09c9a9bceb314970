package bidir

import (
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
)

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
	return w.joined != nil && w.asker.IsValid() && w.asker == g.rpf().Addr && !g.forwarding().Border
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
		drop(&w.joined)
	}
}

// receiveDecline handles that answer, and reports whether it was expected.
func (t *tree) receiveDecline(b *branch, h joinprune.Heard) bool {
	g := t.groups.Get(h.Group)
	if g == nil || !h.Join || !h.Bidir {
		return false
	}
	s, from := g.sources.Get(h.Source.Addr), b.link.Target(h.From)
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
