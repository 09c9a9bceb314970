// Package bidir is bidirectional PIM: that of RFC 5015, and that of the UMP draft
// (draft-farinacci-bidir-pim-01).
//
// All groups of one rendezvous point (RP) share a tree. On each link the
// routers elect the one nearest to the RP as designated forwarder (DF). It
// alone carries the link's packets up toward the RP, and it alone brings
// packets down onto the link. Following DFs upward always shortens the route, so
// the tree has no loop.
//
// Packets travel up whether or not anyone listens, which takes no state per
// group and no signalling: a new sender's first packet is forwarded like any
// other. Only the branch down is built, by Joins from the DFs that have members.
//
// The RP is just an address. The link that it belongs to is the root, has no
// election, and carries every packet; no router need own the address.
//
// A link with no DF is shared by the rules of sparse mode: Joins go to the routed
// neighbour, the designated router serves the hosts, and Asserts choose between
// two forwarders. In the UMP draft all links are so, and an IP option names the
// router that is to carry a packet up. Under RFC 5015 those are that have an old
// router, one that knows sparse mode only.
//
// The package has four jobs: the election, in a package of its own; the tree, in tree*.go; the UMP
// option, in ump.go; and the state for single sources that old routers need, in transition_*.go.
package bidir

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/bidir/election"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

type bidir struct {
	env   *protocol.Env
	name  string             // rpmap.Bidir or rpmap.BidirUMP
	links []*protocol.Link   // oldest first
	trees ordered.Map[*tree] // by RP
	// watchers holds, by address and then group, the sources whose route is followed.
	watchers ordered.Maps[netip.Addr, *source]
	// moving is what has to wait while withdrawing, until Adopt has made the new trees.
	moving      []func()
	withdrawing bool
}

// New returns the mode of RFC 5015.
func New(env *protocol.Env) any { return newMode(env, rpmap.Bidir) }

func newMode(env *protocol.Env, name string) *bidir {
	return &bidir{env: env, name: name, watchers: ordered.Maps[netip.Addr, *source]{}}
}

func (m *bidir) capability() neighbor.Capability {
	if m.isUMP() {
		return neighbor.UMP
	}
	return neighbor.Bidir
}

// isNew reports whether an address is that of a neighbour that knows this mode.
func (m *bidir) isNew(l *protocol.Link, addr netip.Addr) bool {
	return l.Neighbors.Can(addr, m.capability())
}

// group looks in every tree, and may return nil.
func (m *bidir) group(addr netip.Addr) *group {
	for t := range m.trees.All() {
		if g := t.groups.Get(addr); g != nil {
			return g
		}
	}
	return nil
}

func (m *bidir) Withdraw() {
	m.withdrawing = true
	for t := range m.trees.All() {
		t.ranges.Withdraw()
		t.groups.SweepWithin(m.env.Timers, m.env.Moved, (*group).followMapping)
	}
}

func (g *group) followMapping() {
	t, m := g.tree, g.tree.mode
	now, _ := m.env.Ranges.Lookup(g.addr)
	if now.Mode == m.name && now.RP == t.rp {
		return
	}
	if now.Mode != m.name {
		g.eachWant(func(w *want) { w.joined.HandOn() })
	} else if g.sources().Len() > 0 {
		m.moving = append(m.moving, g.keepSourceJoins(now.RP))
	}
	if g.forget(); !m.withdrawing {
		m.move()
	}
}

func (m *bidir) move() {
	for _, move := range m.moving {
		move()
	}
	m.moving = nil
}

// Adopt also ends the trees that have no range. That waits until now so that an
// RP whose range only changed keeps its elections.
func (m *bidir) Adopt() {
	for _, r := range m.env.Ranges.Of(m.name) {
		t := m.trees.Get(r.RP)
		if t == nil {
			t = newTree(m, r.RP)
		}
		t.ranges.Put(r.Range, &fib.Entry{Tree: t.base.id})
	}
	m.withdrawing = false
	m.move()
	m.env.Timers.Then(func() {
		for t := range m.trees.All() {
			if t.ranges.Len()+t.groups.Len() == 0 {
				t.discard()
			}
		}
	})
}

func (m *bidir) Review() {
	for t := range m.trees.All() {
		t.groups.Sweep(m.env.Timers, "review", func(g *group) {
			g.Update()
			g.eachUpstream("refresh", (*joinprune.Upstream).Refresh)
		})
	}
}

