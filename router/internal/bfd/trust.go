package bfd

import "time"

// A peer that misses this router's packets gives its roles to another. So each packet lets the router
// forward for a little less than the peer's Detection Time, and no longer.

// catchUp is how long a router that has been late keeps from forwarding, unless every peer says that it
// has noticed nothing. Meanwhile the engine meets any router that has taken its place.
const catchUp = 300 * time.Millisecond

// trust is a session's part in the lease.
type trust struct {
	// trustedUntil is Never while the peer does not wait for this router's packets.
	trustedUntil time.Duration
	// promised is when the next packet is due by the interval that was in use at the last.
	promised time.Duration
	// heldUntil follows a lapse. That causes a Poll, and asking lasts while its answer could show that the peer has
	// noticed nothing. Then confirmed is set.
	heldUntil         time.Duration
	asking, confirmed bool
}

// peersWait is the shortest that the peer's Detection Time can be.
func (s *session) peersWait() time.Duration { return time.Duration(s.link.Multiplier) * s.interval() }

// withinTrust sends a packet. The lease is shortened before a packet that shortens the peer's wait,
// and lengthened only after one has gone in time. One that the system refuses counts as lost on the link.
func (s *session) withinTrust(send func()) {
	t, until := s.table, Never
	if s.isAwaited() {
		until = t.now + s.peersWait()*15/16
	}
	if until < s.trustedUntil {
		s.trustedUntil = until
		t.shortenLease(until)
	}
	send()
	s.checkTrust(t.clock())
	s.trustedUntil = until
}

// checkTrust notices that the router has not run in time.
func (s *session) checkTrust(now time.Duration) {
	if now <= s.trustedUntil {
		return
	}
	if now >= s.heldUntil || s.confirmed {
		s.table.late(now - s.trustedUntil)
	}
	s.heldUntil, s.confirmed = now+catchUp, false
	s.asking = s.state == up && !s.Peer.IsMulticast()
	s.polling = s.asking
}

// reviewTrust follows a change of state, or of what the peer asks for.
func (s *session) reviewTrust() {
	if s.state != up {
		s.asking, s.confirmed = false, false
	}
	if !s.isAwaited() {
		s.trustedUntil = Never
	}
}

func (s *session) isAwaited() bool { return s.isPeriodic() && s.state >= initial }

func (s *session) isHeld() bool { return s.table.now < s.heldUntil && !s.confirmed }

// renewLease passes on until when all sessions let the router forward.
func (t *table) renewLease() {
	end := Never
	for _, s := range t.all {
		if end = min(end, s.trustedUntil); s.isHeld() {
			end = 0
		}
	}
	if end != t.leaseEnd {
		t.leaseEnd = end
		t.lease(end)
	}
}

func (t *table) shortenLease(end time.Duration) {
	if end < t.leaseEnd {
		t.leaseEnd = end
		t.lease(end)
	}
}
