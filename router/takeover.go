package router

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane"
	"github.com/phloem-router/phloem/router/internal/links"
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
	// began is when PIM started, and due when the wait is expected to end.
	began, due time.Duration
	trees      map[fib.TreeID]*fib.Tree
}

func (r *router) findPredecessor(system []links.Link) error {
	var indexes []int
	for _, l := range system {
		indexes = append(indexes, l.Index)
	}
	p, err := dataplane.FindPredecessor(indexes)
	if err != nil {
		return fmt.Errorf("looking for what a crashed router left: %w", err)
	}
	if p == nil {
		return nil
	}
	left, known := p.Remaining()
	if known && left == 0 {
		return p.Retire()
	}
	r.log.Info("a crashed router's program forwards while this one relearns", "lease-renewable", known)
	r.plane.Standby()
	r.takeover = &takeover{predecessor: p, trees: map[fib.TreeID]*fib.Tree{}}
	return nil
}

// awaitRoutes keeps a restarted router silent until it has its routes. With none it
// would resign as DF, and another router would forward beside the old program.
func (r *router) awaitRoutes(ctx context.Context) {
	t := r.takeover
	if t == nil {
		return
	}
	wait := routesWait
	if left, known := t.predecessor.Remaining(); known {
		wait = min(wait, left-leaseMargin)
	}
	select {
	case <-r.rib.Synced():
	case <-time.After(wait):
	case <-ctx.Done():
	}
	t.began = r.now()
}

// deadline is when the loop has to look at the takeover again.
func (t *takeover) deadline() time.Duration {
	if t == nil {
		return mcast.Never
	}
	return t.due
}

// prolong gives the old program our lease, once the neighbours have heard from us.
func (t *takeover) prolong(now, lease time.Duration) error {
	if t == nil || now < t.began+helloWait {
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
	relearned := t.began + max(r.engine.RelearningTime(), t.predecessor.RelearnTime())
	if t.due = max(t.due, relearned); len(changes.Entries) > 0 {
		t.due = max(t.due, min(now+pause, relearned+overtime))
	}
	moved := false
	for _, c := range changes.Trees {
		moved = moved || hasMoved(t.trees[c.ID], c.Tree)
		t.trees[c.ID] = c.Tree
	}
	switch left, known := t.predecessor.Remaining(); {
	case moved && now > t.began+meeting:
		return r.takeOver("a tree has moved")
	case known && left == 0:
		return r.takeOver("the old program's lease has ended")
	case now >= t.due:
		return r.takeOver("relearning is complete")
	}
	return nil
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

func (r *router) takeOver(reason string) error {
	if r.takeover == nil {
		return nil
	}
	if err := r.plane.Activate(); err != nil {
		return err
	}
	r.log.Info("took over forwarding", "reason", reason, "after", r.now().Round(time.Millisecond))
	return r.dismissPredecessor()
}

func (r *router) dismissPredecessor() error {
	t := r.takeover
	if t == nil {
		return nil
	}
	r.takeover = nil
	return t.predecessor.Retire()
}