func (m *bidir) Clear(addr netip.Addr) {
	if g := m.group(addr); g != nil {
		g.eachWant(func(w *want) { w.joined.Challenge() })
		g.eachUpstream("refresh", (*joinprune.Upstream).Refresh)
	}
}

func (m *bidir) LinkUp(l *protocol.Link) {
	m.links = append(m.links, l)
	for t := range m.trees.All() {
		t.addBranch(l)
	}
}

// LinkChanged looks again, because a link's networks decide whether it is the RP's,
// and its settings who is DR.
func (m *bidir) LinkChanged(*protocol.Link) {
	for t := range m.trees.All() {
		t.followPath()
	}
}

func (m *bidir) LinkDown(l *protocol.Link) {
	m.links = slices.DeleteFunc(m.links, func(other *protocol.Link) bool { return other == l })
	for t := range m.trees.All() {
		t.removeBranch(l)
	}
	m.env.Timers.Hold()
}

func (m *bidir) PathChanged(addr netip.Addr) {
	if t := m.trees.Get(addr); t != nil {
		t.followPath()
	}
	m.watchers[addr].Sweep(m.env.Timers, "update", (*source).Update)
}

func (m *bidir) NeighborChanged(l *protocol.Link, news protocol.NeighborNews) {
	addr, event := news.Addr, news.Event
	if m.trees.Len() > 0 && event != neighbor.Down && event != neighbor.Heard && !m.isNew(l, addr) {
		// RFC 5015, section 3.2.
		m.env.Warn("a neighbour is not capable of bidirectional PIM, and is treated as an old router",
			"mode", m.name, "interface", l.Name, "neighbor", addr)
	}
	for t := range m.trees.All() {
		t.neighborChanged(t.branches.Get(l.Index), news)
	}
}

func (m *bidir) MembershipChanged(l *protocol.Link, r rpmap.Mapping, group netip.Addr) {
	t := m.trees.Get(r.RP)
	// A bidirectional tree cannot tell sources apart. A member that wants any
	// of them gets all, and its own IP stack filters.
	if wants := l.Members.Wants(group); !wants || l.Members.IsStatic(group) || t.admits(group, netip.Addr{}) {
		t.setMember(t.branches.Get(l.Index), group, wants)
	}
	if g := t.groups.Get(group); g != nil {
		g.unpruneForHosts(t.branches.Get(l.Index))
	}
}

func (m *bidir) JoinPrune(l *protocol.Link, r rpmap.Mapping, h joinprune.Heard) string {
	t := m.trees.Get(r.RP)
	switch {
	case !h.IsShared():
		return t.sourceJoinPrune(t.branches.Get(l.Index), h)
	case h.Source.Addr != r.RP:
		return "wrong-rp" // section 3.4.1
	}
	t.joinPrune(t.branches.Get(l.Index), h)
	return ""
}

func (m *bidir) Reclaim(l *protocol.Link, r rpmap.Mapping, u fib.Upcall) {
	t := m.trees.Get(r.RP)
	b := t.branches.Get(l.Index)
	if b.election != nil {
		b.election.Reclaim()
	}
	// The data plane may have dropped an upstream-bound packet that it would have diverted.
	g := t.groups.Get(u.Group)
	if g == nil || u.Event != fib.Looped && u.Event != fib.Repeated || u.Interface != l.Index || b == t.upstream() {
		return
	}
	switch s := g.sources().Get(u.Source); {
	case s != nil && s.relaying:
		if s.native && b != s.from && !s.wants.at(b).isCeded() {
			s.noteUpstreamPacket()
		}
	case g.forwarding().Border && t.upstream() == t.branches.Get(u.First) && t.admits(u.Group, u.Source):
		s = g.ensureSource(u.Source)
		s.from = b
		s.keepalive.renew()
		s.Update()
	}
}

func (m *bidir) Receive(e protocol.Envelope, heard wire.Message) string {
	message, ok := heard.(*wire.Election)
	if !ok || m.isUMP() {
		return protocol.NotMine
	}
	t := m.trees.Get(message.RP)
	if t == nil {
		return "unknown-rp"
	}
	e.Link.Neighbors.Credit(e.From, neighbor.Bidir)
	b := t.branches.Get(e.Link.Index)
	switch {
	case b.shared:
		return "election-beside-old-router"
	case b.election == nil:
		election.DefendRPLink(m.env, e.Link, t.rp, e.From, message)
		return "election-on-rp-link"
	}
	b.election.Receive(e.From, message)
	t.settleAfter(b)
	return ""
}
