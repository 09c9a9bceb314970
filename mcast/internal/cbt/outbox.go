package cbt

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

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
