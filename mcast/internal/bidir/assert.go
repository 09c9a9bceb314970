package bidir

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/wire"
)

// claim is rpt_assert_metric.
func (t *tree) claim(b *branch) assert.Claim {
	c := assert.Claim{RPT: true, Metric: t.path.Metric, Addr: b.link.Addr}
	if t.own {
		c.Metric = wire.Metric{}
	} else if t.path == (rpf.Path{}) {
		return assert.NoClaim()
	}
	return c
}

// receiveAssert offers an Assert to the source's machine, and to the group's if
// it is about the shared tree.
func (t *tree) receiveAssert(e mode.Envelope, message *wire.Assert) string {
	named := message.Source.IsValid()
	if named && !mode.IsUnicast(message.Source) {
		return "bad-entry"
	}
	b := t.branch(e.Link.Index)
	if b.shared && t.isRPLink(b) && !t.own && !t.target.Addr.IsValid() && message.RPT {
		// As in defendRPLink: nobody may forward onto a phantom RP's link from below.
		if message.Metric != (wire.Metric{}) && !mode.IsInfinite(message.Metric) {
			b.link.Send(&wire.Assert{Group: message.Group, RPT: true})
		}
		return ""
	}
	if !t.admits(message.Group, netip.Addr{}) {
		return ""
	}
	g := t.ensureGroup(message.Group)
	defer g.Update()
	// FRR leaves the RPT bit off its Asserts for the shared tree.
	theirs := assert.Claim{RPT: message.RPT || !named, Metric: message.Metric, Addr: e.From}
	if !theirs.RPT && !b.link.IsLocal(message.Source) {
		g.fearOldForwarder(b, e.From, assert.Time)
	}
	switch {
	case !named:
	case !t.admits(g.addr, message.Source):
		if !message.RPT {
			return ""
		}
	default:
		s := g.ensureSource(message.Source)
		w := s.wants.ensure(b)
		if b == t.upstream() && s.followsUpstreamAsserts() {
			t.mode.watch(s, true) // a loser notes its route; the update ends a needless watch
		}
		involved := w.assert.Active()
		w.assert.Hear(s, b.link, theirs, !message.RPT)
		if !theirs.ConcernsGroup(involved) {
			return ""
		}
	}
	w := g.wants.ensure(b)
	w.assert.Hear(g, b.link, theirs, true)
	g.stopYielding(w)
	g.unpruneForHosts(b)
	return ""
}

func (g *group) Subject() assert.Subject {
	return assert.Subject{Group: g.addr, Path: g.tree.path, Timers: g.tree.env.Timers}
}

func (g *group) CouldAssert(l *mode.Link) bool {
	t := g.tree
	b := t.branch(l.Index)
	return b.shared && b != t.upstream() && !l.Closed && g.wants.at(b).isAskedFor() && !t.claim(b).IsInfinite()
}

// TracksAssert adds to the RFC's macro that a router with no Join to send still
// has to know whom to name in a UMP option.
func (g *group) TracksAssert(l *mode.Link) bool {
	t := g.tree
	b := t.branch(l.Index)
	return b.shared && (g.wants.at(b).isAskedFor() || b == t.upstream() && (t.mode.isUMP() || g.joinDesired()))
}

// MyClaim is handicapped unless some router's own route has chosen us. A DR that won
// from behind another router on the link would be named by it, and so close a loop.
// Beside old routers that is done only on a static route, whose metric says nothing.
func (g *group) MyClaim(l *mode.Link) assert.Claim {
	if !g.CouldAssert(l) {
		return assert.NoClaim()
	}
	b := g.tree.branch(l.Index)
	c := g.tree.claim(b)
	if w := g.wants.at(b); c.Metric.Preference == assert.StaticPreference || !b.mixed && g.tree.path.NextHop.IsValid() {
		return w.assert.Rank(c, w.joined)
	}
	return c
}

func (s *source) Subject() assert.Subject {
	t := s.group.tree
	return assert.Subject{Group: s.group.addr, Source: s.addr, Path: t.env.RPF.Path(s.addr), Timers: t.env.Timers}
}

func (s *source) CouldAssert(l *mode.Link) bool {
	b := s.group.tree.branch(l.Index)
	return s.wants.at(b).joined != nil && !l.IsLocal(s.addr) && (!s.relaying || s.native && b != s.from)
}

func (s *source) TracksAssert(l *mode.Link) bool {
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

// MyClaim is handicapped while the packets come by the shared tree, for the
// other router may be the one that brings them to the RP. A new RP depends on no Join.
func (s *source) MyClaim(l *mode.Link) assert.Claim {
	if !s.CouldAssert(l) {
		return s.group.MyClaim(l)
	}
	c := assert.Claim{Metric: s.Subject().Path.Metric, Addr: l.Addr}
	if !s.relaying && !s.pulse.within(pushedTime) && !s.group.tree.own {
		c.Metric.Preference = assert.Handicap
	}
	return c
}
