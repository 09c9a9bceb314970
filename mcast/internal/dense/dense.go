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
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

type dense struct {
	env *protocol.Env

	ranges *protocol.RangeEntries
	// groups holds each flow by group and then source, and roots the same by source.
	groups ordered.Map[*ordered.Map[*flow]]
	roots  ordered.Map[*root]
	// floodedRoots are apart, since the router's own flooded packets are no program's.
	floodedRoots ordered.Map[*root]
	outbox       outbox
}

// New returns dense mode.
func New(env *protocol.Env) any {
	m := &dense{env: env, ranges: protocol.NewRangeEntries(env, rpmap.Dense, func(netip.Addr) bool { return false })}
	m.outbox.init(env)
	return m
}

func (m *dense) owns(group netip.Addr) bool {
	mapping, _ := m.env.Ranges.Lookup(group)
	return mapping.Mode == rpmap.Dense
}

// flow returns nil if there is none.
func (m *dense) flow(group, source netip.Addr) *flow {
	m.env.Timers.CatchUp(group, source) // a Graft names many
	return m.groups.Get(group).Get(source)
}

func (m *dense) eachFlow(visit func(*flow)) {
	m.groups.Sweep(m.env.Timers, nil, func(flows *ordered.Map[*flow]) { flows.Sweep(m.env.Timers, nil, visit) })
}

func (m *dense) Withdraw() {
	m.ranges.Withdraw()
	m.groups.SweepWithin(m.env.Timers, m.env.Moved, func(flows *ordered.Map[*flow]) {
		for f := range flows.All() { // which cannot wait, as the next mode may need their keys
			if now, _ := m.env.Ranges.Lookup(f.group); now.Mode != rpmap.Dense || now.Flooded != f.flooded {
				f.discard()
			}
		}
	})
}

// Adopt gives each range an entry without a tree, for which every packet is a stray.
func (m *dense) Adopt() {
	m.ranges.Adopt(func(rpmap.Mapping) *fib.Entry { return &fib.Entry{Divert: fib.Stray} })
}

func (m *dense) Review() {
	m.roots.Sweep(m.env.Timers, "update", (*root).update)
	m.floodedRoots.Sweep(m.env.Timers, "update", (*root).update)
}

func (m *dense) LinkUp(l *protocol.Link) {
	if l.Used || m.env.IsOnPath(l) {
		m.Review()
	}
	m.reviewFlooded()
}

func (m *dense) LinkChanged(*protocol.Link) { m.Review() }

func (m *dense) LinkDown(l *protocol.Link) {
	if l.Used || m.env.IsOnPath(l) {
		m.eachFlow(func(f *flow) { f.forget(l) })
		m.Review()
		m.env.Timers.Hold()
	}
	m.reviewFlooded()
	m.outbox.forget(l)
}

func (m *dense) PathChanged(addr netip.Addr) {
	for _, r := range []*root{m.roots.Get(addr), m.floodedRoots.Get(addr)} {
		if r != nil {
			r.update()
		}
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
		if fresh && f.root.Link == l {
			f.pruneLimit.Stop()
		}
		f.update()
	})
}

func (m *dense) MembershipChanged(_ *protocol.Link, _ rpmap.Mapping, group netip.Addr) {
	m.groups.Get(group).Sweep(m.env.Timers, "update", (*flow).update)
}

// Settings are mcast.Dense.
type Settings struct {
	// PruneHoldTime is also t_limit.
	PruneHoldTime, SourceLifetime time.Duration
	// StateRefresh is zero, once complete, on a router that is not capable of it.
	StateRefresh   time.Duration
	NoStateRefresh bool
}

// Complete fills in the defaults of section 4.8, and checks the result.
func (s *Settings) Complete() error {
	s.PruneHoldTime, s.SourceLifetime = cmp.Or(s.PruneHoldTime, 210*time.Second), cmp.Or(s.SourceLifetime, 210*time.Second)
	if s.StateRefresh = cmp.Or(s.StateRefresh, time.Minute); s.NoStateRefresh {
		s.StateRefresh = 0
	}
	if min(s.PruneHoldTime, s.SourceLifetime, cmp.Or(s.StateRefresh, time.Second)) < time.Second || s.PruneHoldTime >= wire.Forever || s.StateRefresh > 255*time.Second {
		return errors.New("a timer of dense mode is out of range")
	}
	return nil
}

func (m *dense) settings() *Settings { return protocol.Find[*Settings](m.env.Settings) }

// AddToHello announces the option State Refresh Capable while any range is dense.
func (m *dense) AddToHello(s *neighbor.Settings) {
	if slices.ContainsFunc(m.env.Static, func(r rpmap.Mapping) bool { return r.Mode == rpmap.Dense }) {
		s.StateRefresh = m.settings().StateRefresh
	}
}
