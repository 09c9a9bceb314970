package faults_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"
)

// expectEveryMode requires whole streams both ways, in groups that are new to the network.
func expectEveryMode(a, b *host) {
	a.t.Helper()
	var groups []string
	for _, group := range everyMode {
		groups = append(groups, nth(group, int(newPort())).String())
	}
	bothWays(a, b, groups...).expectWhole()
}

func TestLinksAndAddressesComeAndGo(t *testing.T) {
	each(t, []string{"static", "bgp"}, func(t *testing.T, routing string) {
		n := newNetwork(t, 3, "12", "23")
		h1, h3 := n.host(1), n.host(3)
		routings[routing](n)
		r1, r2 := n.r[1], n.r[2]
		r1.unset("r2", "address") // the kernel's are used
		r1.ip("link delete r2")
		n.start()
		var all streams
		for _, group := range everyMode {
			all = append(all, join(h1, group, h3).send(), join(h3, group, h1).send())
		}
		appear := []string{veth("new", r2.node, "r1"), "link set new down", "link set new name r2 up", "address add 10.0.12.1/24 dev r2"}
		steps := []struct {
			name  string
			in    *router
			lines []string
		}{
			{"a link appears under another name", r1, appear},
			{"it flaps", r1, []string{"link set r2 down", "link set r2 up"}},
			{"its address goes and returns", r1, []string{"address flush dev r2", "address add 10.0.12.1/24 dev r2"}},
			{"a configured address is deleted", r2, []string{"address flush dev r1"}},
			{"the MAC and the MTU change", r1, []string{"link set r2 address 02:00:00:00:00:77 mtu 1400"}},
			{"the RP's address is deleted", n.r[3], []string{"address delete 10.255.0.3/32 dev lo"}},
			{"the link is made anew", r1, slices.Concat([]string{"link delete r2", veth("new", r2.node, "r1")}, appear[1:])},
		}
		for _, step := range steps {
			t.Log(step.name)
			step.in.ip(step.lines...)
			all.awaitFlowing()
		}
		all.expectRecovered()
		expectEveryMode(h1, h3)
	})
}

func TestARoutersAddressChanges(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	r1, r2 := n.r[1], n.r[2]
	r2.unset("r1", "address")
	r2.ip("address add 10.0.12.2/24 dev r1")
	delete(r1.sections, "routes")
	r1.ip("address add 10.0.12.1/24 dev r2", "route add default via 10.0.12.2")
	n.start()
	all := bothWays(h1, h3, everyMode...)
	r2.ip("address flush dev r1", "address add 10.0.12.22/24 dev r1")
	r1.ip("route replace default via 10.0.12.22")
	r1.awaitDF("r2", "10.0.12.22")
	all.expectRecovered()
	r1.awaitNeighbors(1)
}

func TestUnusualAddressing(t *testing.T) {
	// Each gives the commands for r1's and r2's ends of their link.
	kinds := map[string][2][]string{
		"slash-31": {
			{"address add 10.0.12.0/31 dev r2", "route add default via 10.0.12.1"},
			{"address add 10.0.12.1/31 dev r1", "route add default via 10.0.12.0"},
		},
		"peer": {
			{"address add 10.255.0.1 peer 10.255.0.2 dev r2", "route add default via 10.255.0.2"},
			{"address add 10.255.0.2 peer 10.255.0.1 dev r1", "route add default via 10.255.0.1"},
		},
		"unnumbered": { // as FRR's OSPF has it
			{"address add 10.255.0.1/32 dev r2", "route add default via 10.255.0.2 dev r2 onlink"},
			{"address add 10.255.0.2/32 dev r1", "route add default via 10.255.0.1 dev r1 onlink"},
		},
		"secondary-next-hop": {
			{"address add 10.0.12.1/24 dev r2", "address add 10.0.99.1/24 dev r2", "route add default via 10.0.99.2"},
			{"address add 10.0.12.2/24 dev r1", "address add 10.0.99.2/24 dev r1", "route add default via 10.0.99.1"},
		},
		"different-primaries": {
			{"address add 10.0.12.1/24 dev r2", "address add 10.0.99.1/24 dev r2", "route add default via 10.0.12.2"},
			{"address add 10.0.99.2/24 dev r1", "address add 10.0.12.2/24 dev r1", "route add default via 10.0.12.1"},
		},
	}
	each(t, slices.Sorted(maps.Keys(kinds)), func(t *testing.T, kind string) {
		n := newNetwork(t, 2, "12")
		h1, h2 := n.host(1), n.host(2)
		n.r[1].unset("r2", "address")
		n.r[2].unset("r1", "address")
		n.r[1].ip(kinds[kind][0]...)
		n.r[2].ip(kinds[kind][1]...)
		n.start()
		expectEveryMode(h1, h2)
	})
}

func TestHostsInSeveralSubnetsOfALink(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 2, "12")
	lan, h2 := n.lan(1, 1), n.host(2)
	n.routeStatically()
	n.r[1].interfaces["lan1"] = []string{"address: [10.1.0.1/24, 10.1.8.1/24, 10.1.9.0/31]"}
	n.r[2].add("routes", "{prefix: 10.1.0.0/16, via: 10.0.12.1}")
	n.start()
	for i, address := range []string{"10.1.8.9/24", "10.1.9.1/31"} {
		expectEveryMode(newHost(t, fmt.Sprint("guest", i), lan.name, address, func(h *node) { plug(h, lan) }), h2)
	}
}
