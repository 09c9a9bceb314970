package nimpim

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/merge"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Section 5.3 makes the RP-Register "equivalent to the PIM-Register", so it is one. Its packet
// names the sender and the group, and its destination completes the flow-id.

func (s *source) reviewRegister() {
	if home, shared := s.flow.home, s.group.shared; home != nil && home.isDR && s.alive.Running() && !shared.isRoot {
		s.register.Enable(home.Link, shared.id.Root)
	} else {
		s.register.Disable()
	}
}

// probeRP names its sources to an RP that may have restarted. Whole Registers would repeat
// what its predecessor's data plane still forwards from their trees.
func (m *nimpim) probeRP(addrs []netip.Addr) {
	if !slices.ContainsFunc(m.env.Ranges.Active(), func(r rpmap.Mapping) bool { return slices.Contains(addrs, r.RP) }) {
		return
	}
	for _, g := range mode.InOrder(m.groups) {
		if slices.Contains(addrs, g.shared.id.Root) {
			for _, s := range mode.InOrder(g.sources) {
				s.register.Probe()
			}
		}
	}
}

func (m *nimpim) Receive(e mode.Envelope, message wire.Message) string {
	switch message := message.(type) {
	case *wire.Register:
		if e.To == e.Mapping.RP {
			return m.hearRegister(e, message)
		}
	case *wire.RegisterStop:
		if e.From != e.Mapping.RP {
			return "wrong-rp"
		}
		if g := m.groups[message.Group]; g != nil {
			if s := g.sources[message.Source]; s != nil && s.register.Stop() {
				s.update()
			}
		}
		return ""
	}
	return mode.NotMine
}

// hearRegister has the RP join the sender, and bridge the time until that tree has grown.
func (m *nimpim) hearRegister(e mode.Envelope, message *wire.Register) string {
	packet, drop := register.Unwrap(message, e.TOS)
	if drop != 0 && drop != fib.TTLExpired {
		return "bad-payload"
	}
	sender, addr := message.Addresses()
	stop := func() { m.env.Unicast(e.To, e.From, mode.ControlTOS, &wire.RegisterStop{Group: addr, Source: sender}) }
	if !m.admits(addr, sender) {
		stop()
		return ""
	}
	s, settings := m.ensureGroup(addr, e.Mapping.RP).ensureSource(sender), m.env.Sparse
	// A first hop that has been stopped is next heard of when it probes.
	s.keepAlive(max(settings.Keepalive, 3*settings.RegisterSuppression+register.ProbeTime(m.env)))
	switch out := s.sharedOutlets(); {
	case s.switched || !settings.NeverSwitch && !s.isWantedBelow():
		stop()
	case drop != 0:
		return drop.String()
	case !message.Null || e.Unwrapped:
		if s.forward(packet, merge.FromRP, out); len(out) > 0 && s.installed.Divert == 0 {
			m.env.GrantPass(s.installed.Tree)
		}
	}
	return ""
}
