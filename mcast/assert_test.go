package mcast_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv/tshark"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A rivalry has two routers that could forward onto a LAN, and below it a
// router that is routed through each.
type rivalry struct {
	*story
	root, near, far *sim.Router
	lan             *sim.Link
	source          *sim.Host
	members         [2]*sim.Host
}

func newRivalry(t *testing.T, neverSwitch bool) *rivalry {
	n := &rivalry{story: newStory(t)}
	n.root, n.near, n.far = n.AddRouter(), n.AddRouter(), n.AddRouter()
	leaves := []*sim.Router{n.AddRouter(), n.AddRouter()}
	n.AddLink(n.root, n.near)
	n.AddLink(n.root, n.far)
	n.far.Ports[0].SetCost(15)
	n.lan, n.source = n.AddLink(n.near, n.far, leaves[0], leaves[1]), n.AddLink(n.root).AddHost(3)
	for i, leaf := range leaves {
		n.members[i] = n.AddLink(leaf).AddHost(3)
	}
	for _, addr := range []netip.Addr{n.root.Loopback.Addr(), n.source.Addr} {
		leaves[1].On(n.lan).Pin(addr, n.far.On(n.lan).Addr, 0)
	}
	n.Sparse.NeverSwitch = neverSwitch
	n.beginSparse(n.root)
	return n
}

func TestAnAssertLeavesOneForwarderUntilThatOneGoes(t *testing.T) {
	for name, c := range map[string]struct {
		group       netip.Addr
		neverSwitch bool
	}{"shared tree": {group, true}, "source tree": {group, false}, "SSM": {ip("232.1.1.1"), false}} {
		t.Run(name, func(t *testing.T) {
			n := newRivalry(t, c.neverSwitch)
			for _, h := range n.members {
				if name == "SSM" {
					h.Filter(c.group, true, n.source)
				} else {
					h.Join(c.group)
				}
			}
			n.Run(time.Second)
			if lost, duplicates := n.stream(n.source, c.group, 5*time.Second, 100*time.Millisecond).On(n.lan); lost > 0 || duplicates == 0 || duplicates > 3 {
				t.Errorf("the contest lost %d and repeated %d packets", lost, duplicates)
			}
			n.wantOnce(n.stream(n.source, c.group, 10*time.Minute, time.Second), n.lan, n.members[0].Link, n.members[1].Link)
			won := n.near.Report(status.Asserts).Asserts
			if len(won) == 0 || won[0].State != "winner" || won[len(won)-1].Source.IsValid() == c.neverSwitch {
				t.Errorf("the nearer router has %v", won)
			}
			var packets [][]byte
			for _, sent := range n.sent(n.lan, "assert") {
				packets = append(packets, sim.Datagram(sent.Packet))
			}
			for _, fault := range tshark.Faults(t, packets) {
				t.Error(fault)
			}

			n.near.Stop()
			n.Run(time.Second)
			n.wantOnce(n.stream(n.source, c.group, 10*time.Second, time.Second), n.members[0].Link, n.members[1].Link)
		})
	}
}

func TestALostAssertIsRepeatedAndAWinnerWithNoPathGivesWay(t *testing.T) {
	n := newRivalry(t, true)
	n.members[0].Join(group)
	n.members[1].Join(group)
	n.Run(time.Second)
	n.Block = func(s sim.Sent, _ *sim.Router) bool { return s.Message.Name() == "assert" }
	n.stream(n.source, group, 2*time.Second, 100*time.Millisecond)
	n.Block = nil
	n.stream(n.source, group, 5*time.Second, 100*time.Millisecond)
	n.wantOnce(n.stream(n.source, group, 5*time.Second, 100*time.Millisecond), n.lan)

	n.near.Ports[0].Link.SetUp(false)
	n.Run(time.Second)
	n.wantOnce(n.stream(n.source, group, 5*time.Second, 100*time.Millisecond), n.members[0].Link, n.members[1].Link)
}

