package cbt

import (
	"iter"
	"maps"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A port is a link. All count as broadcast links but the loopback, which has no routers.
type port struct {
	*protocol.Link
	mode     *cbt
	election election
	outbox
	quits map[codec.State]*timers.Timer
	// border holds the requests that have an entry.
	border map[codec.State]borderRequest
}

func newPort(m *cbt, l *protocol.Link) *port {
	p := &port{Link: l, mode: m, quits: map[codec.State]*timers.Timer{}, border: map[codec.State]borderRequest{}}
	p.election.init(p)
	p.departure.InitPriority(m.env.Timers, p.drain)
	return p
}

func (p *port) isDR() bool { return p.Loopback || p.election.dr == p.Addr }

// bars leaves aggregates to the data plane, which keeps each group within its boundaries.
func (p *port) bars(s codec.State) bool { return s.IsGroup() && p.Bars(s.Group.Addr()) }

func (p *port) isChild(e *entry) bool { return e.at(p) != nil }

// above lists the cores that the link leads to.
func (p *port) above() []*core {
	return slices.DeleteFunc(slices.Collect(p.mode.cores.All()), func(c *core) bool { return c.port != p })
}

// physicalPorts lists the ports that may have routers.
func (m *cbt) physicalPorts() iter.Seq[*port] {
	return func(yield func(*port) bool) {
		for _, p := range m.ports.All() {
			if !p.Loopback && !yield(p) {
				return
			}
		}
	}
}

func (p *port) configure() {
	settings := protocol.Find[*LinkSettings](p.Settings)
	p.election.preference = settings.Preference
	if enabled := p.mode.Enabled() && !p.Loopback; enabled && !p.election.running {
		p.election.start()
	} else if !enabled && p.election.running {
		p.election.stop()
	}
	p.setBorder(settings.requests())
}

// setBorder puts the neighbouring domain's requests on their entries, which no limit refuses.
func (p *port) setBorder(requests map[codec.State]borderRequest) {
	var changed []*entry
	states := slices.AppendSeq(slices.Collect(maps.Keys(requests)), maps.Keys(p.border))
	slices.SortFunc(states, codec.State.Compare)
	for _, s := range states {
		p.mode.env.Timers.CatchUp(s.Group.Addr())
		c, request := p.mode.coreOf(s), requests[s]
		if p.bars(s) {
			request = 0
		}
		if c == nil || request == p.border[s] {
			continue
		}
		e := c.ensure(s)
		if e.ensure(p).border, p.border[s] = request, request; request == 0 {
			delete(p.border, s)
		}
		changed = append(changed, e)
	}
	for _, e := range changed {
		e.review()
	}
}

func (p *port) drChanged(wasDR bool, reason string) {
	m, dr := p.mode, p.election.dr
	m.env.Tell(status.Event{Kind: status.DRChanged, Interface: p.Name, Peer: dr, Reason: reason})
	m.env.Log.Info("CBT designated router changed", "interface", p.Name, "dr", dr, "reason", reason)
	if wasDR != p.isDR() {
		m.reinstallTrees()
		for c := range m.cores.All() {
			c.sweep(nil, p.isChild, func(entries []*entry) {
				each((*entry).reclaim)(entries)
				c.settleAll(entries)
			})
		}
		p.Members.Sweep(nil, func(group netip.Addr) {
			if mapping, _ := m.env.Ranges.Lookup(group); mapping.Mode == Name {
				refusals := m.env.Quota.Refusals()
				if m.MembershipChanged(p.Link, mapping, group); m.env.Quota.Refusals() > refusals {
					p.Members.Repeat(group)
				}
			}
		})
	}
	for c := range m.cores.All() {
		if dr.IsValid() && c.port == p {
			c.hurryJoins()
		} else if dr.IsValid() && !p.isDR() && c.parented[p] > 0 {
			c.sweep(nil, nil, func(entries []*entry) { announce(p, entries) })
		}
	}
}

// close is for a port that the mode no longer lists.
func (p *port) close() {
	for c := range p.mode.cores.All() {
		if p.Used || len(p.border) > 0 || c.port == p {
			c.sweep(nil, p.isChild, each(func(e *entry) { e.at(p).clear() }, (*entry).review))
		}
		delete(c.rebutAfter, p)
	}
	p.election.stop()
	p.drain()
	q := p.mode.env.Timers
	q.Then(func() { timers.Each(q, slices.Collect(maps.Values(p.quits)), (*timers.Timer).Stop) })
	q.Hold()
}

func allRouters() netip.Addr { return netip.AddrFrom4([4]byte{224, 0, 0, 15}) }

// An outbox gathers the states of one instant into as few packets as it can.
type outbox struct {
	batches   []batch
	departure timers.Timer
}

type kind struct {
	codec.Type
	oneWay bool
}

type batch struct {
	kind
	states []codec.State
}

func (p *port) queue(t codec.Type, s codec.State) { p.queueAs(kind{Type: t}, s) }

func (p *port) queueAs(k kind, s codec.State) {
	at := slices.IndexFunc(p.batches, func(b batch) bool { return b.kind == k })
	if at < 0 {
		at, p.batches = len(p.batches), append(p.batches, batch{kind: k})
	}
	p.batches[at].states = append(p.batches[at].states, s)
	p.departure.Lower(0)
}

func (p *port) drain() {
	for _, b := range p.batches {
		slices.SortFunc(b.states, codec.State.Compare)
		for _, states := range codec.Pack(slices.Compact(b.states), p.Room) {
			p.transmit(allRouters(), &codec.Message{Type: b.Type, Origin: p.Addr, States: states, OneWay: b.oneWay})
		}
	}
	p.batches = nil
	p.departure.Stop()
}

// send keeps a join behind the quit before it, and an acknowledgement behind the flush.
func (p *port) send(to netip.Addr, m *codec.Message) {
	p.drain()
	p.transmit(to, m)
}

func (p *port) transmit(to netip.Addr, m *codec.Message) {
	p.mode.env.Transmit(protocol.Dispatch{Protocol: codec.Protocol, Link: p.Link, To: to}, m)
}
