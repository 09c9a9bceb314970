package check

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/topology"
	"github.com/phloem-router/phloem/mcast/wire"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

func TestConditionsHoldOnlyInTheStateThatTheyName(t *testing.T) {
	g, s, rp, other := addr("238.1.1.1"), addr("10.1.0.10"), addr("10.255.0.1"), addr("10.9.9.9")
	shared, source, stranger := expect.Channel{Group: g}, expect.Channel{Group: g, Source: s}, expect.Channel{Group: g, Source: other}
	port := func(name, address, dr string) status.Interface {
		return status.Interface{Name: name, State: "up", Addresses: []netip.Prefix{prefix(address + "/24")}, DR: addr(dr)}
	}
	answers := map[string]status.Report{
		"r1": {
			Interfaces: []status.Interface{port("a", "10.0.1.1", "10.0.1.1"), port("b", "10.0.2.1", "10.0.2.1")},
			Routes: []status.Route{
				{Group: prefix("238.1.1.1/32"), Source: s, Mode: "sparse", Upstream: "a", Tree: "source", Register: "prune"},
			},
			RP: []status.Mapping{
				{Range: prefix("238.0.0.0/8"), Mode: "sparse", RP: other, Active: true},
				{Range: prefix("238.1.0.0/16"), Mode: "sparse", RP: rp, Active: true},
				{Range: prefix("238.1.0.0/16"), Mode: "sparse", RP: other},
			},
			BSR:     []status.Bootstrap{{Zone: prefix("239.0.0.0/8"), BSR: other}, {BSR: rp}},
			Members: []status.Member{{Interface: "b", Group: g}, {Interface: "a", Group: addr("238.9.9.9")}},
			Asserts: []status.Assert{{Interface: "b", Group: g, Source: s, State: "loser", Winner: other}},
		},
		"r2": {
			Interfaces: []status.Interface{port("a", "10.0.1.2", "10.0.1.1"), port("b", "10.0.2.2", "10.0.2.2")},
			BSR:        []status.Bootstrap{{State: "pending", BSR: rp}},
		},
	}
	end := func(node, device string) topology.Endpoint { return topology.Endpoint{Node: node, Interface: device} }
	dr := func(node, device string) expect.DR { return expect.DR{Winners: []topology.Endpoint{end(node, device)}} }
	l := &look{
		lab: &topology.Topology{Nodes: []*topology.Node{{Name: "r1"}, {Name: "r2"}}, Links: []topology.Link{
			{Ends: [2]topology.Endpoint{end("r1", "a"), end("r2", "a")}}, {Ends: [2]topology.Endpoint{end("r1", "b"), end("r2", "b")}},
		}},
		runs: func(string) bool { return true },
		ask:  func(router string, _ control.Query) status.Report { return answers[router] },
	}
	r1, r2 := []string{"r1"}, []string{"r2"}
	for _, c := range []struct {
		condition any
		fault     string
	}{
		{expect.Entry{At: r1, Channel: source, Mode: "sparse", Upstream: "a", Tree: "source", Register: "prune"}, ""},
		{expect.Entry{At: r1, Channel: shared}, "r1 has no entry for 238.1.1.1"},
		{expect.Entry{At: r1, Channel: stranger}, "r1 has no entry for (10.9.9.9, 238.1.1.1)"},
		{expect.Entry{At: r1, Channel: source, Mode: "ssm"}, "r1 has (10.1.0.10, 238.1.1.1) with mode sparse; expected ssm"},
		{expect.Entry{At: r1, Channel: source, Upstream: "b"}, "r1 has (10.1.0.10, 238.1.1.1) with upstream a; expected b"},
		{expect.Entry{At: r1, Channel: source, Tree: "shared"}, "r1 has (10.1.0.10, 238.1.1.1) with tree source; expected shared"},
		{expect.Entry{At: r1, Channel: source, Register: "none"}, "r1 has (10.1.0.10, 238.1.1.1) with register prune; expected none"},
		{expect.NoEntry{At: r1, Channel: stranger}, ""},
		{expect.NoEntry{At: r1, Channel: source}, "r1 has an entry for (10.1.0.10, 238.1.1.1), with copies to none; expected no entry"},
		{expect.NoEntry{At: r1, Channel: shared}, "r1 has an entry for (10.1.0.10, 238.1.1.1), with copies to none; expected no entry"},
		{expect.RP{At: r1, Group: g, RP: rp, Mode: "sparse"}, ""},
		{expect.RP{At: r1, Group: g, RP: other}, "on r1, 238.1.1.1 is sparse with the RP 10.255.0.1; expected with the RP 10.9.9.9"},
		{expect.RP{At: r1, Group: g, Mode: "ssm"}, "on r1, 238.1.1.1 is sparse with the RP 10.255.0.1; expected ssm"},
		{expect.RP{At: r2, Group: g, RP: rp}, "r2 has no mapping for 238.1.1.1"},
		{expect.Member{At: r1, Interface: "b", Group: g}, ""},
		{expect.Member{At: r1, Interface: "b", Group: g, ImmediateLeave: true}, "r1 has no immediate leave for 238.1.1.1 on b: it is not configured"},
		{expect.Member{At: r1, Interface: "a", Group: g}, "r1 has no member of 238.1.1.1 on a"},
		{expect.BSR{At: r1, Address: rp}, ""},
		{expect.BSR{At: r1, Address: other}, "r1 takes 10.255.0.1 for the BSR; expected 10.9.9.9"},
		{expect.BSR{At: r2, Address: rp}, "r2 knows no BSR; expected 10.255.0.1"},
		{expect.Assert{At: r1, Channel: source, Interface: "b", State: "loser"}, ""},
		{expect.Assert{At: r1, Channel: shared, Interface: "b", State: "none"}, ""},
		{expect.Assert{At: r1, Channel: source, Interface: "a", State: "loser"}, "r1:a holds no Assert for (10.1.0.10, 238.1.1.1); expected to be the loser"},
		{
			expect.Assert{At: r1, Channel: source, Interface: "b", State: "winner"},
			"r1:b is the loser of the Assert for (10.1.0.10, 238.1.1.1), which 10.9.9.9 won; expected winner",
		},
		{dr("r1", "a"), ""},
		{dr("r2", "a"), "r2:a takes 10.0.1.1 for the DR; expected itself"},
		{dr("r1", "b"), "r2:b takes 10.0.2.2 for the DR; expected r1:b (10.0.2.1)"},
		{dr("r1", "c"), "r1:c (not configured) knows no DR"},
	} {
		if _, faults := l.examine(c.condition); strings.Join(faults, "\n") != c.fault {
			t.Errorf("%+v:\n got %q\nwant %q", c.condition, faults, c.fault)
		}
	}
}

