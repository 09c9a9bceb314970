package rib_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/rib"
)

func twoLinks(t *testing.T) *node {
	t.Helper()
	n := newNode(t, "r1")
	n.addStub("eth1", "10.0.1.1/24")
	n.addStub("eth2", "10.0.2.1/24")
	return n
}

func static(network, via string) rib.Static {
	return rib.Static{Prefix: prefix(network), Via: addr(via)}
}

func TestKernelRoutesAreLearned(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks(t)
	n.addStub("mgmt", "172.20.0.2/24")
	n.ip("route add default via 172.20.0.1", "route add 10.9.0.0/16 via 10.0.1.2 proto 188 metric 40")
	n.open(rib.Config{})
	if got, want := n.lookup("10.9.0.1"), "10.9.0.0/16 kernel 110/40 eth1:10.0.1.2"; got != want {
		t.Fatalf("right after Open: got %q, want %q", got, want)
	}
	const none = "the route 0.0.0.0/0 leaves by mgmt, which is not a configured interface"
	for _, step := range []struct{ command, want string }{
		{"route add 10.9.0.0/16 via 10.0.2.2 proto 186 metric 30", "10.9.0.0/16 kernel 20/30 eth2:10.0.2.2"},
		{"route replace 10.9.0.0/16 via 10.0.2.3 proto 186 metric 30", "10.9.0.0/16 kernel 20/30 eth2:10.0.2.3"},
		{"route append 10.9.0.0/16 via 10.0.2.4 proto 186 metric 30", "10.9.0.0/16 kernel 20/30 eth2:10.0.2.3"},
		{"route del 10.9.0.0/16 via 10.0.2.3", "10.9.0.0/16 kernel 20/30 eth2:10.0.2.4"},
		{"route add blackhole 10.9.0.0/24", "the route 10.9.0.0/24 is a blackhole"},
		{"route replace prohibit 10.9.0.0/24", "the route 10.9.0.0/24 is of type prohibit"},
		{"route replace 10.9.0.0/24 dev eth1", "10.9.0.0/24 kernel 1/0 eth1"},
		{"route replace 10.9.0.0/24 via 192.0.2.1 dev eth1 onlink", "10.9.0.0/24 kernel 1/0 eth1:192.0.2.1"},
		{"route replace 10.9.0.0/24 via 172.20.0.1", "10.9.0.0/16 kernel 20/30 eth2:10.0.2.4"},
		{"route add 10.9.0.1/32 dev eth1 table 7\nroute flush root 10.9.0.0/16", none},
		{"route add 10.9.0.0/16 nexthop via 10.0.1.2 nexthop via 10.0.2.2", "10.9.0.0/16 kernel 1/0 eth2:10.0.2.2 eth1:10.0.1.2"},
		{"link set eth2-end down", "10.9.0.0/16 kernel 1/0 eth1:10.0.1.2"},
		{"link set eth2-end up", "10.9.0.0/16 kernel 1/0 eth2:10.0.2.2 eth1:10.0.1.2"},
		{"route replace 10.9.0.0/16 via 10.0.1.2", "10.9.0.0/16 kernel 1/0 eth1:10.0.1.2"},
		// The kernel drops the route without an event.
		{"link set eth1 down\nlink set eth1 up\nroute add 10.0.0.0/8 dev eth2", "10.0.0.0/8 kernel 1/0 eth2"},
		{"address flush dev eth2", none},
	} {
		t.Log(step.command)
		n.ip(step.command)
		n.expectRoute("10.9.0.1", step.want)
	}
}

func TestNexthopObjectsAreFollowed(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks(t)
	n.open(rib.Config{})
	n.ip("nexthop add id 1 via 10.0.1.2 dev eth1", "nexthop add id 2 via 10.0.2.2 dev eth2",
		"nexthop add id 3 group 1/2", "route add 10.9.0.0/16 nhid 3 proto 188 metric 20")
	n.expectRoute("10.9.0.1", "10.9.0.0/16 kernel 110/20 eth2:10.0.2.2 eth1:10.0.1.2")
	n.ip("nexthop del id 2")
	n.expectRoute("10.9.0.1", "10.9.0.0/16 kernel 110/20 eth1:10.0.1.2")
	n.ip("nexthop replace id 1 via 10.0.1.3 dev eth1")
	n.expectRoute("10.9.0.1", "10.9.0.0/16 kernel 110/20 eth1:10.0.1.3")
	n.ip("nexthop del id 3")
	n.expectRoute("10.9.0.1", "no route")
}

func TestABurstOfKernelRoutesIsNotLost(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks(t)
	n.open(rib.Config{})
	var burst []string
	for i := range 20_000 {
		burst = append(burst, fmt.Sprintf("route add 10.9.%d.%d/32 via 10.0.1.2", i/200, i%200))
	}
	n.ip(burst...)
	for i := range 100 {
		address := fmt.Sprintf("10.9.%d.199", i)
		n.expectRoute(address, address+"/32 kernel 1/0 eth1:10.0.1.2")
	}
}

