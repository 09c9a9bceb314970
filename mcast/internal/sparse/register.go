package sparse

import (
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

type registerState string

// The states of RFC 7761, figure 1.
const (
	noRegister  registerState = ""
	registering registerState = "join"
	stopped     registerState = "prune"
	probing     registerState = "join-pending"
)

// register is the first hop's machine for one source.
type register struct {
	state registerState
	timer timers.Timer // the Register-Stop Timer
}

// probeTime is Register_Probe_Time. It must be under half the suppression time.
func (m *sparse) probeTime() time.Duration {
	return min(5*time.Second, m.env.Sparse.RegisterSuppression/4)
}

// couldRegister is CouldRegister(S,G). An RP has no need to tell itself.
func (s *source) couldRegister() bool {
	return s.root.direct() && s.group.mode.isDR[s.root.link] && s.keepalive.Running() && !s.group.rp.own
}

func (s *source) reviewRegister() {
	switch r := &s.register; {
	case !s.couldRegister():
		r.state = noRegister
		r.timer.Stop()
	case r.state == noRegister:
		r.state = registering
	}
}

func (s *source) rpChanged() {
	s.register.state = noRegister // and so Join at the next update
	s.register.timer.Stop()
}

func (s *source) registerTimerExpired() {
	r, m := &s.register, s.group.mode
	if r.state == stopped {
		r.state = probing
		r.timer.Set(m.probeTime())
		m.env.Unicast(s.root.link.Addr, s.group.rp.addr, mode.ControlTOS, wire.NullRegister(s.addr, s.group.addr))
	} else {
		r.state = registering
	}
	s.update()
}

// sendRegister gives the Register the packet's own DSCP and ECN bits.
func (s *source) sendRegister(packet []byte) {
	s.group.mode.env.Unicast(s.root.link.Addr, s.group.rp.addr, packet[1], &wire.Register{Packet: packet})
}

func (m *sparse) receiveRegisterStop(e mode.Envelope, message *wire.RegisterStop) string {
	if e.From != e.Mapping.RP {
		return "wrong-rp"
	}
	g := m.groups[message.Group]
	switch {
	case g == nil:
	case !message.Source.IsValid():
		for _, s := range inOrder(g.sources) {
			s.stopRegistering()
		}
	case g.sources[message.Source] != nil:
		g.sources[message.Source].stopRegistering()
	}
	return ""
}

func (s *source) stopRegistering() {
	r, m := &s.register, s.group.mode
	if r.state != registering && r.state != probing {
		return
	}
	suppression := m.env.Sparse.RegisterSuppression
	wait := m.env.Dice.Between(suppression/2, suppression*3/2) - m.probeTime()
	if m.env.Unsettled() {
		// A new RP may have said stop only because it has yet to hear that it
		// is the RP, so ask again soon.
		wait = min(wait, time.Second)
	}
	r.state = stopped
	r.timer.Set(wait)
	s.update()
}

// receiveRegister is packet_arrives_on_rp_tunnel (section 4.4.2). The engine
// answers with a Register-Stop where this router is not the RP.
func (m *sparse) receiveRegister(e mode.Envelope, message *wire.Register) string {
	if e.To != e.Mapping.RP {
		return mode.NotMine
	}
	var packet []byte
	var drop fib.Drop
	if !message.Null {
		// A packet whose TTL ends here still shows that its source is alive.
		if packet, drop = fib.Hop(slices.Clone(message.Packet)); drop != 0 && drop != fib.TTLExpired {
			return "bad-payload"
		}
	}
	source, addr := message.Addresses()
	s := m.ensureGroup(addr, e.Mapping.RP).ensureSource(source)
	defer s.update()

	switches := !m.env.Sparse.NeverSwitch
	period := m.env.Sparse.Keepalive
	if s.spt || switches && len(s.inheritedOlist()) == 0 {
		m.env.Unicast(e.To, e.From, mode.ControlTOS, &wire.RegisterStop{Group: addr, Source: source})
		period = max(period, 3*m.env.Sparse.RegisterSuppression+m.probeTime())
	}
	if s.spt || switches {
		s.keepAlive(period)
	} else {
		s.linger.Set(period)
	}
	if drop != 0 {
		return drop.String()
	}
	s.settle()
	if from, _ := s.inUse(); from == s.group.rp && !message.Null {
		keepCongestionMark(packet, e.TOS)
		finishChecksum(packet)
		s.forwardFromRP(packet)
	}
	return ""
}
