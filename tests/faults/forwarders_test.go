package faults_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
)

// These tests have the default timers, so nothing in them is put right by a periodic message.

func onBothPlanes(t *testing.T, test func(t *testing.T, start func(*network))) {
	t.Helper()
	eachPlane(t, func(t *testing.T, plane string) {
		test(t, func(n *network) {
			n.usePlane(plane)
			n.start()
		})
	})
}

func (r *router) problems(group string) []status.Problem {
	r.t.Helper()
	return r.explain(group, netip.Addr{}).Problems
}

func (r *router) awaitProblem(group, cause, text string) {
	r.t.Helper()
	await(r.t, fmt.Sprintf("%s to explain %s with %q", r.name, cause, text), func() bool {
		return slices.ContainsFunc(r.problems(group), func(p status.Problem) bool { return p.Cause == cause && strings.Contains(p.Text, text) })
	})
}

func (r *router) route(prefix, via string) {
	r.add("routes", fmt.Sprintf("{prefix: %s, via: %s}", prefix, via))
}

// drop has the chain of a hook drop what matches, until the table is deleted.
func (n *node) drop(hook, match string) {
	n.t.Helper()
	n.run("add table ip f\nadd chain ip f c { type filter hook "+hook+" priority 0; }\nadd rule ip f c "+match+" drop\n", "nft", "-f", "-")
}

// expectFewDuplicates allows those that it takes to find a second forwarder.
func (s *stream) expectFewDuplicates(most uint64) {
	s.t.Helper()
	for i, heard := range s.finish() {
		if heard.Duplicates > most {
			s.t.Errorf("%v: %s got %d duplicates", s, s.to[i].name, heard.Duplicates)
		}
	}
}

// r3 has the highest address on the LAN, and reaches the RP by way of r2 and that very LAN.
func TestWithFlatMetricsTheNearestRouterStillForwards(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n := newNetwork(t, 4, "14", "23")
		n.lan(9, 1, 2, 3)
		behind, onLAN, far := n.host(2), n.hostOn(9, 9), n.host(4)
		n.r[1].route("0.0.0.0/0", "10.0.14.4")
		n.r[1].route("10.2.0.0/24", "10.9.0.2")
		n.r[2].route("0.0.0.0/0", "10.9.0.1")
		n.r[3].route("0.0.0.0/0", "10.0.23.2")
		n.r[4].route("0.0.0.0/0", "10.0.14.1")
		start(n)
		n.r[3].awaitDF("lan9", "10.9.0.1")
		var all streams
		for _, group := range everyMode {
			all = append(all, join(far, group, behind, onLAN).establish())
		}
		append(all, join(behind, bidirGroup, far, onLAN).establish()).expectWhole()
	})
}

func TestRoutesThatLeadInACircleAreNamedAndCarryNothing(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n := newNetwork(t, 4, "12", "23", "13", "34")
		sender, member, far := n.host(1), n.host(2), n.host(4)
		n.r[1].route("10.255.0.4/32", "10.0.12.2")
		n.r[2].route("10.255.0.4/32", "10.0.23.3")
		n.r[3].route("10.255.0.4/32", "10.0.13.1")
		start(n)
		for _, r := range n.r[1:4] {
			r.awaitProblem(bidirGroup, "routing-loop", "circle")
		}
		f := join(sender, bidirGroup, member, far)
		f.expectSilence()

		n.r[3].sections["routes"] = "[{prefix: 10.255.0.4/32, via: 10.0.34.4}]"
		n.r[3].reload()
		f.establish().expectWhole()
	})
}

func TestAPortThatWasSilentLeavesOneForwarderWhenItReturns(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n := newNetwork(t, 4, "12", "24", "34")
		lan := n.lan(9, 1, 3)
		near, far := n.host(1), n.host(4)
		n.r[2].route("0.0.0.0/0", "10.0.24.4")
		n.r[3].route("0.0.0.0/0", "10.0.34.4")
		n.r[1].route("0.0.0.0/0", "10.9.0.3")
		start(n)
		f := join(far, bidirGroup, near)
		f.establish().expectWhole()

		lan.ip("link set dev r3 nomaster")
		n.r[1].sections["routes"] = "[{prefix: 0.0.0.0/0, via: 10.0.12.2}]"
		n.r[1].reload()
		n.r[1].awaitDF("lan9", "10.9.0.1")
		s := f.establish()
		lan.ip("link set dev r3 master br0")
		n.r[1].awaitDF("lan9", "10.9.0.3")
		s.expectFewDuplicates(rate / 2)
	})
}

