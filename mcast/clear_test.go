package mcast_test

import (
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

func inBidirAndSparse(t *testing.T, run func(*testing.T, *fork)) {
	for _, mode := range []string{"bidir", "sparse"} {
		t.Run(mode, func(t *testing.T) {
			f := newFork(t)
			f.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: mode, RP: f.root.Loopback.Addr()}}
			f.begin().first.Join(group)
			f.Run(time.Second)
			f.stream(f.source, group, 2*time.Second, 100*time.Millisecond)
			run(t, f)
		})
	}
}

func clearGroup(r *sim.Router) { r.WithEngine(func(e *mcast.Engine) { e.ClearGroup(group) }) }

func TestClearingAGroupCostsItsMembersNothing(t *testing.T) {
	inBidirAndSparse(t, func(_ *testing.T, f *fork) {
		for _, r := range []*sim.Router{f.root, f.left, f.right} {
			clearGroup(r)
			f.wantOnce(f.stream(f.source, group, 8*time.Second, 50*time.Millisecond), f.first.Link)
		}
	})
}

func TestClearingAGroupEndsTheJoinOfARouterThatHasGone(t *testing.T) {
	inBidirAndSparse(t, func(_ *testing.T, f *fork) {
		f.left.Crash()
		f.wantOnce(f.stream(f.source, group, 5*time.Second, time.Second), f.lan)
		clearGroup(f.root)
		f.stream(f.source, group, 5*time.Second, time.Second)
		f.wantNone(f.stream(f.source, group, time.Second, 100*time.Millisecond), f.lan)
	})
}

func TestAClearedNeighbourIsLearntAgainAndJoinsAgain(t *testing.T) {
	inBidirAndSparse(t, func(t *testing.T, f *fork) {
		for _, pair := range [][2]*sim.Router{{f.root, f.left}, {f.left, f.root}} {
			neighbors := func() int { return len(pair[0].Report(status.Neighbors).Neighbors) }
			pair[0].WithEngine(func(e *mcast.Engine) {
				addr := pair[1].On(f.lan).Addr
				if e.ClearNeighbor("elsewhere", addr) || !e.ClearNeighbor("", addr) || e.ClearNeighbor("", addr) {
					t.Error("a neighbour is to be cleared once, and only where it is")
				}
			})
			if got := neighbors(); got != 1 {
				t.Errorf("%d neighbours are left", got)
			}
			f.Run(8 * time.Second) // well short of the next periodic Hello
			if got := neighbors(); got != 2 {
				t.Errorf("%d neighbours are back", got)
			}
			f.wantOnce(f.stream(f.source, group, time.Second, 100*time.Millisecond), f.first.Link)
		}
	})
}
