package msdp

import (
	"container/list"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// statePeriod is SG-State-Period (section 5.3). It is also ample for the first hops of a dead RP's sources to probe another.
const statePeriod = 210 * time.Second

type group struct{ sources ordered.Map[*active] }

// An active is a channel that some RP has announced.
type active struct {
	channel
	// entries has one for each such RP, the oldest first.
	entries []*entry
	// delivery is the entry whose data goes to this router's members.
	delivery turn[*entry]
}

// An entry is one RP's announcement of a source.
type entry struct {
	*active
	// rp and from are zero if this router is the RP.
	rp   netip.Addr
	from *peer

	created, advertised time.Duration
	place               *list.Element // in the Speaker's order
	expiry              timers.Timer
	// carrier is the peer whose copy of the data counts.
	carrier turn[*peer]
	// These bound the encapsulation of a source of this router's own, from its first packet on.
	packetsLeft       int
	encapsulatesUntil time.Duration
}

// find returns nil for a channel that has no entry.
func (m *Speaker) find(c channel) *active {
	if g := m.groups.Get(c.group); g != nil {
		return g.sources.Get(c.source)
	}
	return nil
}

// of takes the zero Addr for this router. The source may be nil.
func (s *active) of(rp netip.Addr) *entry {
	if s != nil {
		if i := slices.IndexFunc(s.entries, func(e *entry) bool { return e.rp == rp }); i >= 0 {
			return s.entries[i]
		}
	}
	return nil
}

func (s *active) isRemote() bool {
	return slices.ContainsFunc(s.entries, func(e *entry) bool { return e.from != nil })
}

// add makes an entry, and has it advertised.
func (m *Speaker) add(c channel, rp netip.Addr, from *peer) *entry {
	s := m.find(c)
	if s == nil {
		if m.groups.Get(c.group) == nil {
			m.groups.Put(c.group, &group{})
		}
		s = &active{channel: c}
		m.groups.Get(c.group).sources.Put(c.source, s)
	}
	e := &entry{active: s, rp: rp, created: m.env.Timers.Now()}
	e.expiry.Init(m.env.Timers, func() { m.remove(e, "it was not refreshed") })
	e.heldBy(from)
	s.entries = append(s.entries, e)
	m.enqueue(e)
	m.tell(status.SAAdded, e, "its RP announces it")
	return e
}

// heldBy moves the entry to a peer's account, or with nil to none.
func (e *entry) heldBy(p *peer) {
	if e.from != nil {
		e.from.cached--
	}
	if e.from = p; p != nil {
		p.cached++
	}
}

func (m *Speaker) remove(e *entry, reason string) {
	m.tell(status.SARemoved, e, reason)
	s, wasRemote := e.active, e.from != nil
	m.dequeue(e)
	e.expiry.Stop()
	e.heldBy(nil)
	if s.entries = slices.DeleteFunc(s.entries, func(other *entry) bool { return other == e }); len(s.entries) == 0 {
		g := m.groups.Get(s.group)
		if g.sources.Delete(s.source); g.sources.Len() == 0 {
			m.groups.Delete(s.group)
		}
	}
	if wasRemote && !s.isRemote() {
		m.rendezvous().SetRemote(s.source, s.group, false)
	}
}

// removeIfBarred follows a change of the settings or the ranges.
func (m *Speaker) removeIfBarred(e *entry) (removed bool) {
	switch {
	case e.place == nil:
	case len(m.peers) == 0, e.from != nil && e.from.removed:
		m.remove(e, "its peer was removed from the configuration")
	case m.env.Ranges.IsSSM(e.group):
		m.remove(e, "the group is now source-specific")
	case e.from != nil && m.barrier(e.from, inbound, e.channel) != "":
		m.remove(e, "a filter now denies it")
	}
	return e.place == nil
}

func (m *Speaker) tell(kind string, e *entry, reason string) {
	event := status.Event{Kind: kind, Group: e.group, Source: e.source, Root: e.rp, Reason: reason}
	if e.from != nil {
		event.Peer = e.from.Address
	}
	m.env.Tell(event)
}

// InterestChanged joins the cached sources of a group that has gained its first member (section 3).
func (m *Speaker) InterestChanged(addr netip.Addr, wanted bool) {
	if !wanted || m.groups.Get(addr) == nil {
		return
	}
	var later timers.Timer // sparse mode is in the middle of an update
	later.Init(m.env.Timers, func() {
		if g := m.groups.Get(addr); g != nil {
			g.sources.Sweep(m.env.Timers, "join", func(s *active) {
				if s.isRemote() {
					m.rendezvous().SetRemote(s.source, s.group, true)
				}
			})
		}
	})
	later.Set(0)
}
