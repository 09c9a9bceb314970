// Package sparse is PIM sparse mode (RFC 7761), and the source-specific mode
// that is its subset (section 4.8).
//
// Members join a one-way shared tree toward a rendezvous point (RP). A source's
// first-hop router wraps its packets in Registers to the RP, which sends them
// down that tree. The RP and the last hops may then join the source's own tree,
// and prune the source from the shared one. Where two routers end up forwarding
// onto one LAN, Asserts choose between them.
//
// The RFC defines most transitions as changes in the value of a macro. So here
// an event only records a fact, and then update evaluates the macros of the
// group or source concerned and does whatever is due.
package sparse

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/reroute"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

type sparse struct {
	env  *protocol.Env
	name string // rpmap.Sparse or rpmap.SSM

	ranges *protocol.RangeEntries
	isDR   map[*protocol.Link]bool
	groups ordered.Map[*group]
	// rps and sources are the roots.
	rps, sources ordered.Map[*roots]
	// onLink holds for each link the groups that have a branch there, or whose sources have.
	onLink  ordered.Maps[*protocol.Link, groupUse]
	reroute *reroute.Protocol
}

// New returns sparse mode.
func New(env *protocol.Env) any { return newMode(env, rpmap.Sparse) }

// NewSSM returns the mode that has source trees only.
func NewSSM(env *protocol.Env) any { return newMode(env, rpmap.SSM) }

func newMode(env *protocol.Env, name string) *sparse {
	m := &sparse{env: env, name: name, isDR: map[*protocol.Link]bool{}, onLink: ordered.Maps[*protocol.Link, groupUse]{}}
	m.ranges = protocol.NewRangeEntries(env, name, func(addr netip.Addr) bool {
		g := m.groups.Get(addr)
		return g != nil && g.installed != nil
	})
	return m
}

func (m *sparse) isSSM() bool { return m.name == rpmap.SSM }

// rangeEntry hands the engine a first hop's first packet, and nothing else. An SSM range has
// one only to cut a hole in a wider range, since it drops just what no entry drops as well.
func (m *sparse) rangeEntry(r rpmap.Mapping) *fib.Entry {
	if !m.isSSM() {
		return &fib.Entry{Divert: fib.Local}
	}
	if wider, _ := r.Range.Addr().Prefix(r.Range.Bits() - 1); m.env.Ranges.Around(wider).Mode != "" {
		return &fib.Entry{}
	}
	return nil
}

func (m *sparse) Withdraw() {
	m.ranges.Withdraw()
	m.groups.SweepWithin(m.env.Timers, m.env.Moved, func(g *group) {
		if mapping, _ := m.env.Ranges.Lookup(g.addr); mapping.Mode != m.name {
			g.discard()
		}
	})
}

func (m *sparse) Adopt() {
	m.ranges.Adopt(m.rangeEntry)
	m.groups.SweepWithin(m.env.Timers, m.env.Moved, func(g *group) {
		if mapping, _ := m.env.Ranges.Lookup(g.addr); mapping.Mode == m.name {
			g.setRP(mapping.RP)
			g.Update()
		}
	})
}

func (m *sparse) Review() {
	m.updateAll()
	m.eachUpstream("refresh", (*joinprune.Upstream).Refresh)
}

func (m *sparse) eachUpstream(purpose any, visit func(*joinprune.Upstream)) {
	m.groups.Sweep(m.env.Timers, purpose, func(g *group) {
		visit(&g.upstream)
		g.sources.Sweep(m.env.Timers, purpose, func(s *source) { s.eachUpstream(visit) })
	})
}

func (m *sparse) LinkUp(l *protocol.Link) {
	m.isDR[l] = l.Neighbors.DR() == l.Addr
	m.updateFor(l)
}

func (m *sparse) LinkChanged(l *protocol.Link) {
	m.isDR[l] = l.Neighbors.DR() == l.Addr
	m.updateAll()
}

func (m *sparse) LinkDown(l *protocol.Link) {
	delete(m.isDR, l)
	m.eachOn(l, func(g *group) { g.eachBranch(l, (*branch).clear) })
	m.updateFor(l)
	m.env.Timers.Hold()
}

// updateFor follows an event of one link. Unless that leads to a root, only the groups that use it are concerned.
func (m *sparse) updateFor(l *protocol.Link) {
	if m.env.IsOnPath(l) {
		m.updateAll()
	} else {
		m.eachOn(l, (*group).Update)
	}
}

func (m *sparse) updateAll() {
	m.rps.Sweep(m.env.Timers, "follow", (*roots).follow)
	m.sources.Sweep(m.env.Timers, "follow", (*roots).follow)
	m.groups.Sweep(m.env.Timers, "update", (*group).Update)
}

func (m *sparse) PathChanged(addr netip.Addr) {
	ofRP, ofSource := m.rps.Get(addr), m.sources.Get(addr)
	for _, r := range []*roots{ofRP, ofSource} {
		if r != nil {
			r.follow()
		}
	}
	if ofRP != nil {
		ofRP.groups.Sweep(m.env.Timers, "update", (*group).Update)
	}
	if ofSource != nil { // the other sources of its groups, which may be many, are not concerned
		ofSource.groups.Sweep(m.env.Timers, "update", func(g *group) { g.sources.Get(addr).Update() })
	}
}

func (m *sparse) NeighborChanged(l *protocol.Link, news protocol.NeighborNews) {
	addr, event, wasDR := news.Addr, news.Event, m.isDR[l]
	if m.isDR[l] = l.Neighbors.DR() == l.Addr; news.Failed {
		m.eachOn(l, func(g *group) { g.eachBranch(l, func(b *branch) { b.joined.SenderFailed(addr) }) })
	}
	if (event == neighbor.Heard || news.Bystander) && wasDR == m.isDR[l] {
		return
	}
	m.eachOn(l, func(g *group) { g.eachBranch(l, func(b *branch) { b.assert.NeighborChanged(addr, event) }) })
	if m.updateFor(l); event == neighbor.Restarted { // "GenID changes" of figures 5 and 6
		restarted, override := l.Target(addr), l.Joins.DrawRejoin(m.env.Dice)
		m.eachUpstream(restarted, func(u *joinprune.Upstream) { u.HastenToward(restarted, override) })
	}
}

func (m *sparse) MembershipChanged(l *protocol.Link, mapping rpmap.Mapping, addr netip.Addr) {
	static := l.Members.IsStatic(addr)
	if !l.Members.Wants(addr) && m.groups.Get(addr) == nil || !static && !m.admits(addr, netip.Addr{}) {
		return
	}
	all, listed := l.Members.Filter(addr)
	m.env.Timers.CatchUp(listed...)
	g := m.ensureGroup(addr, mapping.RP)
	g.branches.ensure(g, l).member = all && !m.isSSM()
	for s := range g.sources.All() {
		b := s.branches.at(l)
		b.member, b.excluded = false, false
	}
	for _, source := range listed {
		if static || m.admits(addr, source) {
			b := g.ensureSource(source).branches.ensure(g, l)
			b.member, b.excluded = !all, all
		}
	}
	g.Update()
}