func TestAStaticRoutesMetricDoesNotMakeARouterDistrustTheWinner(t *testing.T) {
	s := newStory(t)
	root, near, far, left, right := s.AddRouter(), s.AddRouter(), s.AddRouter(), s.AddRouter(), s.AddRouter()
	viaNear, viaFar, lan := s.AddLink(root, near), s.AddLink(root, far), s.AddLink(near, far, left, right)
	source, channel := s.AddLink(root).AddHost(3), ip("232.1.1.1")
	near.On(viaNear).Pin(source.Addr, root.On(viaNear).Addr, 10)
	far.On(viaFar).Pin(source.Addr, root.On(viaFar).Addr, 20)
	left.On(lan).Pin(source.Addr, near.On(lan).Addr, 0)
	right.On(lan).Pin(source.Addr, far.On(lan).Addr, 0)
	members := []*sim.Host{s.AddLink(left).AddHost(3), s.AddLink(right).AddHost(3)}
	s.beginSparse(root)
	for _, h := range members {
		h.Filter(channel, true, source)
	}
	s.stream(source, channel, 10*time.Second, 100*time.Millisecond)
	if got := sourceRoute(right, source).Neighbor; got != near.On(lan).Addr {
		t.Errorf("the router that is routed through the loser joins through %s", got)
	}
}

func TestAnAssertForTheSharedTreeCountsAlsoWhereItsSourceHasBeenContested(t *testing.T) {
	for _, mode := range []string{"sparse", "bidir-ump"} {
		m := newMixture(t, mode)
		r := m.add("nnnn")
		lan, source := m.AddLink(r...), ip("10.9.9.9")
		m.begin(r[0], m.AddLink(r[3]).AddHost(3))
		for i, rpt := range []bool{false, true} {
			lan.Inject(mcast.Packet{
				Source: r[1+i].On(lan).Addr, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1,
				Payload: (&wire.Assert{Group: group, Source: source, RPT: rpt}).Marshal(),
			})
			m.Run(10 * time.Millisecond)
		}
		isShared := func(a status.Assert) bool { return !a.Source.IsValid() && a.Winner == r[2].On(lan).Addr }
		if asserts := r[3].Report(status.Asserts).Asserts; !slices.ContainsFunc(asserts, isShared) {
			t.Errorf("%s: the router below has %v", mode, asserts)
		}
	}
}

// Both routers are one hop from the RP, by different LANs, and each has won the other's.
func TestTwoWinnersWithEqualMetricsDoNotJoinThroughEachOther(t *testing.T) {
	for _, mode := range []string{"sparse", "bidir-ump"} {
		m := newMixture(t, mode)
		r := m.add("nnn")
		lans := []*sim.Link{m.AddLink(r[0], r[1], r[2]), m.AddLink(r[0], r[2], r[1])}
		r[2].On(lans[0]).SetCost(20)
		r[1].On(lans[1]).SetCost(20)
		source := m.AddLink(r[0]).AddHost(3)
		m.begin(r[0], lans[0].AddHost(3), lans[1].AddHost(3))

		// A poor Assert in the RP's name makes each of them claim its LAN, and the RP misses that.
		m.Block = func(s sim.Sent, to *sim.Router) bool { return to == r[0] && s.Message.Name() == "assert" }
		for _, lan := range lans {
			lan.Inject(mcast.Packet{
				Source: r[0].On(lan).Addr, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1,
				Payload: (&wire.Assert{Group: group, RPT: true, Metric: wire.Metric{Preference: 1<<31 - 2}}).Marshal(),
			})
		}
		m.Run(time.Second)
		m.Block = nil
		for i, lan := range lans {
			routes := r[1+i].Report(status.Routes).Routes
			at := slices.IndexFunc(routes, func(e status.Route) bool { return e.Group.IsSingleIP() })
			m.want(mode+": "+r[1+i].Name+" joins through", routes[at].Neighbor, r[0].On(lan).Addr)
		}
		m.slowly(source)
	}
}