func TestARouterWhoseFirewallDropsPIMLeavesTheLANToAnother(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n, near, far := redundant(t)
		n.routeStatically()
		n.r[2].drop("input", "iifname lan9 ip protocol pim")
		start(n)
		n.r[1].restart("stopped") // so that its Hello comes when r2 is there to miss it
		n.r[2].awaitProblem(bidirGroup, "firewall", "Hellos from 10.9.0.1 arrive on lan9")
		bothWays(near, far, bidirGroup, sparseGroup, umpGroup).expectWhole()

		n.r[2].run("", "nft", "delete table ip f")
		n.r[1].awaitDF("lan9", "10.9.0.2")
		if problems := n.r[2].problems(bidirGroup); slices.ContainsFunc(problems, func(p status.Problem) bool { return p.Cause == "firewall" }) {
			t.Errorf("the firewall is gone, and r2 says %v", problems)
		}
		bothWays(near, far, bidirGroup).expectWhole()
	})
}

// r2 would win every election, but r1 refuses its messages and takes each role as well. Nobody
// on the LAN wants the second group, so no packet there shows that both would carry it up.
func TestOfTwoForwardersTheOneThatHearsGivesWay(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n, near, far := redundant(t)
		n.routeStatically()
		n.r[1].set("lan9", "neighbors: none")
		start(n)
		n.r[2].awaitProblem(sparseGroup, "one-way-link", "10.9.0.1 is heard on lan9, and does not hear this router")
		append(slowly(far, everyMode, near), slowly(near, []string{"237.1.1.2"}, far)...).expectWhole()
	})
}

func TestAHostWithAnAddressFromAnotherNetworkIsNoSecondForwarder(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n, near, far := redundant(t)
		n.routeStatically()
		stranger := newHost(t, "stranger", "lan9", "192.0.2.7/24", func(h *node) { plug(h, n.lans[9]) })
		n.addOtherModes()
		for _, r := range n.r[1:3] {
			r.route("0.0.0.0/0", fmt.Sprintf("10.0.%d3.3", r.number))
		}
		start(n)
		n.r[1].awaitDF("lan9", "10.9.0.2")
		carried := join(stranger, bidirGroup, far).establish()
		all := slowly(far, slices.Concat(everyMode, otherModes), near)
		for _, s := range all {
			f := join(stranger, s.config.Group.String())
			f.config.Rate = slowRate
			f.send()
		}
		for range 10 { // which outlasts the patience with a router that is not heard
			all.awaitTogether()
		}
		append(all, carried).expectWhole()
	})
}

// Neither router's PIM leaves it, so each has only the other's data to go by.
func TestARouterLeavesAGroupToAForwarderThatItCannotHear(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n, near, far := redundant(t)
		n.routeStatically()
		for _, r := range n.r[1:3] {
			r.drop("output", "oifname lan9 ip protocol pim")
		}
		start(n)
		all := slowly(far, everyMode, near)
		for _, group := range everyMode {
			await(t, "one of the two to explain "+group, func() bool {
				return slices.ContainsFunc(append(n.r[1].problems(group), n.r[2].problems(group)...), func(p status.Problem) bool {
					return p.Cause == "second-forwarder" && strings.Contains(p.Text, "onto lan9 by") && strings.Contains(p.Text, "not a PIM neighbour")
				})
			})
		}
		all.awaitFlowing()
		all.renew()
		all.expectWhole()
	})
}

func TestAnAddressThatTwoRoutersShareIsNeithersName(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n, near, far := redundant(t)
		n.routeStatically()
		for _, r := range n.r[1:3] {
			r.unset("lan9", "address")
			r.ip("address add 10.9.0.254/24 dev lan9", fmt.Sprintf("address add 10.9.0.%d/24 dev lan9", r.number))
		}
		start(n)
		n.r[1].awaitDF("lan9", "10.9.0.2")
		bothWays(near, far, everyMode...).expectWhole()
	})
}

// That is what VRRP does when its address is the first router's own.
func TestARouterLeavesASharedAddressToOneThatHasNoOther(t *testing.T) {
	each(t, []string{"ebpf lan9", "userspace lo"}, func(t *testing.T, words string) {
		plane, link, _ := strings.Cut(words, " ")
		n, near, far := redundant(t)
		n.routeStatically()
		n.r[2].ip("address add 10.9.0.1/32 dev " + link)
		n.usePlane(plane)
		n.startRedundant()
		append(slowly(far, everyMode, near), slowly(near, everyMode, far)...).expectWhole()
	})
}

