package msdp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/mcast"
)

const (
	// The wait before dialing doubles with each failure, up to ConnectRetry-Period.
	firstRetry   = 100 * time.Millisecond
	longestRetry = 30 * time.Second
	dialTimeout  = 4 * time.Second
	// checkInterval paces the look at whether a peer without a session could have one, which sends nothing.
	checkInterval = 250 * time.Millisecond
)

// A peer has one connection at a time, and is the only one to tell the engine of it.
type peer struct {
	endpoint
	router protocol.Router
	cancel context.CancelFunc
	done   chan struct{}

	linksChanged  chan struct{}
	incoming      chan net.Conn
	listenFailure atomic.Pointer[string]
	// told is what the engine has as the reason that there is no session.
	told string
}

func startPeer(r protocol.Router, e endpoint) *peer {
	ctx, cancel := context.WithCancel(context.Background())
	p := &peer{endpoint: e, router: r, cancel: cancel, done: make(chan struct{}), linksChanged: make(chan struct{}, 1), incoming: make(chan net.Conn, 1)}
	go func() {
		defer close(p.done)
		if e.dials() {
			p.keepDialing(ctx)
		} else {
			p.keepListening(ctx)
		}
	}()
	return p
}

// tell gives the engine the reason that there is no session. It is not cut short, or the engine could keep one.
func (p *peer) tell(reason string) {
	if reason != p.told {
		p.told = reason
		_ = p.router.InLoop(context.Background(), func(e *mcast.Engine) { e.CloseMSDP(p.remote, reason) }) // unless the router has stopped
	}
}

// cause leaves out the operation and the addresses.
func cause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok && !errors.Is(err, sockopt.ErrUnsigned) {
		return errno
	}
	return err
}

// obstacle returns why the system could not now carry a connection, or "". It asks by a UDP socket that is never written to.
func (p *peer) obstacle() string {
	if _, err := p.router.VRF.Egress(p.remote); err != nil {
		return err.Error()
	}
	dialer := net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(netip.AddrPortFrom(p.local, 0)), Control: p.router.VRF.Control()}
	conn, err := dialer.Dial("udp4", netip.AddrPortFrom(p.remote, port).String())
	switch {
	case err == nil:
		_ = conn.Close()
		return ""
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Sprintf("this router does not have the source address %s", p.local)
	}
	return fmt.Sprintf("the system has no route to it (%s)", cause(err))
}

func (p *peer) keepDialing(ctx context.Context) {
	for wait := time.Duration(0); p.pause(ctx, &wait); wait = min(max(2*wait, firstRetry), longestRetry) {
		conn, err := p.dial(ctx)
		switch {
		case err == nil:
			if _, wasSound := p.converse(ctx, conn); wasSound {
				wait = 0
			}
		case ctx.Err() != nil:
		case os.IsTimeout(err): // The kernel drops a segment with the wrong signature, and tells nobody.
			p.tell("it does not answer, or has another password")
		default:
			p.tell(fmt.Sprintf("cannot connect: %s", cause(err)))
		}
	}
}

// pause waits for the next attempt, and reports false if there is to be none. Once a link has changed, or an
// obstacle has gone, earlier failures say nothing and the wait starts afresh.
func (p *peer) pause(ctx context.Context, wait *time.Duration) bool {
	for due := time.Now().Add(*wait); ctx.Err() == nil; {
		step := min(time.Until(due), checkInterval)
		if obstacle := p.obstacle(); obstacle != "" {
			p.tell(obstacle)
			*wait, due, step = 0, time.Now(), checkInterval
		} else if step <= 0 {
			return true
		}
		select {
		case <-ctx.Done():
		case <-p.linksChanged:
			*wait, due = 0, time.Now()
		case <-time.After(step):
		}
	}
	return false
}

func (p *peer) dial(ctx context.Context) (net.Conn, error) {
	dialer := net.Dialer{
		Timeout: dialTimeout, LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(p.local, 0)), KeepAliveConfig: tcpKeepAlive,
		Control: p.router.VRF.Control(p.setOptions),
	}
	return dialer.DialContext(ctx, "tcp4", netip.AddrPortFrom(p.remote, port).String())
}

// offer replaces any connection that waits, with none if given nil. It has one caller at a time.
func (p *peer) offer(conn net.Conn) {
	select {
	case older := <-p.incoming:
		_ = older.Close()
	default:
	}
	if conn != nil {
		p.incoming <- conn
	}
}

func (p *peer) keepListening(ctx context.Context) {
	idle := "it has not connected"
	for {
		select {
		case <-ctx.Done():
			return
		case conn := <-p.incoming:
			for conn != nil {
				conn, _ = p.converse(ctx, conn)
				time.Sleep(firstRetry) // since each session is sent the whole cache
			}
			idle = p.told
		case <-time.After(checkInterval):
			p.tell(cmp.Or(*cmp.Or(p.listenFailure.Load(), new("")), p.obstacle(), idle))
		}
	}
}
