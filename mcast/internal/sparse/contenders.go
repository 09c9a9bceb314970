package sparse

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/wire"
)

// receiveAssert offers an Assert to the source's machine, and to the group's if
// it is about the shared tree.
func (m *sparse) receiveAssert(e mode.Envelope, message *wire.Assert) string {
	if message.Source.IsValid() && !mode.IsUnicast(message.Source) || !message.Source.IsValid() && !message.RPT {
		return "bad-entry"
	}
	l := e.Link
	if m.groups[message.Group] == nil && (!l.Relearning() || !m.admits(message.Group, netip.Addr{})) {
		return ""
	}
	g := m.ensureGroup(message.Group, e.Mapping.RP)
	theirs := assert.Claim{RPT: message.RPT, Metric: message.Metric, Addr: e.From}
	switch {
	case !message.Source.IsValid():
	case !m.admits(g.addr, message.Source):
		if !message.RPT {
			g.vanishIfEmpty()
			return ""
		}
	default:
		s := g.ensureSource(message.Source)
		b := s.branches.ensure(l)
		involved := b.assert.Active()
		// A first hop has had the packets all along, and need not wait for the next to answer.
		if theirs.IsInfinite() && s.wasWinnerOn(l) || s.joined && s.root.direct() && s.keepalive.Running() {
			s.setSPTBit()
		}
		b.assert.Hear(s, l, theirs, !message.RPT)
		if b.assert.Lost() && l == s.root.link && s.joined {
			s.setSPTBit() // actions A6
		}
		if !theirs.ConcernsGroup(involved) {
			s.Update()
			return ""
		}
	}
	g.branches.ensure(l).assert.Hear(g, l, theirs, true)
	g.Update()
	return ""
}

func (g *group) Subject() assert.Subject {
	return assert.Subject{Group: g.addr, Path: g.rp.path, Timers: g.mode.env.Timers}
}

// CouldAssert adds to the RFC's macro that there is a way to the RP. A winner
// with none would keep the link from a router that has.
func (g *group) CouldAssert(l *mode.Link) bool {
	return g.wantedOn(l) && l != g.rp.link && !l.Closed && !g.rp.claim(l).IsInfinite()
}

func (g *group) TracksAssert(l *mode.Link) bool {
	b := g.branches.at(l)
	return g.wantedOn(l) || b.member && g.mode.isDR[l] || l == g.rp.link && g.joinDesired()
}

func (g *group) MyClaim(l *mode.Link) assert.Claim {
	if g.CouldAssert(l) {
		return g.rp.rankedClaim(g.branches.at(l))
	}
	return assert.NoClaim()
}

// claim is spt_assert_metric.
func (s *source) claim(l *mode.Link) assert.Claim {
	return s.root.rankedClaim(s.branches.at(l))
}

func (s *source) Subject() assert.Subject {
	return assert.Subject{Group: s.group.addr, Source: s.addr, Path: s.root.path, Timers: s.group.mode.env.Timers}
}

func (s *source) CouldAssert(l *mode.Link) bool {
	return s.spt && s.root.link != nil && l != s.root.link && !l.Closed && (s.wantedByGroup(l) || s.wantedByName(l) || s.inheritsHosts(l))
}

func (s *source) TracksAssert(l *mode.Link) bool {
	g, b := s.group, s.branches.at(l)
	return s.wantedByGroup(l) || b.isJoined() ||
		b.member && (g.mode.isDR[l] || b.assert.Won()) ||
		l == s.root.link && s.joinDesired() ||
		l == g.rp.link && g.joinDesired() && !s.spt
}

func (s *source) MyClaim(l *mode.Link) assert.Claim {
	if s.CouldAssert(l) {
		return s.claim(l)
	}
	return s.group.MyClaim(l)
}
