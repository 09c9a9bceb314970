package rib_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/rib"
)

// Sysctl sets one under net.ipv6, written as "PATH=VALUE".
func (n *Node) Sysctl(setting string, _ *bool) error {
	path, value, _ := strings.Cut(setting, "=")
	return os.WriteFile("/proc/sys/net/ipv6/"+path, []byte(value), 0)
}

// newNode6 returns a node whose IPv6 addresses can be used at once.
func newNode6(t *testing.T, name string) *node {
	t.Helper()
	n := newNode(t, name)
	n.call("Sysctl", "conf/default/accept_dad=0", nil)
	return n
}

func twoLinks6(t *testing.T) *node {
	t.Helper()
	n := newNode6(t, "r1")
	n.addStub("eth1", "2001:db8:1::1/64")
	n.addStub("eth2", "fe80::99/64")
	return n
}

// Own6 lists the IPv6 routes that bear our protocol.
func (n *Node) Own6(_ bool, output *string) error {
	return runIP("route show proto 80", output, "-6")
}

func (n *node) expectOwn6(want string) {
	n.t.Helper()
	eventually(n.t, n.name+"'s installed IPv6 routes", want, func() (got string) {
		n.call("Own6", true, &got)
		return strings.Join(strings.Fields(strings.NewReplacer(`\`, " ", "pref medium", "", "weight 1", "").Replace(got)), " ")
	})
}

func staticOn(network, via, link string) rib.Static {
	return rib.Static{Prefix: prefix(network), Via: addr(via), Interface: link}
}

func TestIPv6KernelRoutesAreLearned(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks6(t)
	n.addStub("mgmt", "2001:db8:aa::2/64")
	n.ip("route add ::/0 via 2001:db8:aa::1", "route add 2001:db8:9::/48 via fe80::1 dev eth1 proto 188 metric 2000")
	n.open(rib.Config{IPv6: true})
	n.expectRoute("2001:db8:1::9", "2001:db8:1::/64 connected 0/0 eth1")
	for _, address := range []string{"fe80::7", "ff05::1", "::1"} {
		n.expectRoute(address, "no route")
	}
	const (
		p    = "2001:db8:9::/48 "
		long = "2001:db8:9::/64 "
		last = p + "kernel 110/2000 eth1:fe80::1"
		both = p + "kernel 1/1024 eth1:fe80::1 eth2:fe80::1"
	)
	n.expectRoute("2001:db8:9::1", last)
	for _, step := range []struct{ command, want string }{
		{"route add " + p + "via fe80::1 dev eth2", p + "kernel 1/1024 eth2:fe80::1"},
		{"route append " + p + "via fe80::1 dev eth1", both},
		{"link set eth2-end down", p + "kernel 1/1024 eth1:fe80::1"},
		{"link set eth2-end up", both},
		{"route del " + p + "via fe80::1 dev eth1 metric 1024", p + "kernel 1/1024 eth2:fe80::1"},
		{"route replace " + p + "nexthop via fe80::1 dev eth1 nexthop via fe80::1 dev eth2", both},
		{"route del " + p + "metric 1024", last},
		{"route add blackhole " + long, "the route " + long + "is a blackhole"},
		{"route replace unreachable " + long, "the route " + long + "is of type unreachable"},
		{"route replace " + long + "dev eth2 proto kernel", long + "kernel 1/1024 eth2"}, // an advertised prefix
		{"route add 2001:db8:9::1 from 2001:db8:5::/48 dev eth1\nroute del " + long, last},
		{"route add " + long + "dev eth1 pref low\nroute append " + long + "dev eth2 pref high", long + "kernel 1/1024 eth2"},
		{"route del " + long + "dev eth2", long + "kernel 1/1024 eth1"},
		{"route del " + long, last},
		{"nexthop add id 1 via fe80::5 dev eth2\nroute add " + long + "nhid 1", long + "kernel 1/1024 eth2:fe80::5"},
		{"nexthop replace id 1 via fe80::6 dev eth1", long + "kernel 1/1024 eth1:fe80::6"},
		{"nexthop del id 1", last},
		{"route add " + long + "via fe80::2 dev eth2", long + "kernel 1/1024 eth2:fe80::2"},
		{"address flush dev eth2", last},
		{"link set eth1 down", "the route " + long + "leaves by eth2, which " + status.NoAddress},
		{"link set eth2 down", "the route ::/0 leaves by mgmt, which is not a configured interface"},
	} {
		t.Log(step.command)
		n.ip(step.command)
		n.expectRoute("2001:db8:9::1", step.want)
	}
}

func TestAnExpiredRouteGoesBeforeLinuxCollectsIt(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks6(t)
	n.call("Sysctl", "route/gc_interval=600", nil)
	n.open(rib.Config{IPv6: true})
	n.ip("route add ::/0 via fe80::1 dev eth2 proto ra expires 2")
	n.expectRoute("2001:db8:9::1", "::/0 kernel 1/1024 eth2:fe80::1")
	n.expectRoute("2001:db8:9::1", "no route")
}

func TestIPv6StaticRoutesAreInstalledAndFollowTheirLinks(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks6(t)
	const p = "2001:db8:9::/48"
	n.ip("route add 2001:db8:7::/48 via fe80::7 dev eth1 proto 80 metric 50") // a predecessor's
	n.open(rib.Config{IPv6: true, Static: []rib.Static{staticOn(p, "fe80::1", "eth2"), staticOn(p, "fe80::1", "eth3")}})
	const one = p + " via fe80::1 dev eth2 metric 50"
	n.expectOwn6(one)
	n.addStub("eth3", "fe80::99/64")
	n.expectRoute("2001:db8:9::1", p+" static 1/0 eth2:fe80::1 eth3:fe80::1")
	const two = p + " metric 50 nexthop via fe80::1 dev eth2 nexthop via fe80::1 dev eth3"
	n.expectOwn6(two)
	n.ip("link set eth3 down")
	n.expectOwn6(one)
	n.ip("link set eth3 up")
	n.expectOwn6(two)
	n.ip("route del " + p + " via fe80::1 dev eth3")
	n.expectOwn6(two)
	n.ip("link del eth3")
	n.expectOwn6(one)
	n.ip("link set eth2 down", "link set eth2 up")
	n.expectOwn6(one)

	n.call("Reconfigure", rib.Config{IPv6: true, Static: []rib.Static{static(p, "2001:db8:8::1")}}, nil)
	n.expectOwn6("")
	n.ip("route add 2001:db8:8::/48 via 2001:db8:77::1 dev eth1 onlink")
	n.expectOwn6(p + " via 2001:db8:77::1 dev eth1 metric 50 onlink")
	n.close()
	n.expectOwn6("")
}

func TestAnothersIPv6HopAtOurMetricIsKept(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks6(t)
	const theirs = "route append 2001:db8:%d::/48 via fe80::2 dev eth1 metric 50"
	n.ip(fmt.Sprintf(theirs, 8))
	n.open(rib.Config{IPv6: true, Static: []rib.Static{staticOn("2001:db8:8::/48", "fe80::1", "eth2"), staticOn("2001:db8:9::/48", "fe80::1", "eth2")}})
	n.expectOwn6("2001:db8:9::/48 via fe80::1 dev eth2 metric 50")
	n.ip(fmt.Sprintf(theirs, 9), "route add 2001:db8:7::/48 dev eth1", "route append 2001:db8:7::/48 dev eth2 pref high")
	n.expectRoute("2001:db8:7::1", "2001:db8:7::/48 kernel 1/1024 eth2") // which takes a dump
	n.call("Reconfigure", rib.Config{IPv6: true}, nil)
	n.expectRoute("2001:db8:8::1", "2001:db8:8::/48 kernel 1/50 eth1:fe80::2")
	n.expectRoute("2001:db8:9::1", "2001:db8:9::/48 kernel 1/50 eth1:fe80::2")
}

func TestIPv6IsSwitchedByReconfigure(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks6(t)
	n.ip("route add 2001:db8:8::/48 via fe80::1 dev eth2")
	n.open(rib.Config{})
	for range 2 {
		n.expectRoute("2001:db8:1::9", "no route")
		n.expectRoute("2001:db8:8::1", "no route")
		n.expectOwn6("")
		n.call("Reconfigure", rib.Config{IPv6: true, Static: []rib.Static{static("2001:db8:9::/48", "2001:db8:1::2")}}, nil)
		n.expectRoute("2001:db8:8::1", "2001:db8:8::/48 kernel 1/1024 eth2:fe80::1")
		n.expectOwn6("2001:db8:9::/48 via 2001:db8:1::2 dev eth1 metric 50")
		n.ip("route add 2001:db8:7::/48 dev eth2")
		n.expectRoute("2001:db8:7::1", "2001:db8:7::/48 kernel 1/1024 eth2")
		n.ip("route del 2001:db8:7::/48")
		n.call("Reconfigure", rib.Config{}, nil)
	}
}
