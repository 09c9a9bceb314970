package nimpim

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// warmUp is how long a router that has just started may not have met the next one on a route.
const warmUp = time.Second

func (m *nimpim) Enabled() bool { return m.linkMap != nil }

func (m *nimpim) IPProtocols() []protocol.IPProtocol {
	return []protocol.IPProtocol{{Number: packet.Protocol, Name: Name, Group: packet.AllRouters(), Parse: packet.Parse, Hear: m.hear}}
}

// hear returns the first reason for which it has dropped one of a message's items.
func (m *nimpim) hear(e protocol.Envelope, message protocol.Message) (drop string) {
	if e.Link == nil {
		return protocol.WrongDestination // only the link-local group proves that the sender is on the link
	}
	p := m.ports.Get(e.Link.Index)
	if !p.Neighbors.Has(e.From) || !family.IPv4.IsUnicast(p.Addr) {
		return protocol.NotANeighbor
	}
	if greetings, ok := message.(packet.Message[packet.Greeting]); ok {
		return m.linkMap.HearGreeting(p.Link, e.From, greetings[len(greetings)-1])
	}
	if !p.hasPeer(e.From) {
		return "not-a-peer"
	}
	switch items := message.(type) {
	case packet.Message[packet.Record]:
		return m.linkMap.HearRecords(p.Link, e.From, items)
	case packet.Message[packet.Summary]:
		m.linkMap.HearSummaries(p.Link, e.From, items)
	case packet.Message[packet.Request]:
		for _, q := range items {
			m.env.Timers.CatchUp(q.Flow.Group, q.Flow.Root)
			if q.Code == packet.Prune {
				p.hearPrune(e.From, q)
			} else {
				drop = cmp.Or(drop, p.hearJoin(e.From, q))
			}
		}
	case packet.Message[packet.Reply]:
		for _, r := range items {
			m.env.Timers.CatchUp(r.Flow.Group, r.Flow.Root)
			p.hearReply(e.From, r)
		}
	}
	return drop
}

// flowOf returns nil for a flow that has no state here.
func (m *nimpim) flowOf(id packet.FlowID) *flow {
	switch g := m.groups.Get(id.Group); {
	case g == nil:
	case id == g.shared.id:
		return g.shared
	case !id.Shared && g.sources.Get(id.Root) != nil:
		return g.sources.Get(id.Root).flow
	}
	return nil
}

// changed updates what depends on a flow.
func (f *flow) changed() {
	if f.id.Shared {
		f.group.update()
	} else {
		f.group.sources.Get(f.id.Root).update()
	}
}

func (p *port) note(id packet.FlowID, from netip.Addr, refusal string) {
	p.mode.env.Note(protocol.Answer{Protocol: packet.Protocol, Link: p.Link, From: from, Group: id.Group, Source: sourceOf(id), Reason: refusal})
}

// screen says why a join cannot be held. The reason for its sender is zero where figure 1 discards it.
func (p *port) screen(q packet.Request, mapping rpmap.Mapping) (drop string, reason packet.Reason) {
	quota := p.mode.env.Quota
	switch before := quota.Refusals(); {
	case mapping.Mode != Name:
		return "not-a-nimpim-group", packet.NoRange
	case p.Bars(q.Flow.Group):
		return protocol.Boundary, packet.Boundary
	case q.Target != q.Flow.Root || q.Flow.Shared && q.Target != mapping.RP:
		return "wrong-target", 0
	case q.Direction == packet.Forward:
		return "wrong-direction", 0
	case !p.mode.admits(q.Flow.Group, sourceOf(q.Flow)):
		return quota.RefusedSince(before), packet.Limit
	}
	return "", 0
}

