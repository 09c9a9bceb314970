package sparse

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// This file is an RP's part in Anycast-RP and MSDP: it tells their protocols of its own
// sources, and joins those that they have learned of.

// An activity is what an RP keeps of a source that registers with it, or whose DR it is.
type activity struct {
	protocol.Registration
	// timer ends that of a source that registers. For a local one it stands in for a DR's probes.
	timer timers.Timer
	// wanted is set while an observer has to see every packet.
	wanted bool
}

// isLocalToRP reports whether the source would be registered if this router were not its RP.
func (s *source) isLocalToRP() bool { return s.group.rp.Own && s.isFirstHop() }

// announce reports whether an observer has to see the next packet too.
func (s *source) announce(r protocol.Registration, packet []byte) (wanted bool) {
	env := s.group.mode.env
	if s.activity == nil {
		s.activity = &activity{}
		s.activity.timer.Init(env.Timers, func() {
			if s.isLocalToRP() {
				s.announce(protocol.Registration{Probe: true}, nil)
			} else {
				s.endActivity()
			}
		})
	}
	a := s.activity
	r.Source, r.Group, r.RP = s.addr, s.group.addr, s.group.rp.Addr
	if !r.From.IsValid() {
		a.Registration = r
		a.timer.Set(env.Sparse.RegisterSuppression)
	} else if !s.isLocalToRP() {
		a.Registration = r
		a.timer.Set(register.StoppedKeepalive(env))
	}
	for o := range protocol.All[protocol.SourceObserver](env.Protocols) {
		wanted = o.SourceHeard(r, packet) || wanted
	}
	return wanted
}

// announceLocal takes a packet that has come from the source's side, or nil.
func (s *source) announceLocal(packet []byte) {
	if packet != nil && s.isLocalToRP() {
		wanted := s.announce(protocol.Registration{}, packet)
		s.activity.wanted = wanted
	}
}

func (s *source) reviewActivity() {
	a := s.activity
	if a != nil && (!s.group.rp.Own || a.RP != s.group.rp.Addr || !a.From.IsValid() && !s.isLocalToRP()) {
		s.endActivity()
	}
	if s.isLocalToRP() && (s.activity == nil || s.activity.From.IsValid()) {
		s.announce(protocol.Registration{Probe: true}, nil)
	}
}

func (s *source) endActivity() {
	if s.activity == nil {
		return
	}
	s.activity.timer.Stop()
	s.activity = nil
	for o := range protocol.All[protocol.SourceObserver](s.group.mode.env.Protocols) {
		o.SourceGone(s.addr, s.group.addr)
	}
}

func (m *sparse) RepeatSources() {
	m.groups.Sweep(m.env.Timers, "repeat", func(g *group) {
		g.sources.Sweep(m.env.Timers, "repeat", func(s *source) {
			if s.activity == nil {
				return
			}
			r := s.activity.Registration
			r.Probe = true
			for o := range protocol.All[protocol.SourceObserver](m.env.Protocols) {
				o.SourceHeard(r, nil)
			}
		})
	})
}

func (g *group) reviewInterest() {
	if wanted := g.rp.Own && g.joinDesired(); wanted != g.wanted {
		g.wanted = wanted
		for o := range protocol.All[protocol.InterestObserver](g.mode.env.Protocols) {
			o.InterestChanged(g.addr, wanted)
		}
	}
}

// caughtUp returns a group, or nil, once it and a source have had the visits that they are due.
func (m *sparse) caughtUp(group, source netip.Addr) *group {
	mapping, _ := m.env.Ranges.Lookup(group)
	m.env.Timers.CatchUp(mapping.RP, group, source)
	return m.groups.Get(group)
}

func (m *sparse) Wants(group netip.Addr) bool {
	g := m.caughtUp(group, netip.Addr{})
	return g != nil && g.wanted
}

func (m *sparse) SetRemote(source, group netip.Addr, active bool) {
	g := m.caughtUp(group, source)
	if g == nil {
		return
	}
	if active && g.wanted && m.admits(group, source) {
		g.ensureSource(source)
	}
	if s := g.sources.Get(source); s != nil && s.remote != active {
		s.remote = active
		s.Update()
	}
}

func (m *sparse) ForwardRemote(source, group netip.Addr, packet []byte) {
	g := m.caughtUp(group, source)
	if g == nil || g.sources.Get(source) == nil {
		return
	}
	s, wrapped := g.sources.Get(source), &wire.Register{Packet: packet}
	if from, to := wrapped.Addresses(); !s.remote || from != source || to != group {
		return
	}
	// A source that registers here too has its packets sent down from those.
	if from, _ := s.inUse(); from == g.rp && s.activity == nil {
		if packet, drop := register.Unwrap(wrapped, 0); drop == 0 {
			s.forwardFromRP(packet)
			s.Update()
		}
	}
}
