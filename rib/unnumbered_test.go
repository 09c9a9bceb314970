package rib_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/rib"
)

// byInterface configures BGP with an external neighbour on each of some links.
func byInterface(as uint32, links ...string) rib.Config {
	cfg := rib.Config{BGP: &rib.BGP{AS: as}}
	for _, name := range links {
		cfg.BGP.Neighbors = append(cfg.BGP.Neighbors, rib.Neighbor{Interface: name, External: true})
	}
	return cfg
}

// fabric is nodes6 with the LAN 10.N.0.0/24 too. On the link "12" r1 is fe80::1, and has no other address.
func fabric(t *testing.T, size int, links ...string) []*node {
	t.Helper()
	r := nodes6(t, size)
	for i, n := range r[1:] {
		n.give("lan", fmt.Sprintf("10.%d.0.1/24", i+1))
	}
	for _, link := range links {
		connect(r[link[0]-'0'], "fe80::"+link[:1]+"/64", r[link[1]-'0'], "fe80::"+link[1:]+"/64")
	}
	return r
}

func TestKernelRoutesWithIPv6NextHopsAreLearned(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks6(t)
	n.ip("route add 10.1.0.0/16 via inet6 fe80::1 dev eth1 metric 20",
		"route add 10.2.0.0/16 metric 20 nexthop via inet6 fe80::1 dev eth1 nexthop via inet6 fe80::1 dev eth2",
		"nexthop add id 1 via fe80::1 dev eth1", "nexthop add id 2 via fe80::2 dev eth2", "nexthop add id 3 group 1/2")
	n.open(rib.Config{Static: []rib.Static{staticOn("10.5.0.0/16", "fe80::5", "eth2")}})
	n.ip("route add 10.3.0.0/16 nhid 3 proto 186 metric 20", "route add 10.4.0.0/16 nhid 1 metric 20")
	n.expectRoute("10.1.0.9", "10.1.0.0/16 kernel 1/20 eth1:fe80::1")
	n.expectRoute("10.2.0.9", "10.2.0.0/16 kernel 1/20 eth1:fe80::1 eth2:fe80::1")
	n.expectRoute("10.3.0.9", "10.3.0.0/16 kernel 20/20 eth2:fe80::2 eth1:fe80::1")
	n.expectRoute("10.4.0.9", "10.4.0.0/16 kernel 1/20 eth1:fe80::1")
	n.expectRoute("10.5.0.9", "10.5.0.0/16 static 1/0 eth2:fe80::5")
	n.expectKernel("proto 80", "10.5.0.0/16 via inet6 fe80::5 dev eth2 metric 50")

	n.ip("nexthop replace id 2 via fe80::3 dev eth2")
	n.expectRoute("10.3.0.9", "10.3.0.0/16 kernel 20/20 eth2:fe80::3 eth1:fe80::1")
	n.ip("nexthop del id 1")
	n.expectRoute("10.3.0.9", "10.3.0.0/16 kernel 20/20 eth2:fe80::3")
	n.expectRoute("10.4.0.9", "no route")
}

func TestNeighborsByInterfaceCarryTheFamiliesThatAreOn(t *testing.T) {
	if !isolate(t) {
		return
	}
	r := fabric(t, 4, "12", "13", "24", "34")
	configs := []rib.Config{1: byInterface(1, "r2", "r3"), byInterface(2, "r1", "r4"), byInterface(3, "r1", "r4"), byInterface(4, "r2", "r3")}
	configs[1].IPv6, configs[2].IPv6, configs[4].IPv6 = true, true, true
	r[1].open(configs[1])
	r[1].expectPeers(status.Discovering, status.Discovering)
	for i := 2; i <= 4; i++ {
		r[i].open(configs[i])
	}
	r[1].expectRoute("10.4.0.9", "10.4.0.0/24 ebgp 20/2000000 r3:fe80::3 r2:fe80::2")
	r[1].expectKernel("10.4.0.0/24", "10.4.0.0/24 proto 80 metric 50 nexthop via inet6 fe80::3 dev r3 weight 1 nexthop via inet6 fe80::2 dev r2 weight 1")
	r[1].expectRoute("2001:db8:4::9", "2001:db8:4::/64 ebgp 20/2000000 r2:fe80::2")
	if p := r[1].peers()[0]; p.Name() != "fe80::2%r2" || p.AS != 2 {
		t.Errorf("the first neighbour is %+v", p)
	}

	// In a ring, a prefix that is gone must not be kept alive by paths that loop.
	r[4].ip("link set lan down")
	for _, n := range r[1:4] {
		n.expectRoute("10.4.0.9", "no route")
	}
	r[1].call("Reconfigure", byInterface(1, "r3"), nil)
	r[1].expectPeers("established")
	r[2].expectRoute("10.1.0.9", "10.1.0.0/24 ebgp 20/3000000 r4:fe80::4")
}

