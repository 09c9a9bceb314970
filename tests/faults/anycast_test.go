package faults_test

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// anycastPair has the RPs r2 and r3, each linked to r1, to r4 and to the other. The RP of h1's r1 is r2, and that of h4's r4 is r3.
// Their groups are 236.0.0.0/8 and ff09::/16.
func anycastPair(t *testing.T, plane string) (n *network, hosts map[int]*host) {
	t.Helper()
	const rp = "10.254.0.1"
	n = newNetwork(t, 4, "12", "13", "23", "24", "34")
	hosts = map[int]*host{1: n.host(1), 2: n.host(2), 4: n.host(4)}
	n.routeStatically()
	n.usePlane(plane)
	for _, route := range []struct {
		at, metric int
		via        string
	}{{1, 10, "12.2"}, {1, 20, "13.3"}, {4, 10, "34.3"}, {4, 20, "24.2"}} {
		n.r[route.at].add("routes", fmt.Sprintf("{prefix: %s/32, via: 10.0.%s, metric: %d}", rp, route.via, route.metric))
	}
	n.addIPv6()
	for _, r := range n.r[1:] {
		r.add("groups", "{range: 236.0.0.0/8, mode: sparse, rp: "+rp+"}")
		r.add("groups", "{range: ff09::/16, mode: sparse, rp: "+inIPv6(rp)+"}")
	}
	for _, r := range n.r[2:4] {
		set, own := "{rp: "+rp+", members: [10.255.0.2, 10.255.0.3]}", fmt.Sprintf("%s/32, 10.255.0.%d/32", rp, r.number)
		r.unset("lo", "address")
		r.set("lo", fmt.Sprintf("address: [%s, %s]", own, inIPv6(own)))
		r.add("anycast-rp", set)
		r.add("anycast-rp", inIPv6(set))
	}
	n.start()
	for _, r := range n.r[1:] {
		want := 2 * map[bool]int{true: 3, false: 2}[r.number == 2 || r.number == 3]
		await(t, "the neighbours of "+r.name, func() bool { return len(r.show(status.Neighbors).Neighbors) == want })
	}
	for _, r := range n.r[2:4] {
		await(t, "the members to answer "+r.name, func() bool {
			rows := r.show(status.AnycastRP).AnycastRP
			return len(rows) == 4 && rows[5-r.number-2].State == status.MemberUp && rows[5-r.number].State == status.MemberUp
		})
	}
	return n, hosts
}

func TestAnycastRPsLoseNoFirstPacketOfFullSize(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, hosts := anycastPair(t, plane)
		var all streams
		for group, from := range map[string]*host{"236.1.1.1": hosts[1], "236.1.1.2": hosts[2], "ff09::1": hosts[1].ipv6(), "ff09::2": hosts[2].ipv6()} {
			f := join(from, group, hosts[4])
			f.config.Rate, f.config.Size = 200, 1452
			await(t, "the shared tree to reach r3", func() bool {
				for _, route := range n.r[3].show(status.Routes).Routes {
					if route.Group.Addr() == addr(group) && len(route.Out) > 0 {
						return true
					}
				}
				return false
			})
			all = append(all, f.send())
		}
		all.awaitFlowing()
		all.expectWhole()
	})
}

func TestANewMemberGetsARunningStreamWhenOneAnycastRPDies(t *testing.T) {
	each(t, []string{"r2", "r3"}, func(t *testing.T, name string) {
		n, hosts := anycastPair(t, "ebpf")
		join(hosts[1], "236.1.1.1").send()
		await(t, "the Registers to stop", func() bool { return n.r[1].count("received", "register-stop") > 0 })

		dead := n.r[name[1]-'0']
		dead.end(syscall.SIGKILL)
		dead.ip("link set dev r1 down", "link set dev r4 down", "link set dev "+map[string]string{"r2": "r3", "r3": "r2"}[name]+" down")
		moved := time.Now()
		// The routers take this for the running stream, which differs only in its port.
		s := join(hosts[1], "236.1.1.1", hosts[4]).send()
		await(t, "the stream", func() bool { return s.heard(0).Received > 0 })
		measured(t, "from the route's moving to a new member's first packet", time.Since(moved))
		s.expectRecovered()
	})
}
