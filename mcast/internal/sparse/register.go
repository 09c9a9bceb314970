package sparse

import (
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/register"
)

// isFirstHop is CouldRegister(S,G). A route with no next hop is not enough to make a source local (section 6.2).
func (s *source) isFirstHop() bool {
	return s.root.Direct() && s.root.Link.IsLocal(s.addr) && s.group.mode.isDR[s.root.Link] && s.keepalive.Running()
}

func (s *source) reviewRegister() {
	if s.isFirstHop() && !s.group.rp.Own {
		s.register.Enable(s.root.Link, s.group.rp.Addr)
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
	observed := s.announce(h.Registration, h.Packet) && h.HasData
	// Another RP passes Registers on for only so long.
	switches, period := !m.env.Sparse.NeverSwitch || h.Relayed, m.env.Sparse.Keepalive
	if s.spt || switches && len(s.inheritedOlist()) == 0 {
		if !observed {
			h.Stop()
		}
		period = register.StoppedKeepalive(m.env)
	}
	if s.spt || switches {
		s.keepAlive(period)
	} else {
		s.linger.Set(period)
	}
	s.settle()
	if from, out := s.inUse(); from == s.group.rp && h.HasData {
		if s.forwardFromRP(h.Packet); len(out) > 0 && !s.merger.Diverts() && !observed {
			h.Offload = from.Tree
		}
	}
	return ""
}

// An RP that restarts has forgotten its sources, and their first hops stay stopped until their
// next probe. Nothing on the wire can ask for that sooner. So the RP finds them by the source
// trees that its predecessor joined, which still bring it their packets.

// canRecoverSources reports whether this router is an RP that joins sources.
func (g *group) canRecoverSources() bool { return g.rp.Own && !g.mode.env.Sparse.NeverSwitch }

// recoversSources reports whether it is new enough to be looking for them.
func (g *group) recoversSources() bool {
	env := g.mode.env
	return g.canRecoverSources() && env.Timers.Now() < 2*env.Sparse.RegisterSuppression
}

// isRecoverable reports whether a native packet, or an (S,G,rpt) Prune, counts as a Register.
func (s *source) isRecoverable() bool {
	return s.group.recoversSources() && register.WouldAccept(s.group.mode.env, s.addr)
}

// Stop leaves an RP's (S,G) Joins to its successor, or else to expire.
func (m *sparse) Stop() {
	for g := range m.groups.All() {
		for s := range g.sources.All() {
			if g.canRecoverSources() && s.keepalive.Running() {
				s.upstream.Abandon()
			}
		}
	}
}

// wasWinnerOn reports whether an AssertCancel is taken for the challenge of routers that had lost to
// our predecessor. That had the SPT bit, and no packet can set ours while its data plane forwards.
func (s *source) wasWinnerOn(l *protocol.Link) bool {
	return l.Relearning() && l != s.root.Link && s.upstream.Joined() && s.branches.at(l).isJoined()
}
