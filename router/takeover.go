package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
	"github.com/phloem-router/phloem/router/internal/dataplane"
	"github.com/phloem-router/phloem/router/internal/links"
	"github.com/phloem-router/phloem/router/internal/restart"
)

const (
	// routesWait bounds the silence in which BGP brings the routes back.
	routesWait = 3 * time.Second
	// helloWait is ample for the first Hellos to have left.
	helloWait = 150 * time.Millisecond
	// meeting is the time in which neighbours are met, and trees change for that alone.
	meeting = 500 * time.Millisecond
	// While entries keep coming with no pause this long, the takeover waits for
	// them, up to overtime.
	pause    = 250 * time.Millisecond
	overtime = 3 * time.Second
)

// A takeover is the time in which a crashed router's program goes on forwarding from
// its last tables, while this router fills its own. Each link then changes programs
// between two packets.
type takeover struct {
	predecessor *dataplane.Predecessor
	state       restart.State
	won         map[restart.Election]bool
	// began is when PIM started, and due when the wait is expected to end.
	began, due time.Duration
	trees      map[fib.TreeID]*fib.Tree
	// contested is set once an Assert shows that a link has two forwarders.
	contested bool
	// swapped is nil until the links begin to change programs. It is closed when they have, or failure says why not.
	swapped chan struct{}
	failure error
}

// findPredecessor lets an old program forward on only if it is known to do what we would.
func (r *router) findPredecessor(system, otherVRFs []links.Link, w *restart.State) error {
	var own, others []int
	for i, l := range slices.Concat(system, otherVRFs) {
		if i < len(system) && !r.owners.isTaken(l.Index) { // or else it has just come from another VRF, whose router is alive
			own = append(own, l.Index)
		} else {
			others = append(others, l.Index)
		}
	}
	if r.name == "" { // which is opened before any other
		dataplane.ForgetDeparted(slices.Concat(own, others))
	}
	p, err := dataplane.FindPredecessor(own, others...)
	if err != nil {
		return fmt.Errorf("looking for what a crashed router left: %w", err)
	}
	if p == nil {
		return nil
	}
	if w == nil || w.Config != r.digest {
		r.log.Info("removing a crashed router's program, which had another configuration or control socket")
		return errors.Join(p.Retire(), p.Close())
	}
	t := &takeover{predecessor: p, state: *w, won: map[restart.Election]bool{}, trees: map[fib.TreeID]*fib.Tree{}}
	if left := t.remaining(); left == 0 || left > maxLease || w.BFD || slices.ContainsFunc(w.Links, func(index int) bool { return slices.Contains(others, index) }) {
		return errors.Join(p.Retire(), p.Close())
	}
	for _, e := range w.Forwarder {
		t.won[e] = true
	}
	_, renewable := p.Remaining()
	r.log.Info("a crashed router's program forwards while this one relearns", "lease-renewable", renewable)
	r.plane.Standby()
	r.takeover, r.restart.state = t, *w
	return nil
}

// remaining is how long the old program will still forward.
func (t *takeover) remaining() time.Duration {
	if left, known := t.predecessor.Remaining(); known {
		return left
	}
	return max(0, t.state.LeaseEnd-restart.Now())
}

// awaitRoutes keeps a restarted router silent until it has its routes. With none it
// would resign as DF.
func (r *router) awaitRoutes(ctx context.Context) {
	t := r.takeover
	if t == nil {
		return
	}
	select {
	case <-r.rib.Synced():
	case <-time.After(min(routesWait, t.remaining()-leaseMargin)):
	case <-ctx.Done():
	}
	t.began = r.now()
}

// deadline is when the loop has to look at the takeover again.
func (t *takeover) deadline(now time.Duration) time.Duration {
	if t == nil || t.swapped != nil {
		return mcast.Never
	}
	return min(t.due, now+t.remaining())
}

// prolong gives the old program our lease, once the neighbours have heard from us.
func (r *router) prolong(now, lease time.Duration) error {
	t := r.takeover
	if t == nil {
		return nil
	}
	if heard := t.began + helloWait; now < heard {
		r.lease.renewBy(heard)
		return nil
	}
	if now > t.due+settleTime { // so that an engine which is never idle gets the links in the end
		return nil
	}
	return t.predecessor.Renew(lease)
}

// takeOverIfDue is told each change of the tables, before any packet tells of it.
func (r *router) takeOverIfDue(changes fib.Changes) error {
	t, now := r.takeover, r.now()
	if t == nil {
		return nil
	}
	relearned := t.began + max(r.engine.RelearningTime(), t.state.Relearning)
	if t.due = max(t.due, relearned); len(changes.Entries) > 0 {
		t.due = max(t.due, min(now+pause, relearned+overtime))
	}
	moved := false
	for _, c := range changes.Trees {
		moved = moved || hasMoved(t.trees[c.ID], c.Tree)
		t.trees[c.ID] = c.Tree
	}
	switch {
	case t.contested:
		return r.takeOverAtOnce("a link is contested")
	case moved && now > t.began+meeting, r.hasLostARole():
		return r.takeOverAtOnce("a tree has moved")
	case t.remaining() == 0:
		r.takeOver("the old program's lease has ended")
	case r.busy && t.remaining() > leaseMargin: // the tables lack what the engine has yet to visit
	case now >= t.due:
		r.takeOver("relearning is complete")
	}
	return nil
}

