package bidir

import (
	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

func (s *source) Subject() assert.Subject {
	t := s.group.tree
	return assert.Subject{Group: s.group.addr, Source: s.addr, Path: t.env.RPF.Path(s.addr), Timers: t.env.Timers}
}

func (s *source) CouldAssert(l *protocol.Link) bool {
	b := s.group.tree.branch(l.Index)
	return s.wants.at(b).joined != nil && !l.IsLocal(s.addr) && (!s.relaying || s.native && b != s.from)
}

func (s *source) TracksAssert(l *protocol.Link) bool {
	g := s.group
	b := g.tree.branch(l.Index)
	if s.wants.at(b).joined != nil || s.relaying && b == s.from {
		return true
	}
	if b == g.tree.upstream() {
		return s.followsUpstreamAsserts()
	}
	return g.serves(g.wants.at(b))
}

// MyClaim is penalized while the packets come by the shared tree, for the
// other router may be the one that brings them to the RP. A new RP depends on no Join.
func (s *source) MyClaim(l *protocol.Link) assert.Claim {
	if !s.CouldAssert(l) {
		return s.group.MyClaim(l)
	}
	c := assert.Claim{Metric: s.Subject().Path.Metric, Addr: l.Addr}
	if !s.relaying && !s.keepalive.within(pushedTime) && !s.group.tree.own {
		c.Metric.Preference = assert.Penalty
	}
	return c
}
