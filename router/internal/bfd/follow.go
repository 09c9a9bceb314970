package bfd

import (
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// Two addresses can have only one session (RFC 5881, section 3). If another program on this host has
// that with a peer, any packet of ours could take it down. So while another has the port, a session
// listens before it sends. If the peer turns out to talk to that program, the session falls silent and
// follows what the peer sends to it. So it does when that program is seen to try for a session, which
// a peer may ignore while ours is up.

// listening outlasts two of the packets of a session that is not up.
const listening = 2500 * time.Millisecond

// following is what a session knows of another program's.
type following struct {
	// otherUntil is a little after the peer last named that program's discriminator, or the program tried for a session.
	otherUntil time.Duration
	// gaps are the latest between the peer's packets, which show the interval that the program has asked for.
	gaps     [4]time.Duration
	samples  int
	lastSeen time.Duration
}

// setPortTaken follows the coming and going of the other program.
func (t *table) setPortTaken(taken bool) {
	if taken == t.portTaken {
		return
	}
	t.portTaken = taken
	for _, s := range t.all {
		if taken && s.kind == status.BFDSingleHop && t.now < s.otherUntil {
			s.startFollowing(s.remote)
		} else if !taken && s.kind == status.BFDFollowed {
			s.stopFollowing("the other program has ended")
		}
	}
}

// yieldTo takes a packet that has left this host.
func (t *table) yieldTo(a attempt) {
	s := t.byKey[a.Key]
	if s == nil || s.mine == a.discriminator || s.state == adminDown || !t.portTaken {
		return
	}
	if s.otherUntil = t.now + 3*attemptPeriod; s.kind == status.BFDSingleHop {
		s.startFollowing(0)
	}
}

// overhear takes a packet that is not for this session, and reports whether it is another program's.
func (s *session) overhear(p packet) bool {
	if p.yours != 0 {
		s.otherUntil = max(s.otherUntil, s.table.now+listening)
	}
	if !s.table.portTaken {
		s.table.checkPort()
		return false
	}
	if s.kind == status.BFDSingleHop && s.state != adminDown && p.yours != 0 {
		s.startFollowing(p.mine)
	}
	if s.kind == status.BFDFollowed && (p.mine == s.remote || p.yours != 0 && p.state != adminDown) {
		s.follow(p)
	}
	return true
}

// startFollowing ends our own session. The peer is told so unless it has already turned that one, with the discriminator given, to the other program.
func (s *session) startFollowing(remote uint32) {
	const reason = "another program on this host has a session with the peer"
	if s.live = false; s.state == up && s.remote != remote {
		s.state, s.diagnostic = adminDown, disabled
		s.transmit(0)
	}
	s.kind, s.remote, s.samples, s.expiry = status.BFDFollowed, remote, 0, Never
	s.enter(down, noDiagnostic, reason)
}

func (s *session) stopFollowing(reason string) {
	s.forgive(reason)
	s.kind, s.remote, s.expiry = status.BFDSingleHop, 0, Never
	s.enter(down, noDiagnostic, reason)
	s.listenFirst()
}

func (s *session) listenFirst() {
	if s.table.portTaken && s.kind == status.BFDSingleHop {
		s.mute = s.table.now + listening
	}
}

func (s *session) follow(p packet) {
	now := s.table.now
	s.remote, s.remoteState = p.mine, p.state
	if p.state != up || p.has(flagPoll|flagFinal) { // the interval may change
		s.samples, s.expiry = 0, Never
	} else if s.samples++; s.samples > 1 {
		s.gaps[s.samples%len(s.gaps)] = now - s.lastSeen
	}
	switch s.lastSeen = now; {
	case p.state == adminDown, p.state == down && p.diagnostic == signaledDown && s.state == up:
		s.peerEnded(p.yours != 0)
	case p.state != up && s.state == up:
		s.enter(down, signaledDown, "the peer says that it is down")
	case s.samples > len(s.gaps):
		if s.expect(p, max(p.desiredTx, slices.Max(s.gaps[:]))); s.state != up {
			s.enter(up, noDiagnostic, "the other program's session is up")
		}
		s.live = true
	}
}
