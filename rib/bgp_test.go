package rib_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/rib"
)

// speaker configures BGP with neighbours written as "ADDRESS AS".
func speaker(as uint32, neighbors ...string) rib.Config {
	cfg := &rib.BGP{AS: as}
	for _, text := range neighbors {
		var n rib.Neighbor
		var address string
		if _, err := fmt.Sscan(text, &address, &n.AS); err != nil {
			panic(err)
		}
		n.Address = addr(address)
		cfg.Neighbors = append(cfg.Neighbors, n)
	}
	return rib.Config{BGP: cfg}
}

// mesh makes routers r1 to rN, in the ASes 1 to N, and links them. The link "12"
// is 10.0.12.0/24, with r1 at .1 and r2 at .2. It returns them from index 1,
// with configurations that peer over every link.
func mesh(t *testing.T, size int, links ...string) ([]*node, []rib.Config) {
	t.Helper()
	nodes, neighbors := make([]*node, size+1), make([][]string, size+1)
	for i := 1; i <= size; i++ {
		nodes[i] = newNode(t, fmt.Sprint("r", i))
	}
	for _, link := range links {
		a, b := link[0]-'0', link[1]-'0'
		address := func(end byte) string { return fmt.Sprintf("10.0.%s.%d", link, end) }
		connect(nodes[a], address(a)+"/24", nodes[b], address(b)+"/24")
		neighbors[a] = append(neighbors[a], fmt.Sprint(address(b), " ", b))
		neighbors[b] = append(neighbors[b], fmt.Sprint(address(a), " ", a))
	}
	configs := make([]rib.Config, size+1)
	for i := 1; i <= size; i++ {
		configs[i] = speaker(uint32(i), neighbors[i]...)
	}
	return nodes, configs
}

// openAll starts the RIBs at the same moment.
func openAll(t *testing.T, nodes []*node, configs []rib.Config) {
	t.Helper()
	results := make(chan error)
	for i := 1; i < len(nodes); i++ {
		go func() { results <- nodes[i].try("Open", configs[i], nil) }()
	}
	for range nodes[1:] {
		must(t, <-results)
	}
}

func TestASessionWaitsForItsLinkAndFollowsIt(t *testing.T) {
	if !isolate(t) {
		return
	}
	r1, r2 := newNode(t, "r1"), newNode(t, "r2")
	r1.addStub("mgmt", "172.20.0.2/24")
	r1.ip("route add default via 172.20.0.1", "address add 10.255.0.1/32 dev lo")
	r1.open(speaker(1, "10.0.12.2 2"))
	r2.open(speaker(2, "10.0.12.1 1"))
	r1.expectPeers("link-down")

	connect(r1, "10.0.12.1/24", r2, "10.0.12.2/24")
	r1.addStub("lan", "10.1.0.1/24")
	const learned = "10.1.0.0/24 ebgp 20/1000000 r1:10.0.12.1"
	const installed = "10.1.0.0/24 via 10.0.12.1 dev r1 metric 50"
	r2.expectRoute("10.1.0.9", learned)
	// Neither mgmt nor lo is configured, and the link's own network is connected.
	r2.expectKernel("proto 80", installed)
	eventually(t, "r1's counts", "2 2 1", func() string {
		p := r1.peers()[0]
		return fmt.Sprint(p.AS, p.Advertised, p.Received)
	})

	r1.ip("link set r2 down")
	for _, n := range []*node{r1, r2} {
		n.expectPeers("link-down")
	}
	r2.expectRoute("10.1.0.9", "no route")
	r2.expectKernel("proto 80", "")
	r1.ip("link set r2 up")
	r2.expectKernel("proto 80", installed)

	r1.ip("link set lan down")
	r2.expectRoute("10.1.0.9", "no route")
	r1.ip("link set lan up")
	r2.expectRoute("10.1.0.9", learned)

	r1.close()
	r2.expectRoute("10.1.0.9", "no route")
	restarted := speaker(1, "10.0.12.2 2")
	restarted.BGP.Networks = []netip.Prefix{prefix("10.7.0.0/16")}
	r1.open(restarted)
	r2.expectKernel("proto 80", "10.7.0.0/16 via 10.0.12.1 dev r1 metric 50")
	r2.close()
	r2.expectKernel("proto 80", "")
}

func TestEqualPathsThroughDifferentASesAndFailover(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, configs := mesh(t, 4, "12", "13", "24", "34", "14")
	r[4].addStub("lan", "10.4.0.1/24")
	openAll(t, r, configs)
	r[1].expectRoute("10.4.0.9", "10.4.0.0/24 ebgp 20/1000000 r4:10.0.14.4")
	r[1].ip("link del r4")
	r[1].expectRoute("10.4.0.9", "10.4.0.0/24 ebgp 20/2000000 r3:10.0.13.3 r2:10.0.12.2")
	r[1].expectKernel("10.4.0.0/24", "10.4.0.0/24 proto 80 metric 50 nexthop via 10.0.13.3 dev r3 weight 1 nexthop via 10.0.12.2 dev r2 weight 1")
	r[4].ip("link set r3 down")
	r[1].expectRoute("10.4.0.9", "10.4.0.0/24 ebgp 20/2000000 r2:10.0.12.2")
	r[3].expectRoute("10.4.0.9", "10.4.0.0/24 ebgp 20/3000000 r1:10.0.13.1")
}

