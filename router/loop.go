package router

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/rib"
)

const (
	// maxBatch bounds the packets between two flushes, so that a flood cannot
	// keep timers and links waiting.
	maxBatch = 256
	// maxLease is how long forwarding outlives a router that has died.
	maxLease = 10 * time.Second
	// leaseMargin ends the lease that much before a neighbour gives up on us.
	leaseMargin = 500 * time.Millisecond
)

// loop feeds the engine one batch of events at a time, and carries out what it
// decides.
func (r *router) loop(ctx context.Context) error {
	defer func() {
		r.engine.Stop()
		r.flush()
	}()
	wake := time.NewTimer(0)
	defer wake.Stop()

	for handle := r.followLinks; ; {
		now := r.now()
		r.engine.Advance(now)
		handle()
		deadline := r.flush()
		if r.broken != nil {
			return fmt.Errorf("updating the data plane: %w", r.broken)
		}
		if err := r.renewLease(now); err != nil {
			return err
		}
		wake.Reset(min(deadline, r.renewAt) - r.now())

		select {
		case <-ctx.Done():
			return nil
		case err := <-r.sockets.Failed():
			return fmt.Errorf("reading control packets: %w", err)
		case p := <-r.sockets.Packets():
			handle = func() { drain(p, r.sockets.Packets(), r.engine.Receive) }
		case u := <-r.plane.Upcalls():
			handle = func() { drain(u, r.plane.Upcalls(), r.engine.Upcall) }
		case <-r.links.Changed():
			handle = r.followLinks
		case <-r.rib.Changed():
			handle = r.followRoutes
		case handle = <-r.requests:
		case <-wake.C:
			handle = func() {}
		}
	}
}

// drain handles an item, and a batch of those that wait behind it.
func drain[T any](first T, queue <-chan T, handle func(T)) {
	handle(first)
	for range min(maxBatch, len(queue)) {
		handle(<-queue)
	}
}

func (r *router) followRoutes() {
	for addr, route := range r.rib.Changes() {
		r.engine.SetRoute(addr, engineRoute(route))
	}
}

// flush returns the engine's next deadline.
func (r *router) flush() time.Duration {
	out := r.engine.Flush()
	if r.broken == nil {
		if r.broken = r.plane.Apply(out.FIB); r.broken != nil {
			// Tables that differ from the engine's could make a loop.
			r.broken = errors.Join(r.broken, r.plane.Renew(0))
		}
	}
	for _, d := range out.Data {
		r.plane.Send(d.Packet, d.Out)
	}
	for _, p := range out.Packets {
		// The engine says goodbye even on a link that is down or gone.
		if port := r.ports[p.Interface]; p.Interface != 0 && (port == nil || !port.link.Up) {
			continue
		}
		if err := r.sockets.Send(p); err != nil {
			r.limited.Warn("could not send a control packet", "from", p.Source, "to", p.Destination, "error", err)
		}
	}
	return out.Deadline
}

// renewLease lets the data plane go on forwarding, but never for as long as the
// neighbours would wait for us. A router that crashes or hangs has therefore
// stopped forwarding by the time they elect another.
func (r *router) renewLease(engineNow time.Duration) error {
	if engineNow < r.renewAt {
		return nil
	}
	elapsed := r.now() - engineNow
	lease := max(0, min(maxLease, r.engine.Trusted()-elapsed-leaseMargin))
	r.renewAt = r.now() + lease/4
	if err := r.plane.Renew(lease); err != nil {
		return fmt.Errorf("renewing the data plane's lease: %w", err)
	}
	return nil
}

// reversePaths is the RIB in the engine's terms.
type reversePaths struct{ rib *rib.RIB }

func (p reversePaths) Watch(addr netip.Addr) mcast.Route { return engineRoute(p.rib.Watch(addr)) }

func (p reversePaths) Unwatch(addr netip.Addr) { p.rib.Unwatch(addr) }

func engineRoute(r rib.Route) mcast.Route {
	route := mcast.Route{Preference: r.Preference, Metric: r.Metric}
	for _, p := range r.Paths {
		route.Paths = append(route.Paths, mcast.Path{Interface: p.Interface, NextHop: p.NextHop})
	}
	return route
}
