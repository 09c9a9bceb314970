package dense

import (
	"cmp"
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

const badSource = "bad-source"

func (m *dense) JoinPrune(l *protocol.Link, mapping rpmap.Mapping, h joinprune.Heard) (drop string) {
	source := h.Source.Addr
	switch {
	case mapping.Flooded && (h.IsShared() || h.ForUs && !h.Join): // the link gets it anyway
		return ""
	case h.IsShared(): // only a router that takes the group for sparse or bidirectional sends one
		return "shared-tree-in-dense-range"
	case !m.env.Family.IsRoot(source):
		return badSource
	case l.Bars(h.Group):
		return ""
	}
	f := m.flow(h.Group, source)
	if !h.Join { // one that is overheard may have overtaken the first packet
		f, _ = m.ensure(h.Group, source)
	}
	if f == nil {
		return ""
	}
	defer f.update()
	switch {
	case h.ForUs && h.Join:
		f.branch(l).hearJoin(h.From)
		f.branch(l).rejoin(h.From)
	case h.ForUs:
		f.branch(l).addressed(h.From)
		f.branch(l).prune(h.From, h.HoldTime)
	case l != f.root.Link:
	case !h.Join:
		f.objectWithin(h.Override)
	case h.Upstream == f.toward.addr:
		f.override.Stop()
	}
	return ""
}

func (m *dense) HearAssert(h assert.Heard) string {
	h.RPT = protocol.IsInfinite(h.Metric) // otherwise the bit is ignored (section 4.7.7)
	return m.withFlow(h.Group, h.Source, func(f *flow) string {
		f.branch(h.Link).hearClaim(h.Claim, assert.Time)
		f.update()
		return ""
	})
}

func (m *dense) Receive(e protocol.Envelope, message wire.Message) string {
	switch message := message.(type) {
	case *wire.StateRefresh:
		if m.settings().StateRefresh > 0 {
			return m.withFlow(message.Group, message.Source, func(f *flow) string {
				return f.hearRefresh(e.Link, assert.Claim{Metric: message.Metric, Addr: e.From}, message)
			})
		}
	case *wire.Graft:
		return m.receiveGraft(e, message)
	}
	return protocol.NotMine
}

// withFlow leaves it to the engine to count a refusal by a limit.
func (m *dense) withFlow(group, source netip.Addr, handle func(*flow) string) string {
	if !m.env.Family.IsRoot(source) {
		return badSource
	}
	if f, _ := m.ensure(group, source); f != nil {
		return handle(f)
	}
	return ""
}

// receiveGraft acknowledges the entries that it has taken. The others are asked for again.
func (m *dense) receiveGraft(e protocol.Envelope, g *wire.Graft) (drop string) {
	if !g.Ack && !e.Link.Owns(g.Body.Upstream) {
		return "wrong-upstream"
	}
	sender := peer{e.Link, e.From}
	for _, set := range g.Body.Groups {
		group := set.Group.Addr()
		for _, source := range set.Joins {
			switch f := m.flow(group, source.Addr); {
			case !set.Group.IsSingleIP() || !m.owns(group):
				drop = cmp.Or(drop, "not-dense")
			case e.Link.Bars(group):
				drop = cmp.Or(drop, "boundary")
			case !m.env.Family.IsRoot(source.Addr):
				drop = cmp.Or(drop, badSource)
			case !g.Ack:
				m.graftOnto(sender, group, source.Addr)
			case f != nil && f.toward == sender:
				f.acknowledged()
				f.update()
			}
		}
	}
	return drop
}

func (m *dense) graftOnto(sender peer, group, source netip.Addr) {
	f, isNew := m.ensure(group, source)
	if f == nil {
		return
	}
	if isNew {
		f.state = pruned // the router above may remember a Prune that this one has forgotten
	}
	b := f.branch(sender.link)
	b.addressed(sender.addr)
	b.rejoin(sender.addr)
	m.outbox.add(f, sender, graftAck, 0)
	f.update()
}
