// Package dense is PIM dense mode. A bare section number refers to RFC 3973.
//
// A source's first packet floods every link that has a router on it, and leaves state
// for that source and group everywhere. A router with nobody to serve prunes itself off,
// and grafts itself back when a member appears. Where two routers forward onto one link,
// Asserts choose between them. Prunes and Asserts run out, and the flood returns, unless
// the first hop's State Refresh messages renew them.
//
// An event records a fact. Then update works out the outgoing list, and does what is due.
package dense

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

type dense struct {
	env *protocol.Env

	ranges    []netip.Prefix   // those with a forwarding entry
	links     []*protocol.Link // by index
	loopbacks []*protocol.Link
	// groups holds each flow by group and then source, and roots the same by source.
	groups ordered.Map[*ordered.Map[*flow]]
	roots  ordered.Map[*root]
	outbox outbox
}

// New returns dense mode.
func New(env *protocol.Env) any {
	m := &dense{env: env}
	m.outbox.init(env)
	return m
}

func (m *dense) owns(group netip.Addr) bool {
	mapping, _ := m.env.Ranges.Lookup(group)
	return mapping.Mode == rpmap.Dense
}

func (m *dense) flowsOf(group netip.Addr) *ordered.Map[*flow] {
	if flows := m.groups.Get(group); flows != nil {
		return flows
	}
	return &ordered.Map[*flow]{}
}

// flow returns nil if there is none.
func (m *dense) flow(group, source netip.Addr) *flow {
	m.env.Timers.CatchUp(group, source) // a Graft names many
	return m.flowsOf(group).Get(source)
}

func (m *dense) eachFlow(visit func(*flow)) {
	m.groups.Sweep(m.env.Timers, nil, func(flows *ordered.Map[*flow]) { flows.Sweep(m.env.Timers, nil, visit) })
}

func (m *dense) Withdraw() {
	wanted := m.env.Ranges.RangesOf(rpmap.Dense)
	for _, r := range m.ranges {
		if !slices.Contains(wanted, r) {
			m.env.FIB.SetEntry(fib.Key{Group: r}, nil)
		}
	}
	m.groups.SweepWithin(m.env.Timers, m.env.Moved, func(flows *ordered.Map[*flow]) {
		for f := range flows.All() { // which cannot wait, as the next mode may need their keys
			if !m.owns(f.group) {
				f.discard()
			}
		}
	})
}

// Adopt gives each range an entry without a tree, for which every packet is a stray.
func (m *dense) Adopt() {
	wanted := m.env.Ranges.RangesOf(rpmap.Dense)
	for _, r := range wanted {
		if !slices.Contains(m.ranges, r) {
			m.env.FIB.SetEntry(fib.Key{Group: r}, &fib.Entry{Divert: fib.Stray})
		}
	}
	m.ranges = wanted
}

func (m *dense) Review() { m.roots.Sweep(m.env.Timers, "update", (*root).update) }

func (m *dense) LinkUp(l *protocol.Link) {
	if l.Loopback {
		m.loopbacks = append(m.loopbacks, l)
	} else {
		at, _ := slices.BinarySearchFunc(m.links, l.Index, func(other *protocol.Link, index int) int { return other.Index - index })
		m.links = slices.Insert(m.links, at, l)
	}
	if l.Used || m.env.IsOnPath(l) {
		m.Review()
	}
}

func (m *dense) LinkChanged(*protocol.Link) { m.Review() }

func (m *dense) LinkDown(l *protocol.Link) {
	gone := func(other *protocol.Link) bool { return other == l }
	m.links, m.loopbacks = slices.DeleteFunc(m.links, gone), slices.DeleteFunc(m.loopbacks, gone)
	if l.Used || m.env.IsOnPath(l) {
		m.eachFlow(func(f *flow) { f.forget(l) })
		m.Review()
		m.env.Timers.Hold()
	}
	m.outbox.forget(l)
}

func (m *dense) PathChanged(addr netip.Addr) {
	if r := m.roots.Get(addr); r != nil {
		r.update()
	}
}

// NeighborChanged floods a link again for a router that is new or has lost its state.
// Section 4.3.4 leaves it to wait for the next State Refresh, or for the Prune to run out.
func (m *dense) NeighborChanged(l *protocol.Link, news protocol.NeighborNews) {
	if news.Event == neighbor.Heard {
		return
	}
	fresh := news.Event == neighbor.Up || news.Event == neighbor.Restarted
	m.eachFlow(func(f *flow) {
		if b := f.branches[l.Index]; b != nil && news.Event != neighbor.Readdressed {
			if b.assert.state == lost && b.assert.winner.Addr == news.Addr {
				b.doubtWinner(news)
			}
			if fresh || l.Neighbors.Len() == 0 {
				b.unprune()
			}
			if fresh && b.assert.state == won {
				b.win()
			}
		}
		if fresh && f.root.link == l {
			f.pruneLimit.Stop()
		}
		f.update()
	})
}

func (m *dense) MembershipChanged(_ *protocol.Link, _ rpmap.Mapping, group netip.Addr) {
	m.flowsOf(group).Sweep(m.env.Timers, "update", (*flow).update)
}
