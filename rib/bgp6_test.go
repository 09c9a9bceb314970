package rib_test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/rib"
)

// speaker6 is speaker with IPv6 on. A link-local neighbour has its interface as a zone.
func speaker6(as uint32, neighbors ...string) rib.Config {
	cfg := speaker(as, neighbors...)
	for i, n := range cfg.BGP.Neighbors {
		cfg.BGP.Neighbors[i].Address, cfg.BGP.Neighbors[i].Interface = n.Address.WithZone(""), n.Address.Zone()
	}
	cfg.IPv6 = true
	return cfg
}

// nodes6 makes r1 to rN, from index 1. Each has the LAN 2001:db8:N::/64, and only the
// link-local addresses that it is given.
func nodes6(t *testing.T, size int) []*node {
	t.Helper()
	r := make([]*node, size+1)
	for i := 1; i <= size; i++ {
		r[i] = newNode6(t, fmt.Sprint("r", i))
		r[i].call("Sysctl", "conf/default/addr_gen_mode=1", nil)
		r[i].addStub("lan", fmt.Sprintf("2001:db8:%d::1/64", i))
	}
	return r
}

func (n *node) give(link string, addresses ...string) {
	n.t.Helper()
	for _, a := range addresses {
		n.ip("address add " + a + " dev " + link)
	}
}

func TestIPv6SessionsWithoutAnyIPv4(t *testing.T) {
	if !isolate(t) {
		return
	}
	r := nodes6(t, 2)
	connect(r[1], "fe80::1/64", r[2], "fe80::2/64")
	r[1].give("r2", "2001:db8:12::1/64")
	r[2].give("r1", "2001:db8:12::2/64")
	configs := []rib.Config{1: speaker6(1, "2001:db8:12::2 2"), speaker6(2, "2001:db8:12::1 1")}
	openAll(t, r, configs)
	r[2].expectRoute("2001:db8:1::9", "2001:db8:1::/64 ebgp 20/1000000 r1:fe80::1")
	const installed = "2001:db8:1::/64 via fe80::1 dev r1 metric 50"
	r[2].expectOwn6(installed)

	r[1].ip("link set r2 down")
	r[1].expectPeers("link-down")
	r[2].expectOwn6("")
	r[1].ip("link set r2 up")
	r[1].give("r2", "2001:db8:12::1/64")
	r[2].expectOwn6("2001:db8:1::/64 via 2001:db8:12::1 dev r1 metric 50")
	r[1].give("r2", "fe80::1/64")
	r[2].expectOwn6(installed)

	configs[2].BGP.Neighbors[0].MaxPrefixes = 2
	r[2].call("Reconfigure", configs[2], nil)
	r[1].give("lan", "2001:db8:11::1/64")
	r[2].expectPeers("max-prefixes")
	r[2].expectOwn6("")
}

func TestTheSameLinkLocalAddressOnTwoLinksIsTwoNeighbors(t *testing.T) {
	if !isolate(t) {
		return
	}
	r := nodes6(t, 4)
	for _, other := range r[2:] {
		connect(r[1], "fe80::1/64", other, "fe80::2/64")
	}
	hub := speaker6(1, "fe80::2%r2 2", "fe80::2%r3 3", "fe80::2%r4 1")
	configs := []rib.Config{1: hub, speaker6(2, "fe80::1%r1 1"), speaker6(3, "fe80::1%r1 1"), speaker6(1, "fe80::1%r1 1")}
	r[2].give("lan", "2001:db8:9::2/64")
	r[3].give("lan", "2001:db8:9::3/64")
	openAll(t, r, configs)
	r[1].expectRoute("2001:db8:9::9", "2001:db8:9::/64 ebgp 20/1000000 r2:fe80::2 r3:fe80::2")
	r[2].expectRoute("2001:db8:3::9", "2001:db8:3::/64 ebgp 20/2000000 r1:fe80::1")
	r[3].expectRoute("2001:db8:4::9", "2001:db8:4::/64 ebgp 20/1000000 r1:fe80::1")
	r[4].expectRoute("2001:db8:2::9", "2001:db8:2::/64 ibgp 200/1000000 r1:fe80::1")
	if p := r[1].peers()[1]; p.Address != addr("fe80::2") || p.Interface != "r3" || p.AS != 3 {
		t.Errorf("the second neighbour is %+v", p)
	}

	r[1].ip("link del r2")
	r[1].expectPeers("link-down", "established", "established")
	r[1].expectRoute("2001:db8:9::9", "2001:db8:9::/64 ebgp 20/1000000 r3:fe80::2")
	r[1].ip(fmt.Sprintf("link add name r2 index 7 type veth peer name r1 index 8 netns %d", r[2].pid), "link set r2 up")
	r[2].ip("link set r1 up")
	r[1].give("r2", "fe80::1/64")
	r[2].give("r1", "fe80::2/64")
	r[1].expectRoute("2001:db8:2::9", "2001:db8:2::/64 ebgp 20/1000000 r2:fe80::2")

	err := r[1].try("Sign", Signed{hub, "hunter2"}, nil)
	if err != nil && strings.Contains(err.Error(), "CONFIG_TCP_MD5SIG") {
		testenv.Missing(t, "%v", err)
	}
	must(t, err)
	r[1].expectPeers("active", "active", "active")
	r[3].call("Sign", Signed{configs[3], "hunter2"}, nil)
	r[1].expectPeers("active", "established", "active")
}

