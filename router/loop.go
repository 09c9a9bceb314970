package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
)

// A flood must not keep timers and links waiting, so a flush follows after so many
// packets, or after so long.
const (
	maxBatch     = 256
	maxBatchTime = 20 * time.Millisecond
)

// loop feeds the engine one batch of events at a time, and carries out what it
// decides.
func (r *router) loop(ctx context.Context) error {
	defer func() {
		r.broken = cmp.Or(r.broken, r.dismissPredecessor()) // before the goodbyes
		r.restart.final = r.engine.RestartState()
		r.engine.Stop()
		r.flush()
	}()
	r.awaitRoutes(ctx)
	wake := time.NewTimer(0)
	defer wake.Stop()

	for handle := r.followLinks; ; {
		now := r.now()
		r.engine.Advance(now)
		handle()
		if r.retryAt != 0 && now >= r.retryAt {
			r.followLinks()
		}
		if now >= r.services.syncAt {
			r.syncServices()
		}
		deadline := r.flush()
		if r.broken != nil {
			return fmt.Errorf("updating the data plane: %w", r.broken)
		}
		if err := r.renewLease(now); err != nil {
			return fmt.Errorf("renewing the data plane's lease: %w", err)
		}
		wake.Reset(min(deadline, r.lease.renewAt, r.services.syncAt, cmp.Or(r.retryAt, mcast.Never), r.takeover.deadline(r.now())) - r.now())

		select {
		case <-ctx.Done():
			return nil
		case err := <-r.sockets.Failed():
			return fmt.Errorf("reading control packets: %w", err)
		case <-r.sockets.Ready():
			handle = func() { drain(r.sockets.Next, r.receive) }
		case u := <-r.plane.Upcalls():
			handle = func() { r.engine.Upcall(u); drain(r.nextUpcall, r.engine.Upcall) }
		case <-r.links.Changed():
			handle = r.followLinks
		case <-r.plane.IngressChanged():
			handle = func() { r.followIngress() }
		case <-r.rib.Changed():
			handle = r.followRoutes
		case <-r.rib.Edited():
			handle = r.engine.RoutesChanged
		case handle = <-r.requests:
		case <-wake.C:
			handle = func() {}
		}
	}
}

// drain handles a batch of the items that wait.
func drain[T any](next func() (T, bool), handle func(T)) {
	began := time.Now()
	for range maxBatch {
		item, ok := next()
		if !ok {
			return
		}
		if handle(item); time.Since(began) >= maxBatchTime {
			return
		}
	}
}

func (r *router) nextUpcall() (u fib.Upcall, ok bool) {
	select {
	case u, ok = <-r.plane.Upcalls():
	default:
	}
	return u, ok
}

// inLoop has the loop run a function, and waits for it.
func (r *router) inLoop(ctx context.Context, f func() error) error {
	done := make(chan error, 1)
	select {
	case <-ctx.Done():
		return ctx.Err()
	case r.requests <- func() { done <- f() }:
		return <-done
	}
}

func (r *router) followRoutes() {
	for addr, route := range r.rib.Changes() {
		r.engine.SetRoute(addr, r.engineRoute(route))
	}
}

// flush returns the engine's next deadline.
func (r *router) flush() time.Duration {
	out := r.engine.Flush()
	r.noteRoles(out.FIB)
	if r.broken == nil {
		if r.broken = r.plane.Apply(out.FIB); r.broken == nil {
			r.broken = r.takeOverIfDue(out.FIB)
		}
		if r.broken != nil {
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
		} else if port != nil {
			r.expectEchoes(port, p)
		}
		r.send(p)
	}
	return out.Deadline
}

// reversePaths is the RIB in the engine's terms.
type reversePaths struct{ *router }

func (p reversePaths) Watch(addr netip.Addr) mcast.Route { return p.engineRoute(p.rib.Watch(addr)) }

func (p reversePaths) Unwatch(addr netip.Addr) { p.rib.Unwatch(addr) }