func TestANeighborByInterfaceOutlastsAFlapAndANewAddress(t *testing.T) {
	if !isolate(t) {
		return
	}
	r := fabric(t, 2, "12")
	openAll(t, r, []rib.Config{1: byInterface(1, "r2"), byInterface(2, "r1")})
	r[1].expectKernel("proto 80", "10.2.0.0/24 via inet6 fe80::2 dev r2 metric 50")

	r[2].ip("link set r1 down")
	r[1].expectPeers("link-down")
	r[1].expectKernel("proto 80", "")
	r[2].ip("link set r1 up", "address add fe80::22/64 dev r1")
	r[1].expectKernel("proto 80", "10.2.0.0/24 via inet6 fe80::22 dev r2 metric 50")

	// The old address goes without a word, and the carrier stays.
	r[2].ip("address add fe80::23/64 dev r1", "address del fe80::22/64 dev r1")
	r[1].expectKernel("proto 80", "10.2.0.0/24 via inet6 fe80::23 dev r2 metric 50")
	r[2].expectKernel("proto 80", "10.1.0.0/24 via inet6 fe80::1 dev r1 metric 50")
}

func TestRoutesPassBetweenNumberedUnnumberedAndInternalSessions(t *testing.T) {
	if !isolate(t) {
		return
	}
	r := fabric(t, 4, "12", "24")
	connect(r[2], "10.0.23.2/24", r[3], "10.0.23.3/24")
	configs := []rib.Config{1: byInterface(1, "r2"), byInterface(2, "r1"), speaker(3, "10.0.23.2 2"), byInterface(2, "r2")}
	configs[2].BGP.Neighbors = append(configs[2].BGP.Neighbors, rib.Neighbor{Address: addr("10.0.23.3"), External: true}, rib.Neighbor{Interface: "r4", AS: 2})
	openAll(t, r, configs)
	r[3].expectRoute("10.1.0.9", "10.1.0.0/24 ebgp 20/2000000 r2:10.0.23.2")
	r[1].expectRoute("10.3.0.9", "10.3.0.0/24 ebgp 20/2000000 r2:fe80::2")

	// r4 is in r2's AS, and wants an external neighbour.
	time.Sleep(300 * time.Millisecond)
	if got := r[4].lookup("10.2.0.9"); got != "no route" {
		t.Errorf("a session came up within the AS: %s", got)
	}
	configs[4].BGP.Neighbors[0] = rib.Neighbor{Interface: "r2", AS: 2}
	r[4].call("Reconfigure", configs[4], nil)
	r[4].expectRoute("10.3.0.9", "10.3.0.0/24 ibgp 200/1000000 r2:fe80::2")
	r[4].expectRoute("10.1.0.9", "10.1.0.0/24 ibgp 200/1000000 r2:fe80::2")
	r[3].expectRoute("10.4.0.9", "10.4.0.0/24 ebgp 20/1000000 r2:10.0.23.2")
}

func TestARestartWaitsForANeighborToBeDiscovered(t *testing.T) {
	if !isolate(t) {
		return
	}
	r := fabric(t, 2, "12")
	configs := []rib.Config{1: byInterface(1, "r2"), byInterface(2, "r1")}
	for _, cfg := range configs[1:] {
		cfg.BGP.GracefulRestart, cfg.BGP.RestartTime = true, time.Minute
	}
	configs[1].Restarting = true
	r[2].open(configs[2])
	r[1].open(configs[1])
	var got string
	if r[1].call("AwaitSync", addr("10.2.0.9"), &got); got != "10.2.0.0/24 ebgp 20/1000000 r2:fe80::2" {
		t.Errorf("once synced: %s", got)
	}
}

const frrUnnumbered = `router bgp 9
 bgp router-id 10.0.0.9
 no bgp ebgp-requires-policy
 neighbor r1 interface remote-as external
 neighbor r2 interface remote-as 2
 address-family ipv6 unicast
  neighbor r1 activate
  neighbor r2 activate
`

func TestFRRFindsANeighborByInterface(t *testing.T) {
	testenv.NeedTool(t, "/usr/lib/frr/bgpd")
	if !isolate(t) {
		return
	}
	r, frr := fabric(t, 2), newNode6(t, "frr")
	frr.call("Sysctl", "conf/default/addr_gen_mode=1", nil)
	configs := []rib.Config{1: byInterface(1, "frr"), byInterface(2, "frr")}
	for i := 1; i <= 2; i++ {
		connect(r[i], fmt.Sprintf("fe80::%d/64", i), frr, "fe80::9/64")
		configs[i].IPv6 = true
	}
	// Enough to need several messages.
	for i := range 1500 {
		configs[2].BGP.Networks = append(configs[2].BGP.Networks, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 2, byte(i >> 8), byte(i)}), 32))
	}
	frr.startBGPD(frrUnnumbered)
	openAll(t, r, configs)
	r[2].expectRoute("10.1.0.9", "10.1.0.0/24 ebgp 20/2000000 frr:fe80::9")
	r[2].expectRoute("2001:db8:1::9", "2001:db8:1::/64 ebgp 20/2000000 frr:fe80::9")
	eventually(t, "r1's routes", "1500", func() string { return fmt.Sprint(strings.Count(r[1].kernel("proto 80"), "via inet6 fe80::9")) })

	r[1].ip("link set frr down")
	r[2].expectRoute("10.1.0.9", "no route")
	r[1].ip("link set frr up", "address add fe80::11/64 dev frr")
	r[2].expectRoute("10.1.0.9", "10.1.0.0/24 ebgp 20/2000000 frr:fe80::9")
}
