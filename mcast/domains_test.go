package mcast_test

import (
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

func TestTwoDomainsMayHaveDifferentRPs(t *testing.T) {
	for _, sign := range []string{"none", "MSDP", "a border", "a source tree"} {
		s := newStory(t)
		s.Counts = true
		left, right := s.AddRouter(), s.AddRouter()
		between := s.AddLink(left, right)
		source, member := s.AddLink(left).AddHost(3), s.AddLink(right).AddHost(3)
		for r, other := range map[*sim.Router]*sim.Router{left: right, right: left} {
			r.Configure = func(c *mcast.Config) {
				c.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: "sparse", RP: r.Loopback.Addr()}}
				if sign == "MSDP" {
					c.MSDP.Peers = []mcast.MSDPPeer{{Address: other.Loopback.Addr(), Source: r.Loopback.Addr()}}
				}
			}
		}
		left.Settings = func(p *sim.Port, c *mcast.Settings) { c.BSRBorder = sign == "a border" && p.Link == between }
		if s.begin(left.Loopback.Addr()); sign == "a source tree" {
			member.Filter(group, true, source)
			s.stream(source, group, 2*time.Second, 100*time.Millisecond)
		}
		for _, r := range s.Routers {
			problems := r.Explain(group, source.Addr).Problems
			if slices.ContainsFunc(problems, func(p status.Problem) bool { return p.Cause == "disagreement" }) != (sign == "none") {
				t.Errorf("with %s, %s has the problems %v", sign, r.Name, problems)
			}
		}
	}
}
