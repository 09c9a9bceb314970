package faults_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
)

// The tests in this file keep the processors busy, so they run one at a time.

func TestAllUplinksFlapWithAThousandGroups(t *testing.T) {
	n := newNetwork(t, 4, "12", "13", "24", "34")
	h1, h4 := n.host(1), n.host(4)
	n.routeByBGP()
	n.start()
	c := joinAll(h1.node, slices.Concat(groupsFrom("239.2.0.0", 1000), groupsFrom("237.2.0.0", 100), groupsFrom("238.2.0.0", 100)), h1.link)
	c.expectServed(h4.node)

	down, up := []string{"link set r2 down", "link set r3 down"}, []string{"link set r2 up", "link set r3 up"}
	n.r[1].ip(down...)
	n.r[1].awaitNeighbors(0)
	n.r[1].ip(up...)
	measured(t, "uplinks back, to 1,200 groups flowing", c.expectServed(h4.node))

	// Faster than any router can follow.
	n.r[1].ip(slices.Repeat(slices.Concat(down, up), 10)...)
	n.r[1].awaitDF("r2", "10.0.12.2")
	n.r[1].awaitDF("r3", "10.0.13.3")
	c.expectServed(h4.node)
}

// No sysctl of a router is touched.
func TestThreeHundredInterfacesAndFiveThousandGroups(t *testing.T) {
	const interfaces = 300
	n, h1, h3 := line(t)
	r1, hosts := n.r[1], newNode(t, "hosts")
	hosts.sysctl("conf/all/rp_filter", "0")
	hosts.sysctl("conf/default/rp_filter", "0")
	r1.set("v*")
	n.start()
	through := bothWays(h1, h3, bidirGroup)

	var names, near, far []string
	for i := range interfaces {
		name := fmt.Sprint("v", i)
		names = append(names, name)
		near = append(near, veth(name, hosts, name), fmt.Sprintf("address add %s/30 dev %s", nth("10.100.0.1", 4*i), name))
		far = append(far, "link set up dev "+name, fmt.Sprintf("address add %s/30 dev %s", nth("10.100.0.2", 4*i), name))
	}
	r1.ip(near...)
	hosts.ip(far...)
	wide := joinAll(hosts, []netip.Addr{addr("239.3.0.1"), addr("237.3.0.1"), addr("238.3.0.1")}, names...)
	many := joinAll(h1.node, groupsFrom("239.4.0.0", 5000), h1.link)
	wide.expectServed(h3.node)
	many.expectServed(h3.node)
	hosts.ip("route add default dev v299")
	join(&host{hosts, "v299", nth("10.100.0.2", 4*299)}, "239.5.0.1", h3).establish().expectWhole()

	r1.crashAndRestart()
	measured(t, "takeover with 300 interfaces and 5,000 groups", r1.awaitTakeover())
	through.expectWhole()
	wide.expectServed(h3.node)
	many.expectServed(h3.node)
}
