package sparse

import (
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/wire"
)

// couldRegister is CouldRegister(S,G). An RP has no need to tell itself. A route with no
// next hop is not enough to make a source local (section 6.2).
func (s *source) couldRegister() bool {
	return s.root.direct() && s.root.link.IsLocal(s.addr) && s.group.mode.isDR[s.root.link] && s.keepalive.Running() && !s.group.rp.own
}

func (s *source) reviewRegister() {
	if s.couldRegister() {
		s.register.Enable(s.root.link, s.group.rp.addr)
	} else {
		s.register.Disable()
	}
}

func (m *sparse) receiveRegisterStop(e mode.Envelope, message *wire.RegisterStop) string {
	if e.From != e.Mapping.RP {
		return "wrong-rp"
	}
	g := m.groups[message.Group]
	switch {
	case g == nil:
	case !message.Source.IsValid():
		for _, s := range mode.InOrder(g.sources) {
			s.stopRegistering()
		}
	case g.sources[message.Source] != nil:
		g.sources[message.Source].stopRegistering()
	}
	return ""
}

func (s *source) stopRegistering() {
	if s.register.Stop() {
		s.Update()
	}
}

// receiveRegister is packet_arrives_on_rp_tunnel (section 4.4.2). The engine
// answers with a Register-Stop where this router is not the RP.
func (m *sparse) receiveRegister(e mode.Envelope, message *wire.Register) string {
	if e.To != e.Mapping.RP {
		return mode.NotMine
	}
	// A packet whose TTL ends here still shows that its source is alive.
	packet, drop := register.Unwrap(message, e.TOS)
	if drop != 0 && drop != fib.TTLExpired {
		return "bad-payload"
	}
	source, addr := message.Addresses()
	if !m.admits(addr, source) {
		m.env.Unicast(e.To, e.From, mode.ControlTOS, &wire.RegisterStop{Group: addr, Source: source})
		return ""
	}
	s := m.ensureGroup(addr, e.Mapping.RP).ensureSource(source)
	defer s.Update()

	switches := !m.env.Sparse.NeverSwitch
	period := m.env.Sparse.Keepalive
	if s.spt || switches && len(s.inheritedOlist()) == 0 {
		m.env.Unicast(e.To, e.From, mode.ControlTOS, &wire.RegisterStop{Group: addr, Source: source})
		period = max(period, 3*m.env.Sparse.RegisterSuppression+register.ProbeTime(m.env))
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
	if from, out := s.inUse(); from == s.group.rp && (!message.Null || e.Unwrapped) {
		if s.forwardFromRP(packet); len(out) > 0 && !s.merger.Diverts() {
			m.env.GrantPass(from.tree)
		}
	}
	return ""
}
