package faults_test

import (
	"fmt"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

// cableFabric makes the guide's machines, and returns each tenant as a host of VNI 10 and of VNI 20.
func cableFabric(t *testing.T, plane string) (g *guide, vni10, vni20 []*host) {
	t.Helper()
	testenv.NeedTool(t, "ping")
	testenv.NeedTool(t, "nft")
	g = newGuide(t, "fabric.md", plane)
	spines := []*machine{g.machine("spine1", "spines", "all"), g.machine("spine2", "spines", "all")}
	for n := 1; n <= 2; n++ {
		leaf, tenant := g.machine(fmt.Sprint("leaf", n), "leaves", "all"), g.machine(fmt.Sprint("tenant", n))
		for i, spine := range spines {
			cable(spine.node, fmt.Sprint("swp", n), leaf.node, fmt.Sprint("swp", i+1))
		}
		cable(leaf.node, "swp3", tenant.node, "eth0")
		cable(leaf.node, "swp4", tenant.node, "eth1")
		four, six := &host{tenant.node, "eth0", addr(fmt.Sprint("172.16.10.", n))}, &host{tenant.node, "eth1", addr(fmt.Sprint("fd00:20::", n))}
		tenant.sysctl6("eth0/disable_ipv6", "1")
		tenant.ip(fmt.Sprintf("address add %s/24 dev eth0", four.address), fmt.Sprintf("address add %s/64 dev eth1", six.address), "route add default dev eth0")
		vni10, vni20 = append(vni10, four), append(vni20, six)
	}
	g.follow("Addresses and MTU", "A phantom RP")
	return g, vni10, vni20
}

// floods are streams that the tenants' bridges know no destination for.
func floods(vni10, vni20 []*host) streams {
	return append(bothWays(vni10[0], vni10[1], "239.200.0.1"), bothWays(vni20[0], vni20[1], "ff15::200")...)
}

func TestTheGuideBuildsAFabricThatOutlivesASpine(t *testing.T) {
	onePlaneUnlessLong(t, "ebpf", func(t *testing.T, plane string) {
		g, vni10, vni20 := cableFabric(t, plane)
		g.follow("The routers", "The VTEPs", "Trying it", "Routed multicast over both spines")
		floods(vni10, vni20).expectWhole()
		leaf := g.machines["leaf1"][0]
		join(vni10[0], "239.200.0.2", vni10[0]).expectSilence() // No flood comes back to its sender.
		join(vni20[0], "ff15::201", vni20[0]).expectSilence()
		leaf.sh("nft flush ruleset")
		leaf.awaitOutput("nft list tables", "table inet phloem-vtep-lo")
		all := floods(vni10, vni20)
		g.follow("Losing a spine", "Trying it")
		measured(t, "floods lost as a spine goes and returns", all.expectRecovered())
		if rules := leaf.sh("systemctl stop phloem && nft list ruleset"); rules != "" {
			t.Errorf("the router has left:\n%s", rules)
		}
	})
}

func TestTheGuideBuildsAFabricBesideFRRsEVPN(t *testing.T) {
	onePlaneUnlessLong(t, "userspace", func(t *testing.T, plane string) {
		testenv.NeedTool(t, "/usr/lib/frr/frrinit.sh")
		g, vni10, vni20 := cableFabric(t, plane)
		g.follow("Beside FRR's BGP and EVPN", "The VTEPs", "Trying it", "Checking EVPN")
		floods(vni10, vni20).expectWhole()
		all := floods(vni10, vni20)
		g.follow("Losing a spine", "Trying it")
		all.expectRecovered()
	})
}
