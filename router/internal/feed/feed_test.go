package feed

import (
	"testing"

	"github.com/phloem-router/phloem/internal/status"
)

func TestASlowWatcherIsToldOfTheGapAndHoldsNobodyUp(t *testing.T) {
	var f Feed
	events := f.Subscribe(t.Context())
	for range 3 * backlog {
		f.Publish(status.Event{Kind: status.NeighborUp})
	}
	for i := range backlog {
		if e := <-events; e.Kind != status.NeighborUp {
			t.Fatalf("event %d is %v", i, e)
		}
	}
	f.Publish(status.Event{Kind: status.NeighborDown})
	if gap, next := <-events, <-events; gap.Kind != status.EventsLost || next.Kind != status.NeighborDown || len(events) > 0 {
		t.Errorf("got %v, %v and %d more", gap, next, len(events))
	}
}
