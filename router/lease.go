package router

import (
	"errors"
	"sync"
	"time"

	"github.com/phloem-router/phloem/router/internal/bfd"
	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/dataplane"
)

const (
	// maxLease is how long forwarding outlives a router that has died.
	maxLease = 10 * time.Second
	// leaseMargin ends the lease that much before a neighbour gives up on us.
	leaseMargin = 500 * time.Millisecond
	// renewals in each lease leave nearly all of it to a successor.
	renewals = 10
	// catchUp is how long a router that has let its lease run out listens before it
	// forwards again. Another may have become forwarder, and will say so.
	catchUp = 300 * time.Millisecond
	// stall is a halt meanwhile that makes it begin again.
	stall = 2 * time.Second
)

// A lease is the data plane's leave to forward.
type lease struct {
	end     time.Duration // zero while there is none
	renewAt time.Duration
	lapsed  bool // and the router is catching up
}

// renewNow has a running lease renewed, for a change in what neighbours are told.
func (l *lease) renewNow() { l.renewBy(0) }

func (l *lease) renewBy(deadline time.Duration) {
	if l.end != 0 {
		l.renewAt = min(l.renewAt, deadline)
	}
}

// renewLease lets the data plane go on forwarding, but never for as long as the
// neighbours would wait for us. A router that crashes or hangs has therefore
// stopped forwarding by the time they elect another.
func (r *router) renewLease(engineNow time.Duration) error {
	now := r.now()
	if end := r.lease.end; end != 0 && now > end {
		r.limited.Warn("forwarding has stopped, because the router did not run in time", "late", (now - end).Round(time.Millisecond))
		r.lease = lease{renewAt: now + catchUp, lapsed: true}
		return r.grantLease(0) // in case the halt came just before the last renewal
	}
	if r.lease.lapsed && now > r.lease.renewAt+stall {
		r.lease.renewAt = now + catchUp
	}
	if engineNow < r.lease.renewAt {
		return nil
	}
	length := max(0, min(maxLease, r.engine.Trusted()-(now-engineNow)-leaseMargin))
	r.lease = lease{end: now + length, renewAt: now + length/renewals}
	defer r.saveRestartState()
	return errors.Join(r.grantLease(r.lease.end), r.prolong(now, length))
}

// grantLease also lets BFD speak for as long, so a loop that hangs is given up by the neighbours.
func (r *router) grantLease(end time.Duration) error {
	if service := r.bfd.service.Load(); service != nil {
		service.Permit(end)
	}
	return r.leaser.grant(end)
}

// A leaser gives the data plane the shorter of two leases, the loop's and BFD's. It is safe for concurrent use.
type leaser struct {
	mu              sync.Mutex
	plane           dataplane.Plane
	clock           func() time.Duration
	loopEnd, bfdEnd time.Duration
}

func (l *leaser) renew() error { return l.plane.Renew(max(0, min(l.loopEnd, l.bfdEnd)-l.clock())) }

func (l *leaser) grant(end time.Duration) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.loopEnd = end
	return l.renew()
}

// limit is BFD's grant.
func (l *leaser) limit(end time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.bfdEnd = end
	_ = l.renew() // the loop meets any failure at its own next renewal
}

func (l *leaser) isLimited() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.bfdEnd != bfd.Never
}

// move ends the lease of one plane before it starts that of another.
func (l *leaser) move(to dataplane.Plane) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	err := l.plane.Renew(0)
	l.plane = to
	return errors.Join(err, l.renew())
}

// longestLease is about how long a router with this configuration forwards after a crash.
func longestLease(c *config.Config) time.Duration {
	longest := maxLease
	for _, i := range c.Interfaces {
		longest = min(longest, i.Settings.HelloInterval*7/2)
	}
	return longest
}
