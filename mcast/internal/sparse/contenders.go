package sparse

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

func (m *sparse) HearAssert(h assert.Heard) string {
	l := h.Link
	if !h.RPT && !h.Source.IsValid() || h.Source.IsValid() && !m.env.Family.IsRoot(h.Source) {
		return "bad-entry"
	}
	if m.groups.Get(h.Group) == nil && (!l.Relearning() || !m.admits(h.Group, netip.Addr{})) {
		return ""
	}
	g := m.ensureGroup(h.Group, h.RP)
	if h.Source.IsValid() && m.admits(g.addr, h.Source) {
		s := g.ensureSource(h.Source)
		b := s.branches.ensure(s.group, l)
		// A first hop has had the packets all along, and need not wait for the next to answer.
		if h.IsInfinite() && s.wasWinnerOn(l) || s.joined && s.root.Direct() && s.keepalive.Running() {
			s.setSPTBit()
		}
		forGroup := h.Offer(&b.assert, s)
		if b.assert.Lost() && l == s.root.Link && s.joined {
			s.setSPTBit() // actions A6
		}
		if !forGroup {
			s.Update()
			return ""
		}
	} else if !h.RPT {
		g.vanishIfEmpty()
		return ""
	}
	g.branches.ensure(g, l).assert.Hear(g, l, h.Claim, true)
	g.Update()
	return ""
}

func (g *group) Subject() assert.Subject {
	return assert.Subject{Group: g.addr, Path: g.rp.Path, Timers: g.mode.env.Timers}
}

// CouldAssert adds to the RFC's macro that there is a route to the RP. A winner
// with none would keep the link from a router that has.
func (g *group) CouldAssert(l *protocol.Link) bool {
	return g.wantedOn(l) && l != g.rp.Link && !l.Closed && !g.rp.claim(l).IsInfinite()
}

func (g *group) TracksAssert(l *protocol.Link) bool {
	b := g.branches.at(l)
	return g.wantedOn(l) || b.member && g.mode.isDR[l] || l == g.rp.Link && g.joinDesired()
}

func (g *group) MyClaim(l *protocol.Link) assert.Claim {
	if g.CouldAssert(l) {
		return g.rp.rankedClaim(g.branches.at(l))
	}
	return assert.NoClaim()
}

// claim is spt_assert_metric.
func (s *source) claim(l *protocol.Link) assert.Claim {
	return s.root.rankedClaim(s.branches.at(l))
}

func (s *source) Subject() assert.Subject {
	return assert.Subject{Group: s.group.addr, Source: s.addr, Path: s.root.Path, Timers: s.group.mode.env.Timers}
}

func (s *source) CouldAssert(l *protocol.Link) bool {
	return s.spt && s.root.Link != nil && l != s.root.Link && !s.isSecondary(l) && !l.Closed &&
		(s.wantedByGroup(l) || s.wantedByName(l) || s.inheritsHosts(l))
}

func (s *source) TracksAssert(l *protocol.Link) bool {
	g, b := s.group, s.branches.at(l)
	return s.wantedByGroup(l) || b.isJoined() ||
		b.member && (g.mode.isDR[l] || b.assert.Won()) ||
		l == s.root.Link && s.joinDesired() || s.isSecondary(l) ||
		l == g.rp.Link && g.joinDesired() && !s.spt
}

func (s *source) MyClaim(l *protocol.Link) assert.Claim {
	if s.CouldAssert(l) {
		return s.claim(l)
	}
	return s.group.MyClaim(l)
}
