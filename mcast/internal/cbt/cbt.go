// Package cbt is the mode cbt: Core Based Trees, version 3. A bare section number refers
// to the Internet-Draft of August 1998.
//
// Messages, timers and hosts only put marks on an entry's children. From those, and from the
// less specific entries, settle then works out what to ask of the parent, which joins to
// acknowledge and how to forward. Where the draft copies children into a more specific
// entry, they are inherited here, and so cannot go stale.
package cbt

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/bsr"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// Name is the mode's.
const Name = "cbt"

type cbt struct {
	Settings
	env *protocol.Env

	ports ordered.ByIndex[*port]
	cores ordered.Map[*core]
	mine  []rpmap.Mapping // the active ranges
	// vacated are the keys of ranges just withdrawn, which an entry may still need.
	vacated []codec.State

	installed map[fib.Key]*route
	trees     map[string]*tree

	// tunnelled has what was lately sent to a core, or came from a DR.
	tunnelled recent.Log[fingerprint, departure]
	pauses    recent.Log[passage, pause]

	bootstrap *bsr.Router // nil unless configured
	publish   func([]rpmap.Learned)
	unlearn   timers.Timer
}

// New returns the mode.
func New(env *protocol.Env) any {
	m := &cbt{
		Settings: *protocol.Find[*Settings](env.Settings), env: env,
		installed: map[fib.Key]*route{}, trees: map[string]*tree{},
	}
	m.unlearn.Init(env.Timers, func() { m.publish(nil) })
	m.configureBootstrap()
	return m
}

func (m *cbt) Enabled() bool { return len(m.mine) > 0 || m.Bootstrap }

func (m *cbt) Review() {
	m.Settings = *protocol.Find[*Settings](m.env.Settings)
	m.configureBootstrap()
	m.configurePorts()
	for c := range m.cores.All() {
		c.sweep("boundaries", nil, c.enforceBoundaries)
	}
}

func (m *cbt) configurePorts() {
	for _, p := range m.ports.All() {
		p.configure()
	}
}

func (m *cbt) LinkUp(l *protocol.Link) {
	p := newPort(m, l)
	if m.ports.Add(l.Index, p); m.bootstrap != nil {
		m.bootstrap.LinkUp(l)
	}
	p.configure()
	m.followPaths()
}

func (m *cbt) LinkChanged(*protocol.Link) { m.followPaths() }

func (m *cbt) LinkDown(l *protocol.Link) {
	p := m.ports.Get(l.Index)
	m.ports.Delete(l.Index)
	m.followPaths()
	p.close()
}

func (m *cbt) followPaths() {
	for c := range m.cores.All() {
		c.followPath()
	}
}

func (m *cbt) PathChanged(addr netip.Addr) {
	if c := m.cores.Get(addr); c != nil {
		c.followPath()
	}
}

func (*cbt) MayReturn(*protocol.Link, netip.Addr) bool { return true }

// Reclaim follows data that shows a second forwarder: another DR, another parent, or a DR that
// tunnels what the parent takes too.
func (m *cbt) Reclaim(l *protocol.Link, mapping rpmap.Mapping, u fib.Upcall) {
	p, c, s := m.ports.Get(l.Index), m.cores.Get(mapping.RP), codec.StateOf(u.Source, u.Group)
	if p == nil {
		return
	}
	if p.isDR() {
		p.election.send()
	}
	if c != nil && c.owns(p) {
		c.rebut(p, codec.State{Group: s.Group})
	} else if c != nil {
		announce(p, c.covering(s))
	}
	if u.Event == fib.Looped && u.Interface == l.Index && l.IsLocal(u.Source) {
		m.pauseTunnel(passage{s, l.Index})
	}
}