func TestAPhantomRPFailsOverByLongestPrefix(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, configs := mesh(t, 3, "12", "23")
	r[1].ip("address add 10.255.0.1/30 dev lo")
	r[3].ip("address add 10.255.0.1/29 dev lo")
	configs[1].BGP.Networks = []netip.Prefix{prefix("10.255.0.0/30")}
	configs[3].BGP.Networks = []netip.Prefix{prefix("10.255.0.0/29")}
	openAll(t, r, configs)
	r[1].expectRoute("10.255.0.2", "10.255.0.0/30 connected 0/0 lo")
	r[3].expectRoute("10.255.0.2", "10.255.0.0/30 ebgp 20/2000000 r2:10.0.23.2")
	r[1].close()
	r[2].expectRoute("10.255.0.2", "10.255.0.0/29 ebgp 20/1000000 r3:10.0.23.3")
	r[3].expectRoute("10.255.0.2", "10.255.0.0/29 connected 0/0 lo")
}

func TestAWithdrawnPrefixLeavesNoGhostInAMesh(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, configs := mesh(t, 5, "12", "23", "24", "25", "34", "35", "45", "13")
	r[1].addStub("lan", "10.1.0.1/24")
	openAll(t, r, configs)
	for range 10 {
		r[1].ip("link set lan up")
		r[4].expectRoute("10.1.0.9", "10.1.0.0/24 ebgp 20/2000000 r3:10.0.34.3 r2:10.0.24.2")
		r[5].expectRoute("10.1.0.9", "10.1.0.0/24 ebgp 20/2000000 r3:10.0.35.3 r2:10.0.25.2")
		r[1].ip("link set lan down")
		for _, n := range r[1:] {
			n.expectRoute("10.1.0.9", "no route")
		}
	}
}

func TestInternalPeersOnLoopbacks(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, _ := mesh(t, 3, "12", "23")
	r[1].ip("address add 10.255.0.1/32 dev lo")
	r[2].ip("address add 10.255.0.2/32 dev lo")
	r[3].addStub("lan", "10.3.0.1/24")
	inner, border := speaker(1, "10.255.0.2 1"), speaker(1, "10.255.0.1 1", "10.0.23.3 3")
	border.Static = []rib.Static{static("10.255.0.1/32", "10.0.12.1")}
	border.BGP.Networks = []netip.Prefix{} // so r1 cannot know r3's address
	openAll(t, r, []rib.Config{1: inner, border, speaker(3, "10.0.23.2 1")})
	r[1].expectPeers("link-down")

	r[1].ip("route add 10.255.0.2/32 via 10.0.12.2 proto 188 metric 20")
	r[1].expectRoute("10.3.0.9", "10.3.0.0/24 ibgp 200/1000000 r2:10.0.12.2")
	r[1].expectKernel("10.3.0.0/24", "10.3.0.0/24 via 10.0.12.2 dev r2 proto 80 metric 50")
	r[3].expectRoute("10.0.12.1", "10.0.12.0/24 ebgp 20/1000000 r2:10.0.23.2")

	r[1].ip("route del 10.255.0.2/32")
	r[1].expectPeers("link-down")
	r[1].expectKernel("proto 80", "")
}

func TestExternalPeersOnLoopbacks(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, _ := mesh(t, 2, "12")
	r[1].ip("address add 10.255.0.1/32 dev lo", "route add 10.255.0.2/32 via 10.0.12.2")
	r[2].ip("address add 10.255.0.2/32 dev lo", "route add 10.255.0.1/32 via 10.0.12.1")
	r[2].addStub("lan", "10.2.0.1/24")
	openAll(t, r, []rib.Config{1: speaker(1, "10.255.0.2 2"), speaker(2, "10.255.0.1 1")})
	r[1].expectRoute("10.2.0.9", "10.2.0.0/24 ebgp 20/1000000 r2:10.0.12.2")
}

func TestASecondSpeakerIsRefusedAndDisturbsNothing(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks(t)
	cfg := speaker(1)
	cfg.Static = []rib.Static{static("10.9.0.0/16", "10.0.1.2")}
	n.open(cfg)
	const installed = "10.9.0.0/16 via 10.0.1.2 dev eth1 metric 50"
	n.expectKernel("proto 80", installed)
	if err := n.try("Open", speaker(2), nil); err == nil || !strings.Contains(err.Error(), "TCP port 179") {
		t.Errorf("a second Open: %v", err)
	}
	if got := n.kernel("proto 80"); got != installed {
		t.Errorf("the kernel now has %q", got)
	}
}
