package bgp

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"time"
)

// GoBGP waits one to two seconds before its first connection, whatever it is
// told. The first attempts are therefore made here and handed to it as if it
// had accepted them. Its own attempts go on behind these.
//
// It also has no collision detection: when two connections cross, each end may
// keep a different one and both die. So the higher address gets a head start.
const (
	headStart   = 60 * time.Millisecond
	dialTimeout = 250 * time.Millisecond
	dialTries   = 5 // outlasts a lost ARP request
	// The wait doubles from minBackoff with each failed session.
	minBackoff = 5 * time.Millisecond
	maxBackoff = time.Second
)

func (s *Speaker) startDialing(n *session) {
	ctx, cancel := context.WithCancel(s.ctx)
	n.stopDialing = cancel
	if s.accepted == nil {
		return
	}
	var wait time.Duration
	if n.failures > 0 {
		wait = min(minBackoff<<n.failures, maxBackoff)
	}
	// Those who help with a restart do not dial.
	if (!s.restarting || n.failures > 0) && cmp.Or(n.added.local, s.routerID).Less(n.Address) {
		wait += headStart
	}
	dialer := &net.Dialer{Timeout: dialTimeout}
	if n.added.distant && n.added.local.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(n.added.local, 0))
	}
	go dial(ctx, dialer, netip.AddrPortFrom(n.Address, port), wait, s.accepted)
}

func dial(ctx context.Context, dialer *net.Dialer, to netip.AddrPort, wait time.Duration, queue chan<- *net.TCPConn) {
	for range dialTries {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		conn, err := dialer.DialContext(ctx, "tcp4", to.String())
		if err != nil {
			wait = 2 * headStart
			continue
		}
		select {
		case queue <- conn.(*net.TCPConn):
		default:
			_ = conn.Close()
		}
		return
	}
}