// hearJoin is the first half of figure 1, and flow.update the second.
func (p *port) hearJoin(from netip.Addr, q packet.Request) (drop string) {
	m := p.mode
	mapping, _ := m.env.Ranges.Lookup(q.Flow.Group)
	if drop, reason := p.screen(q, mapping); drop != "" {
		if q.Route[0].Addr != p.Addr {
			return ""
		}
		if p.note(q.Flow, from, drop); reason != 0 {
			p.reply(from, q.Head, packet.JoinRefuse, *m.refusal(reason))
		}
		return drop
	}
	g := m.ensureGroup(q.Flow.Group, mapping.RP)
	f := g.shared
	if !q.Flow.Shared {
		f = g.ensureSource(q.Flow.Root).flow
	}
	b := f.ensure(p)
	j := b.joinOf(from)
	if j == nil {
		j = &join{from: from}
		j.timer.Init(m.env.Timers, func() {
			b.drop(j, "its join has expired")
			f.changed()
		})
		b.joins = append(b.joins, j)
	}
	old := j.Request
	j.Request, j.unanswered = q, true
	j.timer.Set(q.Hold)
	if rank(&old, &q) != 0 {
		j.verdict = nil
		b.admitExcepted(q.Except)
		f.changed()
		return ""
	}
	// The route is the same, so only the sources that it has begun or ceased to except are concerned.
	b.admitExcepted(q.Except)
	for _, addr := range union(old.Except, q.Except) {
		if s := g.sources.Get(addr); s != nil && (s.installed == nil || holds(old.Except, addr) != holds(q.Except, addr)) {
			s.update()
		}
	}
	if j.verdict != nil && j.verdict.reason == 0 && b.isOurs() {
		b.answer(j, j.verdict, true)
	} else if b.isOurs() || q.Route[0].Addr == p.Addr {
		f.changed()
	}
	return ""
}

// admitExcepted makes state for sources. One that finds no room stays on the shared tree.
func (b *branch) admitExcepted(sources []netip.Addr) {
	if b.forwarder.IsValid() && b.forwarder != b.Addr {
		return
	}
	for _, addr := range sources {
		if g := b.flow.group; b.mode.admits(g.addr, addr) {
			g.ensureSource(addr)
		}
	}
}

// hearPrune is figure 2. With its last child gone, the update of a flow passes the prune on.
func (p *port) hearPrune(from netip.Addr, q packet.Request) {
	m, asked := p.mode, q.Route[0].Addr == p.Addr
	if asked {
		p.note(q.Flow, from, "")
		p.reply(from, q.Head, packet.PruneAccept, *m.refusal(0))
	}
	if f := m.flowOf(q.Flow); f != nil && len(f.branches) > 0 {
		f.at(p).forget(from, "it sent a prune")
		f.changed()
	} else if q.Route = q.Route[1:]; asked && len(q.Route) > 0 {
		if next := m.portToward(q.Route[0].Addr, q.Flow.Group); next != nil {
			next.request(q)
		}
	}
}

// hearReply also notes the replies to others, which show whether the link's forwarder is at work.
func (p *port) hearReply(from netip.Addr, r packet.Reply) {
	if r.Code == packet.PruneAccept {
		if r.To == p.Addr {
			p.endPrune(r.Flow)
		}
		return
	}
	f := p.mode.flowOf(r.Flow)
	if f == nil {
		return
	}
	b := f.at(p)
	j, v := b.joinOf(r.To), &verdict{r.Reason, r.Path, r.Exclude}
	switch {
	case j == nil || b.forwarder == p.Addr:
		return
	case j != b.mine:
		if j.served == (r.Reason == 0) {
			return
		}
	case r.Serial != j.Serial:
		b.insist()
		return
	case r.Reason == 0 && b == f.up && (slices.Contains(r.Path, p.mode.linkMap.ID()) || len(r.Path) == packet.MaxHops):
		// The path is from before a change, and data from it would go round.
		j.verdict, j.served = nil, false
		b.insist()
		f.changed()
		return
	default:
		if r.Reason == 0 || r.Reason == packet.Policy { // the others may pass without a word
			b.retry = firstRetry
			j.timer.Set(max(0, b.sentAt+p.Joins.Period-p.mode.env.Timers.Now())) // a reply may come unasked
		} else {
			j.timer.Lower(b.retry)
		}
		if j.verdict.equal(v) && j.answerer == from {
			return
		}
		j.verdict, j.answerer = v, from
	}
	j.served = r.Reason == 0
	f.changed()
}
