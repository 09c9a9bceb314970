package cbt

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/merge"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	protocolIPIP = 4
	ipHeaderSize = 20
	// cacheTime is how long an aggregate's exact entry lasts before a packet has to renew it.
	cacheTime = 210 * time.Second
)

// Data does for a diverted packet what the data plane would (section 4.6), or tunnels it (section 4.11).
func (m *cbt) Data(l *protocol.Link, mapping rpmap.Mapping, u fib.Upcall) {
	p, c, s := m.ports.Get(l.Index), m.cores.Get(mapping.RP), codec.StateOf(u.Source, u.Group)
	packet, drop := fib.Hop(u.Packet)
	if p == nil || drop != 0 {
		return
	}
	pl, firstHop := c.plan(s), p.isDR() && l.IsLocal(u.Source)
	switch e := c.entries[s]; {
	case e != nil && e.watched.Running() && m.hasReturned(s, packet):
		m.pauseTunnel(passage{s, p.Index})
	case pl.onTree && (firstHop || l.Index == pl.upstream || slices.Contains(pl.children, l.Index)):
		out := slices.DeleteFunc(append(pl.out, pl.upstream), func(index int) bool { return index == 0 || index == l.Index })
		m.env.Emit(packet, out)
	case !firstHop || c.isServed(p, s) || !c.reaches(s):
	case m.hasReturned(s, packet):
		m.pauseTunnel(passage{s, p.Index})
	case !m.isPaused(passage{s, p.Index}) && !c.port.Denies(fib.Out, u.Source, u.Group, 1):
		c.tunnel(packet)
		p.election.remind()
	}
	if m.installed[keyOf(s)] == nil && m.isDiverted(c, s) {
		if e := c.admit(s); e != nil {
			e.cached.Set(cacheTime)
			e.review()
		}
	}
}

// tunnel lets the system choose the source, unless that could be link-local.
func (c *core) tunnel(packet []byte) {
	env, d := c.mode.env, protocol.Dispatch{Protocol: protocolIPIP, To: c.addr, TOS: packet[1]}
	if slices.ContainsFunc(c.port.Addresses, func(p netip.Prefix) bool { return p.Addr().IsLinkLocalUnicast() }) {
		if d.From = env.Routable(c.port.Link, c.addr); !d.From.IsValid() {
			return
		}
	}
	env.Transmit(d, tunnelled(packet))
}

// isServed reports whether another router takes a link's packets up the tree.
func (c *core) isServed(p *port, s codec.State) bool {
	return c.covering(s).marked(p, (*child).isServed)
}

type fingerprint struct {
	codec.State
	hash uint64
}

type departure struct {
	at  time.Duration
	ttl byte
}

// hasReturned recognises a packet that has passed either end of the tunnel here before, and else notes it.
// At a DR that has missed that its link is served, it would go round until the TTL was spent.
func (m *cbt) hasReturned(s codec.State, packet []byte) bool {
	now := departure{m.env.Timers.Now(), packet[8]}
	last := m.tunnelled.At(fingerprint{s, merge.Fingerprint(packet)})
	if now.ttl < last.ttl && now.at-last.at < m.upstreamExpiry() {
		return true
	}
	*last = now
	return false
}

// A passage is a sender's packets between the tunnel and a link: into the tunnel at a DR, and out of it at the core.
type passage struct {
	codec.State
	index int
}

// A pause stops a passage, since a packet has come back by that link. Another router serves it.
type pause struct {
	until, length time.Duration
	// isOver is set by the next packet that is tunnelled, at triedAt.
	isOver  bool
	triedAt time.Duration
}

// pauseTunnel pauses for twice as long if the first packets after a pause have come back.
func (m *cbt) pauseTunnel(at passage) {
	p, now := m.pauses.At(at), m.env.Timers.Now()
	switch {
	case now < p.until:
	case p.isOver && now-p.triedAt < m.HoldTime:
		*p = pause{length: min(2*p.length, m.upstreamExpiry())}
	default:
		*p = pause{length: 4 * m.gap()}
	}
	if p.until == 0 {
		p.until = now + p.length
	}
}

func (m *cbt) isPaused(at passage) bool {
	p, now := m.pauses.At(at), m.env.Timers.Now()
	if p.length > 0 && !p.isOver && now >= p.until {
		p.isOver, p.triedAt = true, now
	}
	return now < p.until
}

// isDiverted reports whether only the engine can tell what becomes of a source's packets.
func (m *cbt) isDiverted(c *core, s codec.State) bool {
	if !m.env.Ranges.Around(s.Group).RP.IsValid() && m.hasWideState() {
		return true
	}
	return slices.ContainsFunc(c.wide, func(e *entry) bool { return e.Source.IsValid() && e.forwards() && e.Group.Overlaps(s.Group) })
}

// tunnelled is the datagram inside one of RFC 2003.
type tunnelled []byte

func (tunnelled) Name() string      { return "data" }
func (t tunnelled) Marshal() []byte { return t }
func (tunnelled) CarriesData() bool { return true }

func parseTunnelled(b []byte) (protocol.Message, error) {
	if len(b) < ipHeaderSize {
		return nil, fmt.Errorf("%w: %d bytes are less than an IP header", wire.ErrTruncated, len(b))
	}
	return tunnelled(b), nil
}

// watch has the engine see a tunnelled packet if it comes back, for the loop breaker has not seen it
// leave. That takes two branches, and on one a router that may forward there beside this one.
func (c *core) watch(s codec.State, packet []byte, out []int) {
	m := c.mode
	isShared := func(index int) bool {
		p := m.ports.Get(index)
		return p.Neighbors.Len() > 1 || p.Neighbors.Len() == 1 && p.Members.Wants(s.Group.Addr())
	}
	if len(out) < 2 || !slices.ContainsFunc(out, isShared) {
		return
	}
	if e := c.admit(s); e != nil {
		m.hasReturned(s, packet)
		isNews := !e.watched.Running()
		if e.watched.Set(m.HoldTime); isNews {
			e.review()
		}
	}
}

// decapsulate sends a non-member's packet down the whole tree.
func (m *cbt) decapsulate(envelope protocol.Envelope, message protocol.Message) (drop string) {
	packet, why := register.Unwrap(&wire.Register{Packet: message.Marshal()}, envelope.TOS)
	if why != 0 {
		return why.String()
	}
	s := codec.StateOf(netip.AddrFrom4([4]byte(packet[12:])), netip.AddrFrom4([4]byte(packet[16:])))
	m.env.Timers.CatchUp(s.Group.Addr())
	switch c := m.coreOf(s); {
	case c == nil || c.addr != envelope.To:
		drop = "not-the-core"
	case envelope.Via != nil && envelope.Via.Denies(fib.In, s.Source.Addr(), s.Group.Addr(), 1):
		drop = protocol.Boundary
	default:
		out := c.plan(s).out
		c.watch(s, packet, out)
		m.env.Emit(packet, slices.DeleteFunc(out, func(index int) bool { return m.isPaused(passage{s, index}) }))
	}
	m.env.Note(protocol.Answer{Protocol: protocolIPIP, Link: envelope.Via, From: envelope.From, Group: s.Group.Addr(), Source: s.Source.Addr(), Reason: drop})
	return drop
}
