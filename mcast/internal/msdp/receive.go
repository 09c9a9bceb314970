package msdp

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

const (
	inbound, outbound = fib.In, fib.Out

	// maxRPs bounds the entries that one peer holds of one source, which are searched one by one.
	maxRPs = 16
	// overdue is after how long an entry's peer has missed an advertisement.
	overdue = advertisementPeriod + 15*time.Second
)

// receiveSourceActive is the event "Source-Active TLV received" (section 11.3).
func (m *Speaker) receiveSourceActive(p *peer, sa sourceActive) {
	wrongPeer, rpfPeer := m.checkRPF(p, sa.rp)
	var last *entry
	for _, c := range sa.entries {
		reason := m.barrier(p, inbound, c)
		if last = nil; reason == "" {
			if reason = wrongPeer; reason == "" {
				last, reason = m.learn(p, sa.rp, c)
			}
		}
		if reason != "" {
			m.refuse(refused{c, p.Address}, refusal{reason: reason, rp: sa.rp, rpfPeer: rpfPeer})
		}
	}
	if len(sa.data) > 0 && last != nil {
		m.receiveData(p, last, sa.packet())
	}
}

// barrier returns why a channel's SAs may not come from a peer or go to it, or "" (section 7).
func (m *Speaker) barrier(p *peer, d fib.Direction, c channel) string {
	denies := func(rules fib.Rules) bool {
		at := rules.Match(d, c.source, c.group)
		return at >= 0 && !rules[at].Allow
	}
	switch {
	case !m.env.Family.IsRoot(c.source) || c.source.IsLinkLocalUnicast() || !groupaddr.IsRoutable(c.group):
		return status.SABadEntry
	case m.env.Ranges.IsSSM(c.group): // RFC 4608, section 2.2
		return status.SASourceSpecific
	case denies(p.Filter):
		return status.SAFiltered
	}
	if l := m.env.LinkToward(p.Address); l != nil && denies(l.Rules) {
		return protocol.Boundary
	}
	return ""
}

// learn caches or refreshes an accepted entry, or returns the reason why there is no room.
func (m *Speaker) learn(p *peer, rp netip.Addr, c channel) (_ *entry, drop string) {
	s := m.find(c)
	e := s.of(rp)
	switch hasRoom := p.cached < p.Limit; {
	case e == nil && (!hasRoom || s.heldOf(p) == maxRPs):
		p.overLimit++
		m.env.Warn("an MSDP peer has reached its sa-limit; refusing more", "peer", p.Address, "limit", p.Limit)
		return nil, status.SALimit
	case e == nil:
		e = m.add(c, rp, p)
	case e.from == p:
	case hasRoom && e.yieldsTo(p):
		e.heldBy(p)
	default:
		return e, ""
	}
	e.expiry.Set(statePeriod)
	m.rendezvous().SetRemote(c.source, c.group, true)
	return e, ""
}

func (s *active) heldOf(p *peer) (n int) {
	if s != nil {
		for _, e := range s.entries {
			if e.from == p {
				n++
			}
		}
	}
	return n
}

// yieldsTo decides between two peers whose SAs are both accepted, as when two members of a mesh group have
// one outside peer. Only the holder refreshes the entry, or those two would keep each other's for ever. And
// a peer that has passed peer-RPF comes first, or each might leave the rest of the group to the other.
func (e *entry) yieldsTo(p *peer) bool {
	return p.MeshGroup == "" || p.Address == e.rp || e.from.session == nil || e.expiry.Remaining() < statePeriod-overdue
}

// refused and refusal are what "phloem explain" keeps of an entry that was dropped.
type refused struct {
	channel
	peer netip.Addr
}

type refusal struct {
	reason      string
	rp, rpfPeer netip.Addr
	at          time.Duration
}

func (m *Speaker) refuse(key refused, why refusal) {
	m.count("dropped", why.reason)
	if why.reason == status.SABadEntry || why.reason == ownSA {
		return
	}
	record := m.refusals.At(key)
	if record.reason != why.reason {
		m.env.Tell(status.Event{Kind: status.Refused, Group: key.group, Source: key.source, Peer: key.peer, Root: why.rp, Reason: why.reason})
	}
	why.at = m.env.Timers.Now()
	*record = why
}
