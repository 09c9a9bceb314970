package faults_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
)

func TestShowListsAHundredThousandGroupsWhileTheRouterWorks(t *testing.T) {
	t.Parallel()
	const groups, batch = 100_000, 50
	n, h1, _ := line(t)
	r1, f := n.r[1], newForger(h1)
	r1.start()
	await(t, "the forger to be a neighbour", func() bool { f.hello(f.address); return *r1.limit("neighbors").Used > 0 })
	for sent := 0; sent < groups; {
		for range 100 {
			f.joins("239.16.0.0", sent, batch)
			sent += batch
		}
		await(t, "the Joins to be heard", func() bool { return *r1.limit("groups").Used == sent })
	}

	var routes []status.Route
	began, listed := time.Now(), make(chan error, 1)
	go func() {
		all, err := control.Show(t.Context(), r1.path("s"), control.Query{Topic: status.Routes, Groups: netip.MustParsePrefix("239.0.0.0/8")})
		routes = all.Routes
		listed <- err
	}()
	var longest time.Duration
	for len(listed) == 0 {
		asked := time.Now()
		r1.limit("groups")
		longest = max(longest, time.Since(asked))
		time.Sleep(2 * time.Millisecond)
	}
	must(t, <-listed)
	measured(t, "listing them", time.Since(began))
	measured(t, "the longest wait for the engine meanwhile", longest)
	if len(routes) != groups+1 {
		t.Fatalf("%d entries were listed", len(routes))
	}
	for i, r := range routes[1:] {
		if r.Group.Addr() != nth("239.16.0.0", i) {
			t.Fatalf("entry %d is for %s", i, r.Group)
		}
	}
}
