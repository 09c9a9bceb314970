package nimpim

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/merge"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// Section 5.3 makes the RP-Register "equivalent to the PIM-Register", so it is one. Its packet
// names the sender and the group, and its destination completes the flow-id.

func (s *source) reviewRegister() {
	if local, shared := s.flow.local, s.group.shared; local != nil && local.isDR && s.alive.Running() && !shared.isRoot {
		s.register.Enable(local.Link, shared.id.Root)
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
	m.groups.Sweep(m.env.Timers, nil, func(g *group) {
		if slices.Contains(addrs, g.shared.id.Root) {
			g.sources.Sweep(m.env.Timers, "probe", func(s *source) { s.register.Probe() })
		}
	})
}

// HearRegister has the RP join the sender, and bridge the time until that tree has grown.
func (m *nimpim) HearRegister(h *register.Heard) string {
	if !m.admits(h.Group, h.Source) {
		h.Stop()
		return ""
	}
	s := m.ensureGroup(h.Group, h.RP).ensureSource(h.Source)
	s.keepAlive(register.StoppedKeepalive(m.env))
	if out := s.sharedOutputs(); s.switched || !m.env.Sparse.NeverSwitch && !s.isWantedBelow() {
		h.Stop()
	} else if h.HasData {
		if s.forward(h.Packet, merge.FromRP, out); len(out) > 0 && s.installed.Divert == 0 {
			h.Offload = s.installed.Tree
		}
	}
	return ""
}
