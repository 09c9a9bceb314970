package sparse

import "github.com/phloem-router/phloem/mcast/internal/timers"

// A hold joins a source at the winner of an Assert that has taken it off the
// shared tree on the link to the RP, although this router does not switch.
//
// By RFC 7761 such a router sends no Join, and lives on another's. But that Join
// may exist only because the shared tree was asking for the source. The winner
// then withdraws, the shared tree resumes, and so on every few seconds.
type hold struct {
	needed bool
	// alive runs while the source sends. The Join would otherwise keep the
	// Assert, and the Assert the Join, for as long as the group has members.
	alive timers.Timer
}

func (s *source) reviewHold() {
	was := s.hold.needed
	// A winner with a penalty lives on no Join, and ours would make it seem to be chosen by a route.
	contest := &s.branches.at(s.group.rp.link).assert
	s.hold.needed = !s.joined && !s.root.direct() && contest.Lost() && !contest.LostToPenalized() && len(s.sharedOlist()) > 0
	if !s.hold.needed {
		s.hold.alive.Stop()
	} else if !was {
		s.renewHold()
	}
}

func (s *source) renewHold() {
	keepalive := s.group.mode.env.Sparse.Keepalive
	s.quiet.Set(keepalive / 4)
	s.hold.alive.Set(keepalive + keepalive/4)
}

// steer sends the source's Joins to RPF'(S,G), or to the winner that is held.
func (s *source) steer() {
	routed, rpf := s.root.neighbor(), s.rpf()
	if s.hold.alive.Running() {
		routed, rpf = s.group.rp.neighbor(), s.sharedRPF()
	}
	s.upstream.Steer(s.joined || s.hold.alive.Running(), routed, rpf, s.group.mode.env.Dice)
}
