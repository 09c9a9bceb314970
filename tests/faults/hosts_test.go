package faults_test

import (
	"fmt"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/phloem-router/phloem/internal/status"
)

func (r *router) hasMember(group string) bool {
	r.t.Helper()
	return slices.ContainsFunc(r.show(status.Members).Members, func(m status.Member) bool { return m.Group == addr(group) })
}

func TestHostsOfEveryIGMPVersionShareALAN(t *testing.T) {
	each(t, []string{bidirGroup, sparseGroup}, func(t *testing.T, group string) {
		n := newNetwork(t, 2, "12")
		n.lan(1, 1)
		far, r1 := n.host(2), n.r[1]
		n.routeStatically()
		r1.set("lan1", "igmp: {last-member-query-interval: 500ms}")
		var hosts []*host
		for version := 1; version <= 3; version++ {
			h := n.hostOn(1, 10+version)
			h.sysctl("conf/lan1/force_igmp_version", fmt.Sprint(version))
			hosts = append(hosts, h)
		}
		n.start()
		channel := join(far, ssmGroup, hosts[2]).establish()

		// Each host alone is heard, and those that can say so are forgotten when they leave.
		for i, h := range hosts {
			own := nth(group, 1+i).String()
			f := join(far, own, h)
			f.establish().expectWhole()
			if f.leave(); i > 0 {
				await(t, h.name+"'s group to go", func() bool { return !r1.hasMember(own) })
			}
		}

		// In a shared group, the oldest host keeps it when the others leave.
		oldest, newer := join(far, group, hosts[0]).establish(), join(far, group, hosts[1:]...)
		newer.establish().expectWhole()
		newer.leave()
		time.Sleep(2 * time.Second) // twice the wait for the last member
		oldest.expectWhole()
		channel.expectWhole()
	})
}

// The bridge has no querier of its own, and its memberships run out within the test
// unless the router's queries renew them.
func TestASnoopingBridgeLiesBetweenHostsAndRouters(t *testing.T) {
	each(t, []string{"2", "3"}, func(t *testing.T, version string) {
		n, near, far := redundant(t)
		n.routeStatically()
		lan, idle := n.lans[9], n.hostOn(9, 10)
		lan.ip("link set br0 type bridge mcast_snooping 1 mcast_igmp_version " + version + " mcast_membership_interval 600")
		groups := everyMode
		if version == "2" {
			groups = everyMode[:3]
		}
		for _, r := range n.r[1:3] {
			r.set("lan9", "igmp: {version: "+version+", query-interval: 2s}")
		}
		n.startRedundant()
		all := bothWays(near, far, groups...)
		time.Sleep(7 * time.Second)

		before := idle.packetsIn()
		all.awaitFlowing()
		if got := idle.packetsIn() - before; got >= 100 {
			t.Errorf("the bridge is not snooping: a host with no group got %d packets", got)
		}
		all.expectWhole()
	})
}

func (h *host) packetsIn() (packets uint64) {
	h.t.Helper()
	h.do(func() error {
		link, err := netlink.LinkByName(h.link)
		if err == nil {
			packets = link.Attrs().Statistics.RxPackets
		}
		return err
	})
	return packets
}

func TestASenderLeftAtTTL1IsCounted(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, h1, h3 := line(t)
		n.usePlane(plane)
		n.start()
		var sent uint64
		for _, group := range everyMode {
			f := join(h1, group, h3)
			f.establish().expectWhole()
			f.config.TTL, f.config.Count = 1, 200
			s := f.send()
			sent += f.config.Count
			await(t, "every drop to be counted", func() bool { return n.r[1].count("dropped", "ttl-expired") == sent })
			if got := s.heard(0).Received; got != 0 {
				t.Errorf("%v: %d packets arrived", f, got)
			}
		}
		if out := n.r[1].run("", phloem, "show", "counters", "--socket", n.r[1].path("s")); !regexp.MustCompile(`data +dropped +ttl-expired +800\n`).MatchString(out) {
			t.Errorf("show counters prints:\n%s", out)
		}
	})
}
