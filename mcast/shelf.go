package mcast

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	// shelfSize bounds the Joins that wait on one link.
	shelfSize = 4096
	// shelfLife is a Join period and a little, by when any Join has been repeated.
	shelfLife = 65 * time.Second
)

// A shelf keeps the Joins that came too early: before their sender's Hello, before
// this router had the range that they are for, or before it had a use for them. They count
// as soon as that is mended. Otherwise the branch would be dark until the next periodic Join.
type shelf struct {
	joins        map[shelfKey]shelved
	sweep, retry timers.Timer
}

type shelfKey struct{ from, group, source netip.Addr }

type shelved struct {
	joinprune.Heard
	at time.Duration
}

func (s shelved) isStale(now time.Duration) bool { return now-s.at >= min(s.HoldTime, shelfLife) }

// shelve notes the latest word on an entry. Only a Join that has to wait is kept.
func (l *link) shelve(h joinprune.Heard, waits bool) {
	s, queue := &l.shelf, l.engine.env.Timers
	if !h.ForUs || h.Source.RPT && !h.IsShared() {
		return
	}
	key := shelfKey{h.From, h.Group, h.Named()}
	delete(s.joins, key)
	delete(s.joins, shelfKey{group: key.group, source: key.source})
	if !waits || !h.Join || len(s.joins) == shelfSize {
		return
	}
	if s.joins == nil {
		s.joins = map[shelfKey]shelved{}
		s.sweep.Init(queue, l.sweepShelf)
		s.sweep.Set(shelfLife)
		s.retry.Init(queue, func() { l.unshelve(func(h joinprune.Heard) bool { return !h.IsShared() }) })
	}
	s.joins[key] = shelved{h, queue.Now()}
}

// handOn shelves a Join whose sender is no longer known.
func (e *Engine) handOn(l *mode.Link, joined *joinprune.Downstream) {
	if h, ok := joined.AsHeard(); ok {
		e.links[l.Index].shelve(h, true)
	}
}

func (e *Engine) retrySourceJoins(on *mode.Link) {
	if l := e.links[on.Index]; l != nil && l.shelf.joins != nil {
		l.shelf.retry.Set(0)
	}
}

func (l *link) sweepShelf() {
	s, now := &l.shelf, l.engine.env.Timers.Now()
	maps.DeleteFunc(s.joins, func(_ shelfKey, join shelved) bool { return join.isStale(now) })
	if s.sweep.Set(shelfLife); len(s.joins) == 0 {
		s.clear()
	}
}

func (s *shelf) clear() {
	s.joins = nil
	s.sweep.Stop()
	s.retry.Stop()
}

// unshelve tries again those Joins that match, unless their senders have gone.
func (l *link) unshelve(match func(joinprune.Heard) bool) {
	now := l.engine.env.Timers.Now()
	var due []shelved
	for _, join := range l.shelf.joins {
		if match(join.Heard) && (!join.From.IsValid() || l.Neighbors.Has(join.From)) && !join.isStale(now) {
			due = append(due, join)
		}
	}
	slices.SortFunc(due, func(a, b shelved) int {
		return cmp.Or(a.From.Compare(b.From), a.Group.Compare(b.Group), a.Named().Compare(b.Named()))
	})
	for _, join := range due {
		h := join.Heard
		if h.HoldTime != wire.Forever {
			h.HoldTime -= now - join.at
		}
		l.receiveEntry(h)
	}
}
