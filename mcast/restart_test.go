package mcast_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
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

// After the RP's restart a worse router asserts first. A data plane gives an entry one notice in
// 100 ms, and that router's copy always comes before ours.
func TestABetterLoserTakesItsLinkBackWithinTwoNotices(t *testing.T) {
	l, table := newLoneWith(t, "sparse"), &fib.Table{}
	source, above, rival, below := ip("10.9.9.9"), via(1).Paths[0].NextHop, ip("10.0.2.8"), ip("10.0.2.9")
	say := func(index int, from netip.Addr, m wire.Message) {
		l.Receive(mcast.Packet{Interface: index, Source: from, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: m.Marshal()})
	}
	for from, index := range map[netip.Addr]int{above: 1, rival: 2, below: 2} {
		say(index, from, &wire.Hello{HoldTime: time.Minute})
	}
	say(2, below, &wire.JoinPrune{Upstream: ethernet(2).Addresses[0].Addr(), HoldTime: time.Minute, Groups: []wire.GroupSet{{
		Group: netip.PrefixFrom(group, 32),
		Joins: []wire.Source{{Addr: loneRP, Sparse: true, Wildcard: true, RPT: true}, {Addr: source, Sparse: true}},
	}}})
	say(2, rival, &wire.Assert{Group: group, Source: source, Metric: wire.Metric{Preference: 200, Metric: 200}})
	for range 2 {
		table.Apply(l.Flush().FIB)
		for _, index := range []int{2, 1} {
			if table.Forward(index, sim.Datagram(mcast.Packet{Source: source, Destination: group, Protocol: 17, TTL: 9}), nil).Notify {
				l.Upcall(fib.Upcall{Interface: index, Source: source, Group: group})
				break
			}
		}
	}
	if asserts := l.Report(status.Asserts).Asserts; len(asserts) != 1 || asserts[0].State != "winner" {
		t.Errorf("the Asserts are %v", asserts)
	}
}
