// Package nimpim is the multicast scheme of draft-ietf-nimrod-multicast-00. A bare section
// or figure is that draft's.
//
// As in sparse mode, data takes a shared tree from a rendezvous point (RP) and then the tree
// of its source. But the receiver's router finds the route on a map, in the direction of the
// data, and its join carries that route. Each tree is a flow.
//
// The draft knows neither LANs nor change. Here every router on a link keeps every request
// made there, and all follow the best: the router that it asks is the link's one forwarder.
// A router likewise follows the best of the requests that it has to serve. A request only
// gets better as its route gets shorter, so following them cannot lead in a circle.
//
// An event only records a fact. Then update works out what follows for the flow concerned.
package nimpim

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/linkmap"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// Name is the mode's.
const Name = "nimpim"

type nimpim struct {
	env    *protocol.Env
	ranges *protocol.RangeEntries

	// The rest is there only while the mode has a range.
	linkMap *linkmap.Map
	ports   ordered.ByIndex[*port]
	groups  ordered.Map[*group]
	// nowhere is the tree that accepts on no link.
	nowhere fib.TreeID
	serial  uint32
	// held counts the bytes that all handovers hold.
	held int
}

// New returns the mode.
func New(env *protocol.Env) any {
	m := &nimpim{env: env}
	m.ranges = protocol.NewRangeEntries(env, Name, func(addr netip.Addr) bool {
		g := m.groups.Get(addr)
		return g != nil && g.installed != nil
	})
	return m
}

func (m *nimpim) Withdraw() {
	m.groups.SweepWithin(m.env.Timers, m.env.Moved, func(g *group) {
		if mapping, _ := m.env.Ranges.Lookup(g.addr); mapping.Mode != Name {
			g.discard()
		}
	})
	m.ranges.Withdraw()
	m.env.Timers.Then(m.stopIfUnused)
}

func (m *nimpim) stopIfUnused() {
	if m.linkMap != nil && m.groups.Len()+len(m.env.Ranges.Of(Name)) == 0 {
		for _, p := range m.ports.All() {
			p.close()
		}
		m.linkMap.Stop()
		m.linkMap = nil
		m.env.FIB.SetTree(m.nowhere, nil)
	}
}

// Adopt has each range hand the engine a first hop's first packet.
func (m *nimpim) Adopt() {
	m.ranges.Adopt(func(rpmap.Mapping) *fib.Entry { return &fib.Entry{Divert: fib.Local} })
	if m.ranges.Len() > 0 && m.linkMap == nil {
		m.start()
	}
	m.groups.SweepWithin(m.env.Timers, m.env.Moved, func(g *group) {
		if mapping, _ := m.env.Ranges.Lookup(g.addr); mapping.Mode == Name {
			g.setRP(mapping.RP)
			g.update()
		}
	})
}

func (m *nimpim) start() {
	m.nowhere = m.env.FIB.NewTree()
	m.env.FIB.SetTree(m.nowhere, &fib.Tree{OneWay: true})
	m.linkMap = linkmap.New(linkmap.Config{
		Settings: m.mapSettings(), Env: m.env, Describe: describe, Changed: m.replan, Met: m.repeatRequests, Lost: m.forgetPeer,
		Renewed: m.probeRP,
	})
	for _, l := range m.env.Links.All() {
		m.LinkChanged(l)
	}
}

func (m *nimpim) Review() {
	if m.linkMap != nil {
		m.linkMap.Reconfigure(m.mapSettings())
		for _, p := range m.ports.All() {
			p.readMembers()
		}
		m.replan()
	}
}

// replan finds every route again.
func (m *nimpim) replan() {
	m.eachFlow("replan", func(f *flow) { f.plan.isCurrent, f.plan.yields = false, false })
}

// eachFlow changes all flows, and then updates them.
func (m *nimpim) eachFlow(purpose any, change func(*flow)) {
	m.groups.Sweep(m.env.Timers, purpose, func(g *group) {
		change(g.shared)
		for s := range g.sources.All() {
			change(s.flow)
		}
		g.update()
	})
}

func (m *nimpim) updateAll() { m.groups.Sweep(m.env.Timers, "update", (*group).update) }

func (m *nimpim) LinkUp(l *protocol.Link) { m.LinkChanged(l) }

func (m *nimpim) LinkChanged(l *protocol.Link) {
	if m.linkMap == nil {
		return
	}
	m.linkMap.SetLink(l)
	if l.CarriesData() {
		if m.ports.Get(l.Index) == nil {
			m.open(l)
		}
		m.ports.Get(l.Index).followDR()
	}
	m.updateAll()
}

func (m *nimpim) LinkDown(l *protocol.Link) {
	if m.linkMap == nil {
		return
	}
	p := m.ports.Get(l.Index)
	if p != nil {
		p.close()
	}
	if l.Used {
		m.eachFlow(nil, func(f *flow) { f.group.leave(p); f.remove(p) })
		m.env.Timers.Hold()
	} else {
		m.updateAll()
	}
	m.linkMap.RemoveLink(l)
}

func (m *nimpim) NeighborChanged(l *protocol.Link, news protocol.NeighborNews) {
	p := m.ports.Get(l.Index)
	if p == nil {
		return
	}
	m.linkMap.NeighborChanged(l, news)
	p.followDR()
	if news.Event == neighbor.Restarted {
		m.eachFlow(nil, func(f *flow) { f.at(p).doubt(news.Addr) })
	}
}

func (m *nimpim) repeatRequests(l *protocol.Link) {
	p := m.ports.Get(l.Index)
	m.eachFlow(p, func(f *flow) { f.at(p).repeat() })
}

func (m *nimpim) forgetPeer(l *protocol.Link, addr netip.Addr) {
	p := m.ports.Get(l.Index)
	m.eachFlow(nil, func(f *flow) { f.at(p).forget(addr, "the router is gone") })
}

func (m *nimpim) MembershipChanged(l *protocol.Link, mapping rpmap.Mapping, addr netip.Addr) {
	if p := m.ports.Get(l.Index); p != nil {
		p.readMembership(addr, mapping.RP)
	}
}

// SendersChanged matters because the map shows each link's networks.
func (m *nimpim) SendersChanged(l *protocol.Link) { m.LinkChanged(l) }
