package mcast_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
)

func TestARestartedRPFindsItsSourcesBeforeTheirNextProbe(t *testing.T) {
	for _, pruned := range []bool{false, true} {
		n := newTriangle(t).begin()
		n.atRP.Join(group)
		if pruned { // so that the RP knows the source, but not that it is sending
			n.member.Join(group)
		}
		n.Run(time.Second)
		n.stream(n.source, group, 2*time.Second, 100*time.Millisecond)
		n.root.Crash()
		n.root.Start()
		n.stream(n.source, group, 3*time.Second, 100*time.Millisecond)
		n.wantOnce(n.stream(n.source, group, 10*time.Minute, time.Second), n.atRP.Link)
	}
}

// The source's tree still leads to the RP, which comes back with a filter.
func TestARestartedRPFindsOnlyTheSourcesThatItsFilterTakes(t *testing.T) {
	ours, others := []netip.Prefix{prefix("10.0.0.0/8")}, []netip.Prefix{prefix("192.0.2.0/24")}
	for _, c := range []struct {
		filter mcast.RegisterFilter
		copies int
	}{{mcast.RegisterFilter{Sources: ours}, 1}, {mcast.RegisterFilter{Sources: others}, 0}, {mcast.RegisterFilter{From: others}, 0}} {
		n := newTriangle(t).begin()
		n.atRP.Join(group)
		n.Run(time.Second)
		n.stream(n.source, group, 2*time.Second, 100*time.Millisecond)
		n.root.Stop()
		n.root.Configure = func(config *mcast.Config) { config.Registers = c.filter }
		n.root.Start()
		s := n.source.Stream(group, 30, 100*time.Millisecond)
		n.Run(4 * time.Second)
		if got := s.Packets[29][n.atRP.Link]; got != c.copies {
			t.Errorf("with %v the last packet came %d times", c.filter, got)
		}
	}
}
