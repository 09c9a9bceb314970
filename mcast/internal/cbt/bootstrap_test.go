package cbt_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

var secondCore = ip("10.77.3.9")

// newBootstrapped has no static range. The middle router is the BSR, and the ends are candidate cores.
func newBootstrapped(t *testing.T, leafPriority uint8) *line {
	l := newLine(t)
	l.Ranges = nil
	l.leaf.Claim(secondCore)
	offer := func(r *sim.Router, core netip.Addr, priority uint8) {
		r.Configure = func(c *mcast.Config) {
			c.CBT.CandidateCores = []mcast.CandidateRP{{Address: core, Groups: []netip.Prefix{prefix("239.0.0.0/8")}, Priority: priority}}
		}
	}
	offer(l.core, l.coreAddr(), 1)
	offer(l.leaf, secondCore, leafPriority)
	l.middle.Configure = func(c *mcast.Config) {
		c.CBT.CandidateBSR = &mcast.CandidateBSR{Address: l.middle.Loopback.Addr(), HashMaskLength: 30}
	}
	for _, r := range l.Routers {
		r.Reload()
	}
	l.Run(3 * time.Minute)
	return l
}

func (l *line) coresAt(r *sim.Router) (cores []netip.Addr) {
	for _, e := range r.Report(status.CBT).CBT.Entries {
		cores = append(cores, e.Core)
	}
	return cores
}

func TestCoresAreLearnedByCBTsOwnBootstrap(t *testing.T) {
	l := newBootstrapped(t, 2)
	l.join(l.bottom)
	l.reachesBottom(group)
	if len(l.sent(l.lower, codec.Bootstrap)) == 0 || len(l.sent(nil, codec.CandidateCore)) == 0 {
		t.Error("the types 7 and 8 were not both sent")
	}
	for _, each := range l.Trace {
		switch each.Message.(type) {
		case *wire.Bootstrap, *wire.CandidateRP:
			t.Fatal("PIM sent ", each)
		}
	}

	// A router that restarts need not wait for the next Bootstrap.
	l.leaf.Crash()
	l.leaf.Start()
	l.Run(6 * second)
	l.reachesBottom(group)
}

func TestTreesMoveWhenTheirCoreIsGone(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(*sim.Router)
		wait time.Duration
	}{"crash": {(*sim.Router).Crash, 165 * second}, "stop": {(*sim.Router).Stop, 11 * second}} {
		l := newBootstrapped(t, 2)
		l.join(l.bottom, l.between)
		c.end(l.core)
		l.Run(c.wait)
		if cores := l.coresAt(l.middle); len(cores) != 1 || cores[0] != secondCore {
			t.Fatalf("%s: the cores in use are %v", name, cores)
		}
		l.carries(l.between, group, l.lower, l.bottom.Link)
	}
}

func TestAHashSharesGroupsOutAmongCores(t *testing.T) {
	l := newBootstrapped(t, 1)
	var groups []netip.Addr
	for i := range byte(32) {
		groups = append(groups, netip.AddrFrom4([4]byte{239, i / 4 * 29, i / 4 * 83, i % 4}))
	}
	l.between.Join(groups...)
	l.Run(second)
	coreOf, counts := map[netip.Addr]netip.Addr{}, map[netip.Addr]int{}
	for _, e := range l.middle.Report(status.CBT).CBT.Entries {
		coreOf[e.Group.Addr()] = e.Core
		counts[e.Core]++
	}
	if len(counts) != 2 {
		t.Fatalf("the cores have %v groups", counts)
	}
	l.between.Leave(groups...)
	l.border(l.between, wish{Core: l.coreAddr()})
	l.Run(10 * second)
	for i, g := range groups {
		switch {
		case coreOf[g] != coreOf[groups[i&^3]]:
			t.Errorf("%s is parted from its neighbours", g)
		case coreOf[g] == l.coreAddr():
			l.carries(l.top, g, l.upper, l.between.Link)
		default:
			l.carries(l.top, g)
		}
	}
}

func TestLeavingTheBootstrapForgetsItsCores(t *testing.T) {
	l := newBootstrapped(t, 2)
	l.join(l.bottom)
	l.leaf.Configure = nil
	l.leaf.Reload()
	l.Run(12 * second)
	l.carries(l.top, group)
	if state := l.leaf.Report(status.CBT).CBT; len(state.Links)+len(state.Entries)+len(state.BSR) > 0 {
		t.Errorf("the router is left with %+v", state)
	}
}

func TestABorderThatAReloadDrawsStopsTheBootstrap(t *testing.T) {
	l := newBootstrapped(t, 2)
	l.settings(l.middle.On(l.lower)).BSRBorder = true
	l.middle.Reload()
	l.Trace = nil
	l.Run(time.Minute)
	l.wantSent(l.upper, codec.Bootstrap, 1)
	l.wantSent(l.lower, codec.Bootstrap, 0)
}