func TestStaticRoutesStayInstalledUntilClose(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks(t)
	multicast := static("10.7.0.0/16", "10.0.1.2")
	multicast.Multicast = true
	n.open(rib.Config{Static: []rib.Static{
		static("10.9.0.0/16", "10.0.1.2"), static("10.9.0.0/16", "10.0.2.2"), static("10.8.0.0/16", "192.0.2.7"), multicast,
	}})
	const both = "10.9.0.0/16 metric 50 nexthop via 10.0.2.2 dev eth2 weight 1 nexthop via 10.0.1.2 dev eth1 weight 1"
	const one = "10.9.0.0/16 via 10.0.1.2 dev eth1 metric 50"
	for _, step := range []struct{ command, want string }{
		{"", both},
		{"route del 10.9.0.0/16", both},
		{"link set eth2 down", one},
		{"link set eth1 down\nlink set eth1 up", one},
		{"link set eth1-end down", ""},
		{"link set eth1-end up", one},
		{"route add 192.0.2.0/24 via 10.0.1.9", "10.8.0.0/16 via 10.0.1.9 dev eth1 metric 50 " + one},
		{"route replace 192.0.2.0/24 via 198.51.100.1 dev eth1 onlink", "10.8.0.0/16 via 198.51.100.1 dev eth1 metric 50 onlink " + one},
		{"route del 192.0.2.0/24\nlink set eth2 up", both},
	} {
		t.Log(step.command)
		n.ip(step.command)
		n.expectKernel("proto 80", step.want)
	}
	n.expectRoute("10.7.0.1", "10.7.0.0/16 static 1/0 eth1:10.0.1.2")
	n.expectRoute("10.8.0.1", "the route 10.8.0.0/16 has the next hop 192.0.2.7, which is unreachable")
	n.close()
	if left := n.kernel("proto 80"); left != "" {
		t.Errorf("left in the kernel: %s", left)
	}
}

func TestAReplacementSurvivesTheSilentLossOfItsPredecessor(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks(t)
	n.ip("route add 192.0.2.0/24 via 10.0.1.2")
	n.open(rib.Config{Static: []rib.Static{static("10.9.0.0/16", "192.0.2.1")}})
	n.expectKernel("proto 80", "10.9.0.0/16 via 10.0.1.2 dev eth1 metric 50")
	n.call("Deafen", true, nil)
	n.ip("link set eth1 down", "route add 192.0.2.0/25 via 10.0.2.2")
	n.expectKernel("proto 80", "10.9.0.0/16 via 10.0.2.2 dev eth2 metric 50")
}

func TestOtherPeoplesRoutesAreLeftAlone(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks(t)
	// It has the very priority that the RIB uses.
	const theirs = "10.9.0.0/16 via 10.0.1.7 dev eth1 proto 188 metric 50"
	n.ip("route add "+theirs, "route add 192.0.2.0/24 via 10.0.1.2")
	n.open(rib.Config{Static: []rib.Static{static("10.9.0.0/16", "192.0.2.1")}})
	n.expectKernel("10.9.0.0/16", theirs+" 10.9.0.0/16 via 10.0.1.2 dev eth1 proto 80 metric 50")
	n.ip("route replace 192.0.2.0/24 via 10.0.2.2")
	n.expectKernel("10.9.0.0/16", theirs+" 10.9.0.0/16 via 10.0.2.2 dev eth2 proto 80 metric 50")
	n.close()
	n.expectKernel("10.9.0.0/16", theirs)
}

func TestLeftoversOfACrashAreClearedAndNotBelieved(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks(t)
	n.ip("route add 10.8.0.0/16 via 10.0.1.2 proto 80 metric 50")
	n.ip("route add 10.9.0.0/16 via 10.0.1.7 proto 80 metric 50", "route append 10.9.0.0/16 via 10.0.1.8 proto 80 metric 50")
	n.open(rib.Config{Static: []rib.Static{static("10.9.0.0/16", "10.0.2.2")}})
	if got := n.lookup("10.8.0.1"); got != "no route" {
		t.Errorf("a leftover answers: %s", got)
	}
	n.expectKernel("proto 80", "10.9.0.0/16 via 10.0.2.2 dev eth2 metric 50")
}

func TestKernelRoutesToOnePrefixAreChosenAsLinuxDoes(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := twoLinks(t)
	n.open(rib.Config{})
	const first, second = "10.0.1.2", "10.0.2.2"
	for _, step := range []struct{ command, via, want string }{
		{"add unreachable 10.9.0.0/16 metric 4278198272", "", "the route 10.9.0.0/16 is of type unreachable"},
		{"add 10.9.0.0/16 via " + second + " metric 4000", second, "10.9.0.0/16 kernel 1/4000 eth2:" + second},
		{"add 10.9.0.0/16 via " + first + " proto 188 metric 20", first, "10.9.0.0/16 kernel 110/20 eth1:" + first},
		// Of one metric, the first counts.
		{"append 10.9.0.0/16 via " + second + " metric 20", first, "10.9.0.0/16 kernel 110/20 eth1:" + first},
		{"prepend 10.9.0.0/16 via 10.0.1.3 proto 189 metric 20", "10.0.1.3", "10.9.0.0/16 kernel 120/20 eth1:10.0.1.3"},
		{"del 10.9.0.0/16 via 10.0.1.3", first, "10.9.0.0/16 kernel 110/20 eth1:" + first},
		{"del 10.9.0.0/16 via " + first, second, "10.9.0.0/16 kernel 1/20 eth2:" + second},
	} {
		n.ip("route " + step.command)
		n.expectRoute("10.9.0.1", step.want)
		if step.via != "" && !strings.Contains(n.ip("route get 10.9.0.1"), "via "+step.via+" ") {
			t.Errorf("after %q, Linux does not go via %s", step.command, step.via)
		}
	}
}
