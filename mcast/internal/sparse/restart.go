package sparse

import (
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/register"
)

// An RP that restarts has forgotten its sources, and their first hops stay stopped until their
// next probe. Nothing on the wire can ask for that sooner. So the RP finds them by the source
// trees that its predecessor joined, which still bring it their packets.

// canRecoverSources reports whether this router is an RP that joins sources.
func (g *group) canRecoverSources() bool { return g.rp.own && !g.mode.env.Sparse.NeverSwitch }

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
	return l.Relearning() && l != s.root.link && s.upstream.Joined() && s.branches.at(l).isJoined()
}
