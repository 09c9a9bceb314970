package sparse

import (
	"math"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/mode"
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
	return s.group.recoversSources() && s.group.mode.env.WouldRegister(s.addr)
}

// Stop leaves an RP's (S,G) Joins to its successor, or else to expire.
func (m *sparse) Stop() {
	for _, g := range m.groups {
		for _, s := range g.sources {
			if g.canRecoverSources() && s.keepalive.Running() {
				s.upstream.Abandon()
			}
		}
	}
}

// Trusted is without end, since neighbours watch this mode by Hellos alone.
func (*sparse) Trusted() time.Duration { return math.MaxInt64 }

// RelearningTime adds nothing to that of Joins and members.
func (*sparse) RelearningTime() time.Duration { return 0 }

// wasWinnerOn reports whether an AssertCancel is taken for the challenge of routers that had lost to
// our predecessor. That had the SPT bit, and no packet can set ours while its data plane forwards.
func (s *source) wasWinnerOn(l *mode.Link) bool {
	return l.Relearning() && l != s.root.link && s.upstream.Joined() && s.branches.at(l).isJoined()
}
