package bidir

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// What becomes of a source that an Assert has taken off the shared tree on the
// upstream link. An old RP may stop asking for it just because of that, which ends
// the Assert, and so on every few seconds. So a router that needs the source joins
// it at the winner, and one that is the winner itself stays so.

// A hold does that for as long as the source sends.
type hold struct {
	needed bool
	// Once quiet has run out, the entry reports the next packet.
	alive, quiet timers.Timer
}

func (s *source) reviewHold() {
	g, was := s.group, s.hold.needed
	up := g.tree.upstream()
	w := s.wants.at(up)
	won := s.followsUpstreamAsserts() && w.assert.Won() && w.joined != nil && up.mixed && up.link.Neighbors.Len() > 1
	s.hold.needed = won || s.hasLostUpstream() && !s.relaying && !s.shunsSharedTree() && !up.link.IsLocal(s.addr)
	if !s.hold.needed {
		s.hold.alive.Stop()
		s.hold.quiet.Stop()
	} else if !was {
		s.renewHold()
	}
	if won && s.hold.alive.Running() {
		w.joined.Join(netip.Addr{}, s.hold.alive.Remaining())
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
	keepalive := s.group.tree.env.Sparse.Keepalive
	s.hold.quiet.Set(keepalive / 4)
	s.hold.alive.Set(keepalive + keepalive/4)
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
	return s.pulse.within(pushedTime)
}

func (s *source) sharedEntry() joinprune.Entry { return joinprune.SourceOnShared(s.group.addr, s.addr) }

func (s *source) reviewPrune() {
	if s.pruned && !s.shunsSharedTree() {
		s.pruned = false
		s.group.upstream.Target().Send(s.sharedEntry(), true)
	}
}

// pruneSources adds Prunes to a (*,G) Join, which would otherwise cancel them (RFC
// 7761, section 4.5.3) and start the Assert again.
func (g *group) pruneSources(to joinprune.Target) {
	for _, s := range g.sources {
		if s.pruned && !to.Port.Neighbors.Can(to.Addr, g.tree.mode.capability()) {
			to.Send(s.sharedEntry(), false)
		}
	}
}
