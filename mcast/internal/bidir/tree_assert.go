package bidir

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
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

func (m *bidir) HearAssert(h assert.Heard) string {
	t, named := m.trees.Get(h.RP), h.Source.IsValid()
	if named && !t.env.Family.IsRoot(h.Source) {
		return "bad-entry"
	}
	b := t.branches.Get(h.Link.Index)
	if b.shared && t.isRPLink(b) && !t.own && !t.target.Addr.IsValid() && h.RPT {
		// As in election.DefendRPLink: nobody may forward onto a phantom RP's link from below.
		if h.Metric != (wire.Metric{}) && !h.IsInfinite() {
			assert.Claim{RPT: true}.Send(b.link, h.Group, netip.Addr{})
		}
		return ""
	}
	if !t.admits(h.Group, netip.Addr{}) {
		return ""
	}
	g := t.ensureGroup(h.Group)
	defer g.Update()
	// FRR leaves the RPT bit off its Asserts for the shared tree.
	if h.RPT = h.RPT || !named; !h.RPT && !b.link.IsLocal(h.Source) {
		g.noteOldForwarder(b, h.Addr, assert.Time)
	}
	forGroup := h.RPT
	if named && t.admits(g.addr, h.Source) {
		s := g.ensureSource(h.Source)
		w := s.wants.ensure(b)
		if b == t.upstream() && s.followsUpstreamAsserts() {
			m.watch(s, true) // a loser notes its route; the update ends a needless watch
		}
		forGroup = h.Offer(&w.assert, s)
	}
	if forGroup {
		w := g.wants.ensure(b)
		w.assert.Hear(g, b.link, h.Claim, true)
		g.stopYielding(w)
		g.unpruneForHosts(b)
	}
	return ""
}

func (g *group) Subject() assert.Subject {
	return assert.Subject{Group: g.addr, Path: g.tree.path, Timers: g.tree.env.Timers}
}

func (g *group) CouldAssert(l *protocol.Link) bool {
	t := g.tree
	b := t.branches.Get(l.Index)
	return b.shared && b != t.upstream() && !l.Closed && g.wants.at(b).isAskedFor() && !t.claim(b).IsInfinite()
}

// TracksAssert adds to the RFC's macro that a router with no Join to send still
// has to know whom to name in a UMP option.
func (g *group) TracksAssert(l *protocol.Link) bool {
	t := g.tree
	b := t.branches.Get(l.Index)
	return b.shared && (g.wants.at(b).isAskedFor() || b == t.upstream() && (t.mode.isUMP() || g.joinDesired()))
}

// MyClaim is penalized unless some router's own route has chosen us. A DR that won
// from behind another router on the link would be named by it, and so close a loop.
// Beside old routers that is done only on a static route, whose metric says nothing.
func (g *group) MyClaim(l *protocol.Link) assert.Claim {
	if !g.CouldAssert(l) {
		return assert.NoClaim()
	}
	b := g.tree.branches.Get(l.Index)
	c := g.tree.claim(b)
	if w := g.wants.at(b); c.Metric.Preference == assert.StaticPreference || !b.mixed && g.tree.path.NextHop.IsValid() {
		return w.assert.Rank(c, w.joined)
	}
	return c
}
