package sparse

import "github.com/phloem-router/phloem/mcast/internal/register"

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

// HearRegister is packet_arrives_on_rp_tunnel (section 4.4.2).
func (m *sparse) HearRegister(h *register.Heard) string {
	if !m.admits(h.Group, h.Source) {
		h.Stop()
		return ""
	}
	s := m.ensureGroup(h.Group, h.RP).ensureSource(h.Source)
	defer s.Update()
	switches, period := !m.env.Sparse.NeverSwitch, m.env.Sparse.Keepalive
	if s.spt || switches && len(s.inheritedOlist()) == 0 {
		h.Stop()
		period = register.StoppedKeepalive(m.env)
	}
	if s.spt || switches {
		s.keepAlive(period)
	} else {
		s.linger.Set(period)
	}
	s.settle()
	if from, out := s.inUse(); from == s.group.rp && h.HasData {
		if s.forwardFromRP(h.Packet); len(out) > 0 && !s.merger.Diverts() {
			h.Offload = from.tree
		}
	}
	return ""
}
