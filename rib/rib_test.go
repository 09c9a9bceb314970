package rib_test

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/rib"
)

func TestWatchersHearOfLinkChangesAtOnce(t *testing.T) {
	t.Parallel()
	if !testenv.Isolate(t) {
		return
	}
	links := []rib.Interface{
		{Index: 1, Name: "lo", Up: true, Loopback: true, Addresses: []netip.Prefix{prefix("127.0.0.1/8"), prefix("10.255.0.1/30")}},
		{Index: 7, Name: "eth1", Up: true, Configured: true, Addresses: []netip.Prefix{prefix("10.0.1.1/32")}, Peers: []netip.Prefix{prefix("10.0.1.2/32")}},
	}
	r, err := rib.Open(rib.Config{Static: []rib.Static{static("10.9.0.0/16", "10.0.1.2")}}, links)
	must(t, err)
	expect := func(got rib.Route, want string) {
		t.Helper()
		if line := describe(got, links); line != want {
			t.Fatalf("got %q, want %q", line, want)
		}
	}
	setUp := func(up bool) {
		links[1].Up = up
		r.SetInterfaces(links)
	}
	expectQuiet := func(why string) {
		t.Helper()
		if signals, changes := len(r.Changed()), r.Changes(); signals > 0 || len(changes) > 0 {
			t.Fatalf("%s: %d signals and the changes %v", why, signals, changes)
		}
	}
	expect(r.Watch(addr("10.255.0.2")), "10.255.0.0/30 connected 0/0 lo")
	expect(r.Lookup(addr("127.0.0.1")), "no route")
	expect(r.Watch(netip.Addr{}), "no route")
	expect(r.Watch(addr("2001:db8::1")), "no route")
	expect(r.Watch(addr("10.9.0.1")), "10.9.0.0/16 static 1/0 eth1:10.0.1.2")

	setUp(false)
	setUp(true)
	expectQuiet("after a change and its reversal")

	setUp(false)
	if len(r.Changed()) != 1 {
		t.Fatal("no signal")
	}
	changes := r.Changes()
	if len(changes) != 1 {
		t.Fatalf("changes: %v", changes)
	}
	expect(changes[addr("10.9.0.1")], "the route 10.9.0.0/16 has the next hop 10.0.1.2, which is unreachable")
	expectQuiet("after Changes")

	setUp(true)
	r.Unwatch(addr("10.9.0.1"))
	expectQuiet("after Unwatch")

	if peers, err := r.Peers(t.Context()); err != nil || peers == nil || len(peers) > 0 {
		t.Errorf("Peers without BGP: %#v, %v", peers, err)
	}
	listener, err := net.Listen("tcp4", ":179")
	if err != nil {
		t.Fatalf("the BGP port is taken without BGP: %v", err)
	}
	must(t, listener.Close())
	must(t, r.Close())
	must(t, r.Close())
}

func TestBadConfigurationsAreRefused(t *testing.T) {
	t.Parallel()
	if !testenv.Isolate(t) {
		return
	}
	neighbors := func(n ...rib.Neighbor) rib.Config { return rib.Config{BGP: &rib.BGP{AS: 1, Neighbors: n}} }
	good := rib.Neighbor{Address: addr("10.0.0.2"), AS: 2}
	for want, cfg := range map[string]rib.Config{
		"the prefix must be IPv4": {Static: []rib.Static{static("2001:db8::/32", "10.0.0.2")}},
		"next hop 224.0.0.1":      {Static: []rib.Static{static("10.0.0.0/8", "224.0.0.1")}},
		"needs IPv6":              {Static: []rib.Static{static("2001:db8::/32", "2001:db8::1")}},
		"needs an interface":      {IPv6: true, Static: []rib.Static{static("2001:db8::/32", "fe80::1")}},
		"takes no interface":      {Static: []rib.Static{staticOn("10.0.0.0/8", "10.0.0.2", "eth1")}},
		"must be IPv6 unicast":    {IPv6: true, Static: []rib.Static{static("fe80::/64", "2001:db8::1")}},
		"the same password": {IPv6: true, BGP: &rib.BGP{AS: 1, Neighbors: []rib.Neighbor{
			{Address: addr("fe80::1"), Interface: "a", AS: 2}, {Address: addr("fe80::1"), Interface: "b", AS: 2, Password: "x"},
		}}},
		"AS number must not be 0": {BGP: &rib.BGP{}},
		"router ID 0.0.0.0":       {BGP: &rib.BGP{AS: 1, RouterID: addr("0.0.0.0")}},
		"must be IPv4":            {BGP: &rib.BGP{AS: 1, Networks: []netip.Prefix{{}}}},
		"not a unicast address":   neighbors(rib.Neighbor{AS: 2}),
		"given twice":             neighbors(good, good),
		"of the neighbour":        neighbors(rib.Neighbor{Address: good.Address}),
		"hold time 2s":            neighbors(rib.Neighbor{Address: good.Address, AS: 2, HoldTime: 2 * time.Second}),
	} {
		if _, err := rib.Open(cfg, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