func TestAnIPv4SessionCarriesIPv6WhileItsLinkHasANextHop(t *testing.T) {
	if !isolate(t) {
		return
	}
	r := nodes6(t, 2)
	connect(r[1], "10.0.12.1/24", r[2], "10.0.12.2/24")
	r[1].give("lan", "10.1.0.1/24")
	r[2].give("r1", "fe80::2/64")
	configs := []rib.Config{1: speaker6(1, "10.0.12.2 2"), speaker6(2, "10.0.12.1 1")}
	openAll(t, r, configs)
	r[2].expectRoute("10.1.0.9", "10.1.0.0/24 ebgp 20/1000000 r1:10.0.12.1")
	r[1].give("r2", "fe80::1/64")
	const installed = "2001:db8:1::/64 via fe80::1 dev r1 metric 50"
	r[2].expectOwn6(installed)
	r[1].expectRoute("2001:db8:2::9", "2001:db8:2::/64 ebgp 20/1000000 r2:fe80::2")
	r[1].ip("address del fe80::1/64 dev r2")
	r[2].expectOwn6("")
	r[1].give("r2", "fe80::1/64")
	r[2].expectOwn6(installed)

	r[1].call("Reconfigure", speaker(1, "10.0.12.2 2"), nil)
	r[2].expectOwn6("")
	r[1].expectOwn6("")
	r[1].call("Reconfigure", configs[1], nil)
	r[2].expectOwn6(installed)
	r[1].expectOwn6("2001:db8:2::/64 via fe80::2 dev r2 metric 50")
}

func TestIPv6NeighborsAreAddedBesideAnIPv4Session(t *testing.T) {
	if !isolate(t) {
		return
	}
	r := nodes6(t, 2)
	connect(r[1], "10.0.12.1/24", r[2], "10.0.12.2/24")
	r[1].give("r2", "fe80::1/64")
	r[2].give("r1", "fe80::2/64")
	r[1].give("lo", "2001:db8:ff::1/128")
	r[2].give("lo", "2001:db8:ff::2/128")
	openAll(t, r, []rib.Config{1: speaker(1, "10.0.12.2 1"), speaker(1, "10.0.12.1 1")})
	r[1].expectPeers("established")
	for i, other := range map[int]int{1: 2, 2: 1} {
		cfg := speaker6(1, fmt.Sprintf("10.0.12.%d 1", other), fmt.Sprintf("2001:db8:ff::%d 1", other))
		cfg.Static = []rib.Static{staticOn(fmt.Sprintf("2001:db8:ff::%d/128", other), fmt.Sprint("fe80::", other), r[other].name)}
		cfg.BGP.Networks = []netip.Prefix{prefix(fmt.Sprintf("2001:db8:%d0::/48", i)), prefix("10.7.0.0/16")}
		r[i].call("Reconfigure", cfg, nil)
	}
	r[1].expectRoute("2001:db8:20::9", "2001:db8:20::/48 ibgp 200/0 r2:fe80::2")
	eventually(t, "routes by session", "1 1", func() string {
		peers := r[1].peers()
		return fmt.Sprint(peers[0].Received, peers[1].Received)
	})
}

// AwaitSync returns the route to an address as it is when the RIB has synced.
func (n *Node) AwaitSync(addr netip.Addr, line *string) error {
	select {
	case <-n.current().Synced():
		return n.Lookup(addr, line)
	case <-time.After(patience):
		return errors.New("not synced")
	}
}

func TestARestartWaitsForTheFamiliesThatWereNegotiated(t *testing.T) {
	if !isolate(t) {
		return
	}
	r := nodes6(t, 3)
	connect(r[1], "10.0.12.1/24", r[2], "10.0.12.2/24")
	connect(r[1], "10.0.13.1/24", r[3], "10.0.13.3/24")
	r[1].give("r2", "fe80::1/64")
	r[2].give("r1", "fe80::2/64")
	configs := []rib.Config{1: speaker6(1, "10.0.12.2 2", "10.0.13.3 3"), speaker6(2, "10.0.12.1 1"), speaker(3, "10.0.13.1 1")}
	for _, cfg := range configs[1:] {
		cfg.BGP.GracefulRestart, cfg.BGP.RestartTime = true, time.Minute
	}
	configs[1].Restarting = true
	for i := 3; i > 0; i-- {
		r[i].open(configs[i])
	}
	var got string
	if r[1].call("AwaitSync", addr("2001:db8:2::9"), &got); got != "2001:db8:2::/64 ebgp 20/1000000 r2:fe80::2" {
		t.Errorf("once synced: %s", got)
	}
	r[2].expectRoute("2001:db8:1::9", "2001:db8:1::/64 ebgp 20/1000000 r1:fe80::1")
}
