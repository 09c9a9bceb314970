package bgp

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"time"
)

// A new session gets a few quick attempts, and after them one every second or two.
//
// GoBGP has no collision detection: when two connections cross, each end may keep a
// different one and both die. So the higher address gets a head start, and the later
// attempts come at random.
const (
	headStart    = 60 * time.Millisecond
	quickTimeout = 250 * time.Millisecond
	quickTries   = 5 // outlasts a lost ARP request
	// The wait doubles from minBackoff with each failed session.
	minBackoff = 5 * time.Millisecond
	maxBackoff = time.Second

	slowInterval = time.Second
	slowTimeout  = 2 * time.Second
)

// dialNeighbor is for a session that waits for a connection.
func (s *Speaker) dialNeighbor(n *session, t *transport) {
	if t.dialed || n.failures > maxFailures {
		s.startDialing(t, 0, 0)
		return
	}
	var wait time.Duration
	if n.failures > 0 {
		wait = min(minBackoff<<n.failures, maxBackoff)
	}
	// Those who help with a restart are slow to dial.
	if (!s.restarting || n.failures > 0) && cmp.Or(n.added.local, s.routerID).Less(n.Address) {
		wait += headStart
	}
	s.startDialing(t, quickTries, wait)
}

// startDialing goes on until pauseDialing. The first of the quick attempts comes after wait.
func (s *Speaker) startDialing(t *transport, quick int, wait time.Duration) {
	if t.stopDialing != nil {
		return
	}
	ctx, cancel := context.WithCancel(t.ctx)
	t.stopDialing, t.dialed = cancel, true
	dialer := &net.Dialer{Timeout: quickTimeout, Control: s.cfg.VRF.Control(t.setOptions)}
	if t.local.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(t.local, 0))
	}
	s.relays.Go(func() {
		for warned := false; ; quick, wait = quick-1, 2*headStart {
			if quick <= 0 {
				dialer.Timeout, wait = slowTimeout, slowInterval+rand.N(slowInterval) //nolint:gosec // Only jitter.
			}
			if !sleep(ctx, wait) {
				return
			}
			switch conn, err := dialer.DialContext(ctx, "tcp", t.remote.String()); {
			case err == nil:
				quick = 0
				s.relay(t, conn)
			case quick <= 0 && t.password != "" && os.IsTimeout(err) && !warned:
				// The kernel drops a segment with the wrong signature, and tells nobody.
				s.log.Warn("a BGP neighbour does not answer; check that it has the same password", "neighbor", t.name)
				warned = true
			}
		}
	})
}

// pauseDialing leaves a connection that has been made alone.
func (t *transport) pauseDialing() {
	if t.stopDialing != nil {
		t.stopDialing()
		t.stopDialing = nil
	}
}
