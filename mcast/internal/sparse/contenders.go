package sparse

import (
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/wire"
)

// receiveAssert offers an Assert to the source's machine, and to the group's
// only if the source's is in NoInfo before and after (RFC 7761, section 4.6.2).
func (m *sparse) receiveAssert(e mode.Envelope, message *wire.Assert) string {
	if message.Source.IsValid() && !mode.IsUnicast(message.Source) || !message.Source.IsValid() && !message.RPT {
		return "bad-entry"
	}
	g, l := m.groups[message.Group], e.Link
	if g == nil {
		return ""
	}
	theirs := claim{message.RPT, message.Metric, e.From}
	if message.Source.IsValid() {
		s := g.ensureSource(message.Source)
		b := s.branches.ensure(l)
		involved := b.assert != nil
		hear(s, b, theirs, !message.RPT)
		if b.lostAssert() && l == s.root.link && s.joined {
			s.setSPTBit() // actions A6
		}
		if involved || b.assert != nil || !message.RPT {
			s.update()
			return ""
		}
	}
	hear(g, g.branches.ensure(l), theirs, true)
	g.update()
	return ""
}

func (g *group) describe() (*root, wire.Assert) { return g.rp, wire.Assert{Group: g.addr} }

// couldAssert adds to the RFC's macro that there is a way to the RP. A winner
// with none would keep the link from a router that has.
func (g *group) couldAssert(l *mode.Link) bool {
	return g.wantedOn(l) && l != g.rp.link && !g.rp.claim(l).isInfinite()
}

func (g *group) tracksAssert(l *mode.Link) bool {
	b := g.branches.at(l)
	return g.wantedOn(l) || b.member && g.mode.isDR[l] || l == g.rp.link && g.joinDesired()
}

func (g *group) myClaim(l *mode.Link) claim {
	if g.couldAssert(l) {
		return g.rp.claim(l)
	}
	return noClaim()
}

func (s *source) describe() (*root, wire.Assert) {
	return s.root, wire.Assert{Group: s.group.addr, Source: s.addr}
}

func (s *source) couldAssert(l *mode.Link) bool {
	return s.spt && s.root.link != nil && l != s.root.link && (s.wantedByGroup(l) || s.wantedByName(l) || s.inheritsHosts(l))
}

func (s *source) tracksAssert(l *mode.Link) bool {
	g, b := s.group, s.branches.at(l)
	return s.wantedByGroup(l) || b.isJoined() ||
		b.member && (g.mode.isDR[l] || b.wonAssert()) ||
		l == s.root.link && s.joinDesired() ||
		l == g.rp.link && g.joinDesired() && !s.spt
}

func (s *source) myClaim(l *mode.Link) claim {
	if s.couldAssert(l) {
		return s.root.claim(l)
	}
	return s.group.myClaim(l)
}