func TestOfTwoRoutersWithOneAddressOnlyOneForwards(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n, near, far := redundant(t)
		n.routeStatically()
		n.r[1].unset("lan9", "address")
		n.r[1].set("lan9", "address: 10.9.0.2/24")
		start(n)
		await(t, "one of the two to explain it", func() bool {
			return slices.ContainsFunc(append(n.r[1].problems(bidirGroup), n.r[2].problems(bidirGroup)...),
				func(p status.Problem) bool { return p.Cause == "duplicate-address" })
		})
		bothWays(near, far, bidirGroup).expectWhole()

		left, stopped := n.r[1], n.r[2]
		if len(left.problems(bidirGroup)) == 0 {
			left, stopped = stopped, left
		}
		stopped.end(syscall.SIGTERM)
		await(t, "the other to resume", func() bool { return len(left.problems(bidirGroup)) == 0 })
	})
}

// The macvlan has the gateway's address, and the route to the LAN that wins.
func TestAMacvlanAndItsParentAreOneLink(t *testing.T) {
	each(t, []string{"ebpf lan1", "userspace lan1", "ebpf vrrp", "userspace vrrp", "ebpf lan1 vrrp", "userspace lan1 vrrp"}, func(t *testing.T, words string) {
		plane, listed, _ := strings.Cut(words, " ")
		n := newNetwork(t, 2, "12")
		n.lan(1, 1)
		near, other, far, r1 := n.hostOn(1, 9), n.hostOn(1, 10), n.host(2), n.r[1]
		n.routeStatically()
		r1.ip("link add link lan1 name vrrp address 00:00:5e:00:01:01 up type macvlan mode bridge",
			"address add 10.1.0.1/24 dev lan1 metric 10", "address add 10.1.0.254/24 dev vrrp")
		delete(r1.interfaces, "lan1")
		for name := range strings.FieldsSeq(listed) {
			r1.set(name)
		}
		n.usePlane(plane)
		n.start()
		all := bothWays(near, far, everyMode...)
		append(all, join(near, bidirGroup, other).establish()).expectWhole()
	})
}

// Both routers are master, and list only the macvlan. Then r1, through which sources are joined, is master no more.
func TestToListVRRPsMacvlanIsToListItsLAN(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n, near, far := redundant(t)
		n.routeStatically()
		for _, r := range n.r[1:3] {
			r.ip("link add link lan9 name vrrp address 00:00:5e:00:01:01 up type macvlan mode bridge",
				fmt.Sprintf("address add 10.9.0.%d/24 dev lan9", r.number), "address add 10.9.0.254/24 dev vrrp")
			delete(r.interfaces, "lan9")
			r.set("vrrp")
		}
		start(n)
		n.r[1].awaitDF("lan9", "10.9.0.2")
		all := append(slowly(far, everyMode, near), slowly(near, everyMode, far)...)
		n.r[1].ip("link set dev vrrp down")
		n.r[2].reload()
		all.expectWhole()
	})
}

// The second interface is in the hosts' network, or in another. It is then moved to a LAN of its own.
func TestTwoInterfacesOnOneLANAreOneLinkUntilTheyAreParted(t *testing.T) {
	each(t, []string{"ebpf 10.1.0", "userspace 10.1.0", "ebpf 10.7.0"}, func(t *testing.T, words string) {
		plane, second, _ := strings.Cut(words, " ")
		n := newNetwork(t, 2, "12")
		lan := n.lan(1, 1)
		near, other, far, r1 := n.hostOn(1, 9), n.hostOn(1, 10), n.host(2), n.r[1]
		n.routeStatically()
		spare := newNode(t, "spare")
		plug(spare, lan)
		connect(r1.node, spare)
		spare.ip("link add name br0 up type bridge mcast_snooping 0", "link set dev lan1 master br0", "link set dev r1 master br0")
		r1.set("spare", "address: "+second+".2/24")
		r1.set("lan1", "hello-interval: 1s")
		n.usePlane(plane)
		n.start()
		awaitMerged := func(want int) {
			await(t, fmt.Sprint(want, " merged interfaces"), func() bool {
				isOther := func(i status.Interface) bool { return i.State != "merged" }
				return len(slices.DeleteFunc(r1.show(status.Interfaces).Interfaces, isOther)) == want
			})
		}
		awaitMerged(1)
		append(slowly(far, everyMode, near), slowly(near, everyMode, far, other)...).expectWhole()
		spare.ip("link set dev lan1 nomaster")
		awaitMerged(0)
	})
}
