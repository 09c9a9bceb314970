package router

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
)

// No turn of the loop is to take over 20 ms. A batch ends after so many items or after so long,
// which leaves the rest to the engine's own slice of work and to the flush.
const (
	maxBatch     = 256
	maxBatchTime = 3 * time.Millisecond
)

// settleTime bounds a wait for the engine, which other work may keep busy.
const settleTime = 10 * time.Second

// loop feeds the engine one batch of events at a time, and carries out what it decides. Of the
// sources that are ready the select takes any, so none starves while another has work left.
func (r *router) loop(ctx context.Context) error {
	defer r.shutDown()
	r.awaitRoutes(ctx)
	r.engine.Advance(r.now())
	r.followAllLinks() // before any flush, or the engine would say that it has no route
	r.looping = true
	<-r.changing
	wake := time.NewTimer(0)
	defer wake.Stop()

	for handle := func() {}; ; {
		deadline, err := r.turn(handle)
		if err != nil {
			return err
		}
		wake.Reset(min(deadline, r.lease.renewAt, r.takeover.deadline(r.now())) - r.now())
		routesChanged := r.rib.Changed()
		if r.routesHeld {
			routesChanged = nil
		}

		select {
		case <-ctx.Done():
			return nil
		case err := <-r.sockets.Failed():
			return fmt.Errorf("reading control packets: %w", err)
		case <-r.sockets.Ready():
			handle = func() { drain(maxBatch, r.sockets.Next, r.receive) }
		case u := <-r.plane.Upcalls():
			handle = func() { r.engine.Upcall(u); drain(maxBatch, r.nextUpcall, r.engine.Upcall) }
		case <-r.plane.IngressChanged():
			handle = func() { notify.Send(r.ingress.changed) }
		case <-routesChanged:
			handle = r.followRoutes
		case <-r.rib.Edited():
			handle = func() { r.engine.RoutesChanged(); r.reviewUnnumbered() }
		case <-r.bfd.service.Load().Ready():
			handle = r.takeBFDChanges
		case <-r.takeover.done():
			handle = r.endTakeover
		case handle = <-r.requests:
		case <-wake.C:
			handle = func() {}
		}
	}
}

// turn handles one event, and returns the engine's next deadline.
func (r *router) turn(handle func()) (time.Duration, error) {
	r.clock = r.now()
	defer func() { r.longestStall = max(r.longestStall, r.now()-r.clock) }()
	r.engine.Advance(r.clock)
	handle()
	deadline := r.flush()
	if r.broken != nil {
		return 0, fmt.Errorf("updating the data plane: %w", r.broken)
	}
	if err := r.renewLease(r.clock); err != nil {
		return 0, fmt.Errorf("renewing the data plane's lease: %w", err)
	}
	return deadline, r.followBFD()
}

// shutDown lets a change of the links or the configuration end, and no other begin.
func (r *router) shutDown() {
	for held := false; !held; {
		select {
		case handle := <-r.requests:
			_, _ = r.turn(handle) // the router stops in any case
		case r.changing <- struct{}{}:
			held = true
		}
	}
	close(r.stopped)
	r.endTakeover() // before the goodbyes
	r.restart.final = r.engine.RestartState()
	r.engine.Stop()
	r.flush()
}

// drain handles a batch of the items that wait.
func drain[T any](most int, next func() (T, bool), handle func(T)) {
	began := time.Now()
	for range most {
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
	case <-r.stopped:
		return context.Canceled
	case r.requests <- func() { done <- f() }:
		return <-done
	}
}

// drainSlice is drain for the start of a slice, and returns the rest.
func drainSlice[T any](most int, items []T, handle func(*T)) []T {
	at := 0
	drain(min(most, len(items)), func() (*T, bool) { at++; return &items[at-1], true }, handle)
	return items[at:]
}

// change runs f as the holder of r.changing, for whom the loop goes on even when the router stops.
func (r *router) change(f func() error) error {
	select {
	case <-r.stopped:
		return context.Canceled
	case r.changing <- struct{}{}:
		defer func() { <-r.changing }()
		return f()
	}
}

// do is inLoop for that holder, which at the start is the loop's own goroutine.
func (r *router) do(f func()) {
	if !r.looping {
		f()
		return
	}
	_ = r.inLoop(context.Background(), func() error { f(); return nil }) // the loop serves that holder to the end
}

// whenIdle is do, once the engine has no work left.
func (r *router) whenIdle(f func()) {
	for began, waiting := time.Now(), true; waiting; {
		waiting = false // in case the router has stopped
		r.do(func() {
			if waiting = r.busy && time.Since(began) < settleTime; !waiting {
				f()
			}
		})
	}
}

// followRoutes takes one batch of the RIB's changes.
func (r *router) followRoutes() {
	for addr, route := range r.rib.Changes() {
		r.engine.SetRoute(addr, r.engineRoute(route))
	}
}

// flush returns the engine's next deadline.
func (r *router) flush() time.Duration {
	out := r.engine.Flush()
	r.busy = out.Deadline <= r.clock
	r.noteRoles(out.FIB)
	if r.broken == nil {
		if r.broken = r.install(out); r.broken == nil {
			r.broken = r.takeOverIfDue(out.FIB)
		}
		if r.broken != nil {
			// Tables that differ from the engine's could make a loop.
			r.broken = errors.Join(r.broken, r.grantLease(0))
		}
	}
	for _, d := range out.Data {
		r.plane.Send(d.Packet, d.Out)
	}
	for _, p := range out.Packets {
		// The engine says goodbye even on a link that is down or gone, or has lost IPv6.
		if port := r.ports[p.Interface]; p.Interface != 0 && (port == nil || !port.link.Up || p.Destination.Is6() && port.ipv6.disabled != nil) {
			continue
		}
		r.expectEchoes(p)
		r.send(p)
	}
	return out.Deadline
}

// install spares a plane that is given nothing, since it first handles the packets that wait.
func (r *router) install(out mcast.Output) error {
	c := out.FIB
	if len(c.Networks)+len(c.Trees)+len(c.Entries)+len(c.Passes)+len(out.Data) == 0 {
		return nil
	}
	err := r.plane.Apply(c)
	if r.replica != nil && err == nil {
		err = r.replica.Apply(c)
	}
	return err
}

// reversePaths is the RIB in the engine's terms.
type reversePaths struct{ *router }

func (p reversePaths) Watch(addr netip.Addr) mcast.Route {
	p.watched.Insert(netip.PrefixFrom(addr, addr.BitLen()))
	return p.engineRoute(p.rib.Watch(addr))
}

func (p reversePaths) BGPRoute(addr netip.Addr) mcast.BGPRoute {
	return mcast.BGPRoute(p.rib.BGPRoute(addr))
}

func (p reversePaths) Unwatch(addr netip.Addr) {
	p.watched.Delete(netip.PrefixFrom(addr, addr.BitLen()))
	p.rib.Unwatch(addr)
}
