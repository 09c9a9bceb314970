package msdp

import (
	"net/netip"
	"time"
)

const (
	// advertisementPeriod is SA-Advertisement-Period (section 5.1).
	advertisementPeriod = 60 * time.Second
	// advertisementGap spreads the messages of entries that are due together (section 5.2).
	advertisementGap = 10 * time.Millisecond
	// maxVisits bounds the entries that one call of Next looks at.
	maxVisits = 4 * maxEntries
)

// enqueue puts an entry last in the order, where every session will come to it.
func (m *Speaker) enqueue(e *entry) {
	e.advertised, e.place = m.env.Timers.Now(), m.order.PushBack(e)
	for _, p := range m.peers {
		if s := p.session; s != nil && s.next == nil {
			s.next = e.place
			s.wake()
		}
	}
	m.advertise.Lower(advertisementPeriod)
}

func (m *Speaker) dequeue(e *entry) {
	for _, p := range m.peers {
		if s := p.session; s != nil && s.next == e.place {
			s.next = e.place.Next()
		}
	}
	m.order.Remove(e.place)
	if e.place = nil; m.order.Len() == 0 {
		m.advertise.Stop()
	}
}

// advertiseDue advertises from the cache (section 4), a message's worth at a time.
func (m *Speaker) advertiseDue() {
	for visits := 0; m.order.Len() > 0; visits++ {
		e := m.order.Front().Value.(*entry)
		if wait := e.advertised + advertisementPeriod - m.env.Timers.Now(); wait > 0 {
			m.advertise.Set(wait)
			return
		}
		if visits == maxEntries {
			m.advertise.Set(min(advertisementGap, advertisementPeriod/2*maxEntries/time.Duration(m.order.Len())))
			return
		}
		if !m.removeIfBarred(e) {
			m.dequeue(e)
			m.enqueue(e)
		}
	}
}

// mayPass reports whether the flooding rules send a peer what has come from another, or with nil is this router's own.
func (m *Speaker) mayPass(e *entry, from, to *peer) bool {
	switch {
	case from == nil:
		return true
	case from == to, from.removed, e.rp == to.Address:
		return false
	case from.MeshGroup != "":
		return from.MeshGroup != to.MeshGroup // section 10.2
	}
	return !m.env.Owns(e.rp) // which has escaped peer-RPF, and so could circle
}

// rpFor is the RP that an entry's SAs name to a peer.
func (m *Speaker) rpFor(e *entry, to *peer) netip.Addr {
	if e.from == nil || m.env.Owns(e.rp) {
		return m.originator(to)
	}
	return e.rp
}

// appendEntries moves a session on through the order, and packs neighbours that have one RP.
func (m *Speaker) appendEntries(stream []byte, p *peer) []byte {
	var sa sourceActive
	flush := func() {
		if len(sa.entries) > 0 {
			stream, sa.entries = sa.appendTo(stream), sa.entries[:0]
			m.count("sent", "source-active")
		}
	}
	for s, visits := p.session, 0; s.next != nil && visits < maxVisits; s.next, visits = s.next.Next(), visits+1 {
		e := s.next.Value.(*entry)
		if !m.mayPass(e, e.from, p) || m.barrier(p, outbound, e.channel) != "" {
			continue
		}
		rp := m.rpFor(e, p)
		if rp != sa.rp || len(sa.entries) == maxEntries {
			flush()
		}
		sa.rp, sa.entries = rp, append(sa.entries, e.channel)
	}
	flush()
	return stream
}
