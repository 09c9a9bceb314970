package linkmap

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// News is greeted so many times more, at this interval.
const repeats, repeatInterval = 3, time.Second

// A port is a link with its peers: the PIM neighbours that greet.
type port struct {
	*protocol.Link
	m     *Map
	peers map[netip.Addr]*peer

	session  uint32
	repeats  int
	greeting timers.Timer
	flooder
}

type peer struct {
	packet.Greeting
	addr     netip.Addr
	liveness timers.Timer
	// lacks holds the records whose present version the peer has not acknowledged.
	lacks map[packet.Key]bool
}

func (m *Map) newPort(l *protocol.Link) *port {
	p := &port{Link: l, m: m, peers: map[netip.Addr]*peer{}, session: m.Env.Dice.Uint32()}
	p.due = map[packet.Key]bool{}
	p.sending.InitPriority(m.Env.Timers, p.sendDue)
	p.resending.InitPriority(m.Env.Timers, p.resend)
	p.greeting.InitPriority(m.Env.Timers, func() {
		p.greet(neighbor.HoldTime(p.HelloInterval))
		if p.greeting.Set(p.HelloInterval); p.repeats > 0 {
			p.repeats--
			p.greeting.Lower(repeatInterval)
		}
	})
	return p
}

func (p *port) stop() {
	p.greeting.Stop()
	p.sending.Stop()
	p.resending.Stop()
	for _, each := range p.peers {
		each.liveness.Stop()
	}
}

func (p *port) greet(hold time.Duration) {
	if p.Neighbors.Len() > 0 && p.m.id.IsValid() {
		packet.Send(p.m.Env, p.Link, packet.Greeting{Router: p.m.id, Session: p.session, Hold: hold})
	}
}

func (p *port) greetSoon() {
	if !p.Loopback {
		p.repeats = repeats
		p.greeting.Lower(0)
	}
}

// newSession has the peers repeat all that they have told us.
func (p *port) newSession() {
	p.session++
	p.greetSoon()
}

// IsPeer reports whether an address is that of a Nimpim router on a link.
func (m *Map) IsPeer(l *protocol.Link, addr netip.Addr) bool {
	return m.ports.Get(l.Index).peers[addr] != nil
}

// Peers counts the Nimpim routers on a link.
func (m *Map) Peers(l *protocol.Link) int { return len(m.ports.Get(l.Index).peers) }

// NeighborChanged keeps a router that has restarted on the map, since its data plane may
// still be forwarding.
func (m *Map) NeighborChanged(l *protocol.Link, news protocol.NeighborNews) {
	switch p := m.ports.Get(l.Index); news.Event {
	case neighbor.Up:
		p.greetSoon()
	case neighbor.Restarted:
		p.newSession()
	case neighbor.Down:
		p.lose(news.Addr)
	}
}

// HearGreeting takes one from a PIM neighbour.
func (m *Map) HearGreeting(l *protocol.Link, from netip.Addr, g packet.Greeting) (drop string) {
	p := m.ports.Get(l.Index)
	if g.Hold == 0 {
		p.lose(from)
		return ""
	}
	known, isOld := p.peers[from]
	if !isOld {
		if len(p.peers) >= packet.MaxPeers {
			m.Env.Warn("ignoring a Nimpim router, as its link has too many", "interface", l.Name, "neighbor", from, "limit", packet.MaxPeers)
			return "peer-limit"
		}
		known = &peer{addr: from, lacks: map[packet.Key]bool{}}
		known.liveness.InitPriority(m.Env.Timers, func() { p.lose(from) })
		p.peers[from] = known
		if p.greetSoon(); !m.hasMet {
			m.hasMet = true
			m.renewing.Set(renewalDelay)
		}
	}
	before := known.Greeting
	known.Greeting = g
	known.liveness.Set(g.Hold)
	if g.Router != before.Router {
		m.announcing.Lower(gather)
	}
	if !isOld || g.Session != before.Session {
		for key := range m.records {
			p.queue(known, key)
		}
		m.Met(l)
	}
	return ""
}

func (p *port) lose(addr netip.Addr) {
	if lost := p.peers[addr]; lost != nil {
		lost.liveness.Stop()
		delete(p.peers, addr)
		p.newSession() // in case it has not lost us
		p.m.announcing.Lower(gather)
		p.m.Lost(p.Link, addr)
	}
}
