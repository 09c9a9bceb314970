// Package feed hands events to watchers, and never waits for one.
package feed

import (
	"context"
	"sync"

	"github.com/phloem-router/phloem/internal/status"
)

// backlog is how far a watcher may fall behind before it loses events.
const backlog = 4096

// A Feed is safe for concurrent use. Its zero value has no watchers.
type Feed struct {
	mu sync.Mutex
	// watchers holds whether each is losing events.
	watchers map[chan status.Event]bool
}

// Subscribe delivers events until the context ends.
func (f *Feed) Subscribe(ctx context.Context) <-chan status.Event {
	events := make(chan status.Event, backlog+1)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.watchers == nil {
		f.watchers = map[chan status.Event]bool{}
	}
	f.watchers[events] = false
	context.AfterFunc(ctx, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.watchers, events)
	})
	return events
}

// Watched reports whether Publish would reach anybody.
func (f *Feed) Watched() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.watchers) > 0
}

// Publish tells a watcher that is too far behind of the gap, in place of the event.
func (f *Feed) Publish(e status.Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for events, behind := range f.watchers {
		switch {
		case len(events) < backlog/2, len(events) < backlog && !behind:
			events <- e
			f.watchers[events] = false
		case !behind:
			events <- status.Event{Time: e.Time, Kind: status.EventsLost, Reason: "they came faster than they were read"}
			f.watchers[events] = true
		}
	}
}