// noteContest looks for an Assert that duplicates have set off, of which the old program may make
// half. Phloem routers also repeat theirs as they meet us, and challenge with an infinite metric.
func (r *router) noteContest(p mcast.Packet) {
	t := r.takeover
	if t == nil || t.contested || p.Protocol != wire.ProtocolPIM || !p.Destination.IsMulticast() {
		return
	}
	if a, ok := parsePIM(p).(*wire.Assert); ok && a.Metric.Metric != math.MaxUint32 {
		t.contested = slices.ContainsFunc(r.engine.Report(status.Neighbors).Neighbors, func(n status.Neighbor) bool {
			return n.Address == p.Source && n.Interface == r.ports.name(p.Interface) && (!n.UMP || r.now() > t.began+2*meeting)
		})
	}
}

// hasLostARole reports whether another router may come to forward beside the old program.
func (r *router) hasLostARole() bool {
	t := r.takeover
	silent := func(l links.Link) bool {
		p := r.ports[l.Index]
		return l.Up && slices.Contains(t.state.Links, l.Index) && (p == nil || !p.running || r.hasLostAFamily(p))
	}
	moved := func(l links.Link) bool { return slices.Contains(t.state.Links, l.Index) }
	lost := func(e status.Election) bool {
		return !isWon(e) && (e.State != "offer" || e.Metric == nil || e.Outbid) && t.won[restart.Election{RP: e.RP, Interface: e.Interface}]
	}
	own, others := r.links.split()
	return slices.ContainsFunc(own, silent) || slices.ContainsFunc(others, moved) || slices.ContainsFunc(r.elections(), lost)
}

// hasLostAFamily reports whether a running port is silent in one in which the old program forwards there.
func (r *router) hasLostAFamily(p *port) bool {
	state := &r.takeover.state
	return linkLocalOf(p.given.Addresses) != state.LinkLocals[p.link.Index] && state.LinkLocals[p.link.Index].IsValid() ||
		!p.canRun(false) && !slices.Contains(state.IPv6Only, p.link.Index)
}

// hasMoved reports whether a router that still went by the first tree would forward
// where it no longer may.
func hasMoved(before, after *fib.Tree) bool {
	if before == nil || after == nil {
		return false
	}
	shrank := func(before, after []int) bool {
		return slices.ContainsFunc(before, func(index int) bool { return !slices.Contains(after, index) })
	}
	return before.Upstream != 0 && before.Upstream != after.Upstream ||
		shrank(before.Forwarder, after.Forwarder) || shrank(before.FirstHop, after.FirstHop)
}

// takeOver swaps the programs outside the loop, since each link waits its turn in the kernel.
func (r *router) takeOver(reason string) {
	t, plane := r.takeover, r.plane
	if t == nil || t.swapped != nil {
		return
	}
	t.swapped = make(chan struct{})
	go func() {
		defer close(t.swapped)
		r.activate(plane)
		r.log.Info("took over forwarding", "reason", reason, "after", r.now().Round(time.Millisecond))
		t.failure = t.predecessor.Retire()
	}()
}

// takeOverAtOnce returns when the old program forwards no more. Ending its lease takes no
// time. Without leave to do that, the loop has to wait, or packets would be repeated.
func (r *router) takeOverAtOnce(reason string) error {
	t := r.takeover
	err := t.predecessor.Renew(0)
	r.takeOver(reason)
	if _, renewable := t.predecessor.Remaining(); !renewable && t.remaining() > 0 {
		<-t.swapped
	}
	return err
}

// done is for a takeover that may be nil.
func (t *takeover) done() <-chan struct{} {
	if t == nil {
		return nil
	}
	return t.swapped
}

// finishTakeover is for a reload that cannot wait for the relearning. It returns when the old program has gone.
func (r *router) finishTakeover(reason string) {
	var t *takeover
	if r.do(func() { t = r.takeover }); t != nil {
		r.whenIdle(func() { r.takeOver(reason) })
		<-t.swapped
		r.do(r.endTakeover)
	}
}

// activate leaves a link that refuses the plane to fail like any other, when it is tried again.
func (r *router) activate(plane dataplane.Plane) {
	if err := plane.Activate(); err != nil {
		r.log.Warn("cannot forward on every interface", "error", err)
		r.reattach.Store(true)
		notify.Send(r.relink)
	}
}

func (r *router) endTakeover() { r.broken = cmp.Or(r.broken, r.dismissPredecessor()) }

func (r *router) dismissPredecessor() error {
	t := r.takeover
	if t == nil {
		return nil
	}
	if t.swapped == nil {
		t.failure = t.predecessor.Retire()
	} else {
		<-t.swapped
	}
	r.takeover, r.restart.stale = nil, true
	r.lease.renewNow()
	return errors.Join(t.failure, t.predecessor.Close())
}
