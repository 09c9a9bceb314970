package mcast_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
)

// spread gives the crowd equal routes by some uplinks.
func (c *crowd) spread(uplinks ...int) {
	route := crowdRoute(uplinks[0])
	for _, index := range uplinks[1:] {
		route.Paths = append(route.Paths, crowdRoute(index).Paths...)
	}
	c.SetRoute(crowdRP, route)
	c.SetRoute(crowdSource, route)
}

func (c *crowd) countUpstream(name string) int {
	return len(slices.DeleteFunc(c.Report(status.Routes).Routes, func(e status.Route) bool { return e.Upstream != name }))
}

func TestECMPMovesManyTreesInSlicesAndRewritesNoEntry(t *testing.T) {
	for _, mode := range []string{"sparse", "ssm"} {
		c := newCrowd(t, mode, 4000)
		c.config.ECMP = true
		c.do(func() { c.reload(c.config.Ranges...) })
		c.do(func() { c.spread(crowdUp0, crowdUp1) })
		if moved := c.countUpstream("eth2"); moved < 1600 || moved > 2400 || c.written > 0 || c.flushes < c.groups/mostPerFlush {
			t.Errorf("%s: %d trees moved in %d slices, and %d entries were written", mode, moved, c.flushes, c.written)
		}
		c.do(func() { c.spread(crowdUp1); c.RemoveInterface(crowdUp0) })
		if c.wait(time.Second); c.countUpstream("eth2") != c.groups {
			t.Errorf("%s: %d trees are on the link that is left", mode, c.countUpstream("eth2"))
		}
	}
}

// Routers of two releases on one LAN have to agree, and an upgrade must move no tree.
func TestTheHashOfECMPStaysAsItIs(t *testing.T) {
	for mode, want := range map[string]string{"sparse": "21212212211111221112111221121212", "ssm": "12211122112222211112111221121212"} {
		c := newCrowd(t, mode, 0)
		c.config.ECMP = true
		c.do(func() { c.reload(c.config.Ranges...) })
		route := mcast.Route{Preference: 1, Paths: slices.Concat(crowdRoute(crowdUp0).Paths, crowdRoute(crowdUp1).Paths)}
		var got string
		for _, root := range []netip.Addr{crowdRP, crowdSource} {
			for i := range 16 {
				got += c.ReversePath(root, crowdGroup(i), route).Interface[len("eth"):]
			}
		}
		if got != want {
			t.Errorf("%s: the groups go by %s, and went by %s", mode, got, want)
		}
	}
}
