package router

import (
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/dataplane"
	"github.com/phloem-router/phloem/router/internal/links"
	"github.com/phloem-router/phloem/router/internal/restart"
)

// A standbyPlane can only be activated.
type standbyPlane struct{ dataplane.Plane }

func (standbyPlane) Activate() error { return nil }

// relearned returns a router whose takeover is due, from a program with so much of a lease.
func relearned(t *testing.T, lease time.Duration) *router {
	t.Helper()
	c, err := config.Parse("test", []byte("interfaces: [eth1]"))
	if err != nil {
		t.Fatal(err)
	}
	r := &router{log: slog.New(slog.DiscardHandler), started: time.Now().Add(-time.Hour), plane: standbyPlane{}}
	r.links.system.Store(&links.Watcher{})
	if r.engine, err = mcast.New(r.engineConfig(c)); err != nil {
		t.Fatal(err)
	}
	r.takeover = &takeover{predecessor: &dataplane.Predecessor{}, state: restart.State{LeaseEnd: restart.Now() + lease}}
	return r
}

func TestATakeoverWaitsForTheEngineWhileItsLeaseAllows(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	for _, c := range []struct {
		lease       time.Duration
		busy, swaps bool
	}{{time.Hour, false, true}, {time.Hour, true, false}, {leaseMargin, true, true}, {0, true, true}} {
		r := relearned(t, c.lease)
		r.busy = c.busy
		err := r.takeOverIfDue(fib.Changes{})
		swaps := r.takeover.swapped != nil
		if err = errors.Join(err, r.dismissPredecessor()); err != nil || swaps != c.swaps {
			t.Errorf("%+v: swapped %t, with the error %v", c, swaps, err)
		}
	}
}

func TestAReloadEndsATakeoverOnlyWhenTheEngineIsIdle(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	r := relearned(t, time.Hour)
	r.requests, r.looping, r.busy = make(chan func()), true, true
	go func() {
		defer close(r.requests)
		r.finishTakeover("the configuration has changed")
	}()
	turns := 0
	for turn := range r.requests {
		if turn(); r.busy && (r.takeover == nil || r.takeover.swapped != nil) {
			t.Errorf("it swapped in turn %d, with work left", turns)
		}
		turns++
		r.busy = turns < 10
	}
	if r.takeover != nil || r.broken != nil {
		t.Errorf("the takeover is %+v, and the error %v", r.takeover, r.broken)
	}
}
