package mcast_test

import (
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// The last hop is DF of the link to its second path, until it has to use that link itself.
func TestADFThatResignsIsReplacedAtOnceOnlyByItsOneNeighbor(t *testing.T) {
	for _, third := range []bool{false, true} {
		s := newStory(t)
		root, other, last := s.AddRouter(), s.AddRouter(), s.AddRouter()
		s.AddLink(root, other)
		uplink, between := s.AddLink(root, last), []*sim.Router{other, last}
		if third {
			between = append([]*sim.Router{s.AddRouter()}, between...)
		}
		s.AddLink(between...)
		source, member := s.AddLink(root).AddHost(3), s.AddLink(last).AddHost(3)
		s.Convergence = 0
		s.begin(root.Loopback.Addr())
		member.Join(group)
		s.Run(time.Second)

		uplink.SetUp(false)
		s.Run(30 * time.Millisecond)
		s.wantCopies(source, group, member.Link, map[bool]int{false: 1, true: 0}[third])
		s.Run(time.Second)
		s.holds()
	}
}

func TestALoneDFReturnsWithItsPath(t *testing.T) {
	l := newLone(t)
	l.run(time.Second)
	l.SetRoute(loneRP, mcast.Route{})
	l.run(time.Second)
	l.SetRoute(loneRP, via(1))
	if tree := l.Flush().FIB.Trees[0].Tree; len(tree.Forwarder) != 2 {
		t.Errorf("it forwards on %v, want both links below", tree.Forwarder)
	}
}
