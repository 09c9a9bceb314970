package mcast_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A chain of routers learns of a better RP from its far end, so that each Join
// overtakes the news that would make it acceptable.
func TestTreesFollowAChangeOfRPOrModeUnderTraffic(t *testing.T) {
	for _, groups := range []string{"239.1.0.0/16", "239.1.1.1/32"} {
		for _, modes := range [][2]string{{"sparse", "sparse"}, {"sparse", "bidir"}, {"bidir", "sparse"}, {"bidir", "bidir"}} {
			t.Run(fmt.Sprint(groups, modes), func(t *testing.T) {
				s := newStory(t)
				old, middle, edge, newcomer := s.AddRouter(), s.AddRouter(), s.AddRouter(), s.AddRouter()
				s.AddLink(old, middle)
				s.AddLink(middle, edge)
				s.AddLink(old, newcomer)
				source, member := s.AddLink(old).AddHost(3), s.AddLink(edge).AddHost(3)
				s.Sparse.NeverSwitch = true // or the stream would not need the shared tree
				edge.Configure = func(c *mcast.Config) {
					c.CandidateBSR = &mcast.CandidateBSR{Address: edge.Loopback.Addr(), Interval: time.Second}
				}
				offer := func(r *sim.Router, groups, mode string) {
					r.Configure = func(c *mcast.Config) {
						c.CandidateRPs = []mcast.CandidateRP{{
							Address: r.Loopback.Addr(), Groups: []netip.Prefix{prefix(groups)}, Mode: mode, Interval: time.Second,
						}}
					}
				}
				offer(old, "239.0.0.0/8", modes[0])
				offer(newcomer, groups, modes[1])
				ranges := 0
				s.Block = func(m sim.Sent, to *sim.Router) bool { // the middle misses the first word of a change
					b, ok := m.Message.(*wire.Bootstrap)
					if !ok || to != middle || m.Link != edge.Ports[0].Link || len(b.Ranges) == ranges {
						return false
					}
					ranges = len(b.Ranges)
					return true
				}
				for _, r := range []*sim.Router{old, middle, edge} {
					r.Start()
				}
				member.Join(group)

				for _, step := range []struct {
					change func()
					rp     *sim.Router
					mode   string
				}{{func() {}, old, modes[0]}, {newcomer.Start, newcomer, modes[1]}, {newcomer.Stop, old, modes[0]}} {
					step.change()
					if _, duplicates := s.stream(source, group, 12*time.Second, 50*time.Millisecond).On(member.Link); duplicates > 0 {
						t.Errorf("%d duplicates on the route to %s", duplicates, step.rp.Name)
					}
					s.wantOnce(s.stream(source, group, 2*time.Minute, time.Second), member.Link)
					routes := edge.Report(status.Routes).Routes
					if got := routes[len(routes)-1]; got.RP != step.rp.Loopback.Addr() || got.Mode != step.mode || len(routes) != edge.Entries() {
						t.Fatalf("want %s as %s RP, got %+v in %d entries", step.rp.Name, step.mode, routes, edge.Entries())
					}
				}
			})
		}
	}
}
