package anycast

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	// copyTime is how long a source's packets go to a member that does not answer.
	copyTime = 5 * time.Second
	// A Register with data after a pause of this length is not one that was on its way when the first hop was stopped.
	pause = time.Second
)

// A source is one that the members have been told of. Sparse mode's limit bounds their number.
type source struct {
	addr, group, rp netip.Addr
	// Until copyUntil, every packet is passed on while any of the members in waiting has not said stop.
	waiting   []*member
	copyUntil time.Duration
	// The times at which it was last heard of, its last packet was, and the members were told of it.
	heardAt, packetAt, toldAt time.Duration
}

// SourceHeard copies only what was sent to the anycast address, and the copies go to others. So
// they cannot circle, however the sets differ.
func (a *anycast) SourceHeard(r protocol.Registration, packet []byte) (wantsPackets bool) {
	var others []*member
	for _, m := range a.members {
		if m.active && m.rp == r.RP && m.addr != r.From && !r.Relayed {
			others = append(others, m)
		}
	}
	if len(others) == 0 {
		return false
	}
	now := a.env.Timers.Now()
	s, isNew := a.ensure(r)
	if s.rp, s.heardAt = r.RP, now; packet != nil {
		if isNew || s.copyUntil == 0 || now-s.packetAt >= pause && !s.isCopied(now) {
			s.waiting, s.copyUntil = others, now+copyTime
		}
		s.packetAt = now
	}
	switch {
	case packet != nil && s.isCopied(now):
		for _, m := range others {
			m.register(ipheader.TOS(packet), r.TTL, &wire.Register{Packet: packet})
		}
		s.toldAt = now
	case r.Probe || isNew || now-s.toldAt >= a.env.Sparse.RegisterSuppression: // as when this RP never stops the first hop
		for _, m := range others {
			m.register(protocol.ControlTOS, r.TTL, wire.NullRegister(s.addr, s.group))
		}
		s.toldAt = now
	}
	return s.isCopied(now)
}

func (s *source) isCopied(now time.Duration) bool {
	return now < s.copyUntil && slices.ContainsFunc(s.waiting, func(m *member) bool { return m.active })
}

func (a *anycast) ensure(r protocol.Registration) (s *source, isNew bool) {
	if a.groups.Get(r.Group) == nil {
		a.groups.Put(r.Group, &ordered.Map[*source]{})
	}
	if s = a.groups.Get(r.Group).Get(r.Source); s != nil {
		return s, false
	}
	s = &source{addr: r.Source, group: r.Group}
	a.groups.Get(r.Group).Put(r.Source, s)
	return s, true
}

func (a *anycast) SourceGone(addr, group netip.Addr) {
	if sources := a.groups.Get(group); sources.Delete(addr) != 0 && sources.Len() == 0 {
		a.groups.Delete(group)
	}
}

func (a *anycast) stopCopies(m *member, stop *wire.RegisterStop) {
	release := func(s *source) {
		s.waiting = slices.DeleteFunc(slices.Clone(s.waiting), func(other *member) bool { return other == m })
	}
	if sources := a.groups.Get(stop.Group); !stop.Source.IsValid() {
		sources.Sweep(a.env.Timers, nil, release)
	} else if s := sources.Get(stop.Source); s != nil {
		release(s)
	}
}

// repeatSources finds those that were active before a set was.
func (a *anycast) repeatSources() {
	if mode := protocol.Find[protocol.Rendezvous](a.env.Protocols); mode != nil {
		mode.RepeatSources()
	}
}

// tellOfSources leaves out those that have since registered with another member.
func (a *anycast) tellOfSources(m *member) {
	a.groups.Sweep(a.env.Timers, m, func(sources *ordered.Map[*source]) {
		sources.Sweep(a.env.Timers, m, func(s *source) {
			if m.active && s.rp == m.rp && a.env.Timers.Now()-s.heardAt < register.StoppedKeepalive(a.env) {
				m.register(protocol.ControlTOS, 0, wire.NullRegister(s.addr, s.group))
			}
		})
	})
}