func TestWhatIsHeardTellsEntriesAndChannelsApart(t *testing.T) {
	h := linkLog{names: names{routers: map[netip.Addr]string{addr("10.0.0.1"): "r1"}}}
	h.add(multicast(datagram(t, udp, "238.1.1.1", nil)))
	h.add(multicast(datagram(t, wire.ProtocolPIM, "224.0.0.13", (&wire.JoinPrune{Upstream: addr("10.0.0.2"), Groups: []wire.GroupSet{{
		Group:  prefix("238.1.1.1/32"),
		Joins:  []wire.Source{{Addr: addr("10.255.0.1"), Sparse: true, Wildcard: true, RPT: true}},
		Prunes: []wire.Source{{Addr: addr("10.1.0.10"), Sparse: true, RPT: true}},
	}}}).Marshal())))
	link := topology.Endpoint{Node: "h", Interface: "e"}
	banned := func(kind, from string) string {
		_, faults := noMessages(expect.NoMessages{Tap: expect.Tap{Link: link}, Any: []expect.Message{{Type: "register"}, {Type: kind, From: from}}}, h)
		return strings.Join(faults, "")
	}
	carried := func(c expect.Channel) string {
		_, faults := data(expect.Data{Tap: expect.Tap{Link: link}, Packets: expect.Packets{Channel: c}}, h)
		if _, noise := silence(expect.Silence{Tap: expect.Tap{Link: link}, Packets: expect.Packets{Channel: c}}, h); len(noise) == len(faults) {
			t.Errorf("data and silence agree about %v", c)
		}
		return strings.Join(faults[:min(1, len(faults))], "")
	}
	for i, c := range [][2]string{
		{banned("shared-join", ""), "h:e carried shared-join from r1 (1); expected none"},
		{banned("rpt-prune", "r1"), "h:e carried rpt-prune from r1 (1); expected none"},
		{banned("rpt-prune", "r2"), ""},
		{banned("source-join", ""), ""},
		{banned("source-prune", ""), ""},
		{carried(expect.Channel{}), ""},
		{carried(expect.Channel{Group: addr("238.1.1.1"), Source: addr("10.0.0.1")}), ""},
		{carried(expect.Channel{Group: addr("238.2.2.2")}), "h:e carried no data packet to 238.2.2.2"},
		{carried(expect.Channel{Source: addr("10.0.0.9")}), "h:e carried no data packet from 10.0.0.9"},
	} {
		if c[0] != c[1] {
			t.Errorf("case %d: got %q, want %q", i, c[0], c[1])
		}
	}
}
