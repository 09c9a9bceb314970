package autorp

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// Auto-RP has no way to ask, so a router that starts would lack its mappings for up to an interval. This
// file gives it the messages that are still in force: from its neighbours, and from its predecessor.

const (
	// replaySpacing bounds what a stream of new neighbours can make the router send on one link.
	replaySpacing = time.Second
	// maxReplayed is of each type.
	maxReplayed = 64
)

type replay struct {
	router *Router
	// waiting lists the links that have a new neighbour, and recent those that have just had their replay.
	waiting, recent []int
	pause           timers.Timer
}

func (p *replay) init(r *Router) {
	p.router = r
	p.pause.Init(r.env.Timers, func() {
		waiting := p.waiting
		p.stop()
		for _, index := range waiting {
			p.greet(r.env.Links.Get(index))
		}
	})
}

func (p *replay) stop() {
	p.waiting, p.recent = nil, nil
	p.pause.Stop()
}

// NeighborChanged is that of protocol.NeighborObserver.
func (r *Router) NeighborChanged(l *protocol.Link, news protocol.NeighborNews) {
	if r.Enabled() && (news.Event == neighbor.Up || news.Event == neighbor.Restarted) {
		r.replay.greet(l)
	}
}

// greet sends each message as the router would have forwarded it, but for the hold time. The link may be nil.
func (p *replay) greet(l *protocol.Link) {
	switch {
	case l == nil, slices.Contains(p.waiting, l.Index):
	case slices.Contains(p.recent, l.Index):
		p.waiting = append(p.waiting, l.Index)
	default:
		p.recent = append(p.recent, l.Index)
		p.pause.Lower(replaySpacing)
		p.router.eachInForce(func(a arrival, m *Message) {
			if a.link != l.Index && a.ttl > 0 {
				p.router.transmit(l, a.from, a.ttl, m)
			}
		})
	}
}

// eachInForce makes messages of the tables, with what is left of each hold time.
func (r *Router) eachInForce(use func(arrival, *Message)) {
	for _, t := range []*table{&r.mappings, &r.announcements} {
		left := maxReplayed
		for s := range t.senders.All() {
			for _, m := range s.messages(t.kind) {
				if left--; left >= 0 {
					use(s.arrival, m)
				}
			}
			if left <= 0 {
				break
			}
		}
	}
}

func (s *sender) messages(t Type) (messages []*Message) {
	byHold := map[time.Duration][]RP{}
	for e := range s.rps.All() {
		if hold := e.expiry.Remaining().Truncate(time.Second); hold > 0 || !e.expiry.Running() {
			byHold[hold] = append(byHold[hold], e.RP)
		}
	}
	for _, hold := range slices.Sorted(maps.Keys(byHold)) {
		messages = append(messages, pack(t, hold, byHold[hold])...)
	}
	return messages
}

// RestartState gives the messages in force, each behind the four bytes of its sender's address.
func (r *Router) RestartState() (state [][]byte) {
	r.eachInForce(func(a arrival, m *Message) { state = append(state, append(a.from.AsSlice(), m.Marshal()...)) })
	return state
}

// Restore takes a predecessor's RestartState, and skips what it cannot read.
func (r *Router) Restore(state [][]byte) {
	const addrSize = 4
	for _, b := range state {
		if m, err := Parse(b[min(addrSize, len(b)):]); err == nil && r.Enabled() {
			r.take(arrival{from: netip.AddrFrom4([addrSize]byte(b))}, m)
		}
	}
}