// NeighborChanged takes hints from PIM, whose Hellos tell of a restart or a goodbye
// long before CBT's own timers would.
func (m *cbt) NeighborChanged(l *protocol.Link, news protocol.NeighborNews) {
	p := m.ports.Get(l.Index)
	if p == nil || !m.Enabled() || news.Event == neighbor.Heard || news.Event == neighbor.Readdressed {
		return
	}
	if m.bootstrap != nil {
		m.bootstrap.NeighborChanged(l, news)
	}
	p.election.hint(news)
	for _, c := range p.above() {
		c.hurryJoins()
		switch isChild := func(e *entry) bool { return e.parent == news.Addr }; news.Event {
		case neighbor.Down:
			c.sweep(nil, isChild, func(entries []*entry) { c.lose(entries, "the parent has gone") })
		case neighbor.Restarted:
			c.sweep(nil, isChild, c.rejoin)
		}
	}
}

// MembershipChanged joins for every source, since (S,G) is for border routers alone (section 4.1).
func (m *cbt) MembershipChanged(l *protocol.Link, mapping rpmap.Mapping, group netip.Addr) {
	p, c, s := m.ports.Get(l.Index), m.cores.Get(mapping.RP), codec.StateOf(netip.Addr{}, group)
	if p == nil {
		return
	}
	c.follow(c.groups.Get(group))
	e, member := c.entries[s], p.isDR() && l.Members.Wants(group) && !l.Bars(group)
	if member && l.Members.IsStatic(group) {
		e = c.ensure(s)
	} else if member {
		e = c.admit(s)
	}
	if e != nil && (member || e.at(p) != nil) && e.ensure(p).member != member {
		e.at(p).member = member
		e.review()
	}
}

// Withdraw quits and flushes the state whose core has changed (section 8.1).
func (m *cbt) Withdraw() {
	moved := slices.ContainsFunc(m.mine, func(r rpmap.Mapping) bool { return slices.ContainsFunc(m.env.Moved, r.Range.Overlaps) })
	m.mine = slices.DeleteFunc(m.mine, func(r rpmap.Mapping) bool {
		now := m.env.Ranges.At(r.Range)
		if now != r {
			m.vacated = append(m.vacated, codec.State{Group: r.Range})
			m.uninstall(fib.Key{Group: r.Range})
		}
		return now != r
	})
	addresses := m.coreAddresses()
	for c := range m.cores.All() {
		if !addresses[c.addr] {
			m.cores.Delete(c.addr)
			m.env.RPF.Unwatch(c.addr)
		}
		if moved {
			c.sweep("abandon", func(e *entry) bool { return m.coreOf(e.State) != c }, c.abandon)
		}
	}
}

func (m *cbt) Adopt() {
	m.mine = m.env.Ranges.Of(Name)
	addresses := m.coreAddresses()
	for _, row := range m.env.Ranges.Status() { // which has an order
		if addresses[row.RP] && m.cores.Get(row.RP) == nil {
			m.env.RPF.Watch(row.RP)
			m.cores.Put(row.RP, newCore(m, row.RP))
		}
	}
	m.followPaths()
	for _, s := range m.vacated {
		if c := m.coreOf(s); c != nil {
			c.install(s)
		}
	}
	m.vacated = nil
	m.installRanges(nil)
	m.configurePorts()
}

func (m *cbt) coreAddresses() map[netip.Addr]bool {
	addresses := map[netip.Addr]bool{}
	for _, row := range m.env.Ranges.Status() {
		if row.Active && row.Mode == Name {
			addresses[row.RP] = true
		}
	}
	return addresses
}

// coreOf returns nil unless a state has one core here. An aggregate must lie in one
// range, whose groups no hash shares out.
func (m *cbt) coreOf(s codec.State) *core {
	var r rpmap.Mapping
	switch {
	case s.IsCore():
		return m.cores.Get(s.Group.Addr())
	case s.IsGroup():
		r, _ = m.env.Ranges.Lookup(s.Group.Addr())
	default:
		r = m.env.Ranges.Around(s.Group)
	}
	if r.Mode != Name {
		return nil
	}
	return m.cores.Get(r.RP)
}

func (m *cbt) isRange(groups netip.Prefix) bool { return m.env.Ranges.At(groups).Mode == Name }
