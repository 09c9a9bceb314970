package faults_test

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
)

var allSevenModes = slices.Concat(everyMode, otherModes)

// expectGently requires a whole stream in each group, at a rate that spares the processor.
func expectGently(from, to *host, size int, groups ...string) {
	from.t.Helper()
	var all streams
	for _, group := range groups {
		f := join(from, group, to)
		f.config.Rate, f.config.Size = 200, size
		all = append(all, f.send())
	}
	// They are judged side by side, each after its tree has had time to settle.
	const run = 100
	awaitRun := func(s *stream) {
		await(s.t, fmt.Sprint(s, " to flow"), func() bool { return s.heard(0).Received >= run })
	}
	for i, probe := range all {
		awaitRun(probe)
		probe.stop()
		all[i] = probe.send()
	}
	for _, s := range all {
		awaitRun(s)
		s.stop()
		s.expectAllSent()
	}
}

func (r *router) explainGroup(group string) status.Explanation {
	r.t.Helper()
	x, err := control.Explain(r.t.Context(), r.path("s"), addr(group), netip.Addr{})
	must(r.t, err)
	return x
}

// awaitMember is for an RP, which with no receiver yet would stop a source's Registers for a minute.
func (r *router) awaitMember(group string) {
	r.t.Helper()
	await(r.t, r.name+" to serve the member", func() bool {
		return slices.ContainsFunc(r.show(status.Routes).Routes, func(r status.Route) bool { return r.Group.Addr() == addr(group) && len(r.Out) > 0 })
	})
}

// tunnel joins two nodes by tun devices, each named after the other node.
func tunnel(a, b *node) {
	a.t.Helper()
	open := func(n *node, name string) (end *os.File) {
		n.do(func() error {
			fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
			if err != nil {
				return err
			}
			request, _ := unix.NewIfreq(name) // which is short enough
			request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
			err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
			end = os.NewFile(uintptr(fd), name)
			return err
		})
		n.t.Cleanup(func() { _ = end.Close() })
		n.ip("link set dev " + name + " up mtu 1300 txqueuelen 10000")
		return end
	}
	carry := func(from, to *os.File) {
		for packet := make([]byte, 1500); ; {
			n, err := from.Read(packet)
			if err != nil {
				return
			}
			_, _ = to.Write(packet[:n]) // a failure shows as loss
		}
	}
	near, far := open(a, b.name), open(b, a.name)
	go carry(near, far)
	go carry(far, near)
}

// Only r1's end of the tunnel has an address. Its MTU cuts each datagram's first fragment again.
func TestFragmentsCrossATunnelWhoseRoutesNameOnlyTheInterface(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n := newNetwork(t, 3)
		h1, h3 := n.host(1), n.host(3)
		r1, r3 := n.r[1], n.r[3]
		n.r = slices.Delete(n.r, 2, 3)
		n.usePlane(plane)
		n.addOtherModes()
		tunnel(r1.node, r3.node)
		h3.sysctl("ipfrag_max_dist", "0") // or a daemon that is slow to end a switch of trees could cost a datagram
		r1.set("r3")
		r3.set("r1")
		r1.ip("address add 10.0.13.1/24 dev r3", "route add 0.0.0.0/1 dev r3")
		r3.ip("route add 10.0.0.0/14 dev r1")
		n.start()
		expectGently(h3, h1, 0, allSevenModes...)
		expectGently(h1, h3, 2000, allSevenModes...)

		// A new source is registered whole while its own tree brings smaller fragments.
		for _, group := range []string{"238.1.1.2", "234.1.1.2"} {
			f := join(h1, group, h3)
			r3.awaitMember(group)
			f.config.Rate, f.config.Size = 200, 2000
			f.send().expectWhole()
		}
	})
}

// r2 is DR and DF on the LAN, and only r1 has the guest's subnet and a route to the other sender.
func TestHostsOutsideTheForwardersNetworks(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n := newNetwork(t, 3, "13", "23")
		lan, far := n.lan(9, 1, 2), n.host(3)
		n.routeStatically()
		n.usePlane(plane)
		n.addOtherModes()
		r1, r2 := n.r[1], n.r[2]
		r1.interfaces["lan9"] = []string{"address: [10.9.0.1/24, 10.7.0.1/24]"}
		r1.add("routes", "{prefix: 10.7.1.1/32, via: 10.9.0.9}")
		r2.add("routes", "{prefix: 0.0.0.0/0, via: 10.0.23.3}")
		n.r[3].add("routes", "{prefix: 10.7.0.0/16, via: 10.0.13.1}")
		r2.ip("address add 169.254.0.2/16 dev lan9")
		r2.unset("lan9", "address")
		guest, routed := newHost(t, "guest", lan.name, "10.7.0.9/24", func(h *node) { plug(h, lan) }), n.hostOn(9, 9)
		routed.ip("address add 10.7.1.1/32 dev lan9", "address add 169.254.7.7/16 dev lan9")
		routed.address = addr("10.7.1.1")
		n.start()
		r2.ip("address add 10.9.0.2/24 dev lan9") // as from DHCP, at last
		r1.awaitDF("lan9", "10.9.0.2")
		expectGently(far, guest, 0, allSevenModes...)
		expectGently(guest, far, 0, allSevenModes...)
		expectGently(routed, far, 0, allSevenModes...)

		routed.address = addr("169.254.7.7")
		join(routed, bidirGroup, far).expectSilence()
		r2.awaitDrop("bad-source")
		if x := r2.explainGroup(bidirGroup); !slices.ContainsFunc(x.Problems, func(p status.Problem) bool { return p.Cause == "link-local-source" }) {
			t.Errorf("the problems are %+v", x.Problems)
		}
	})
}

func TestARouteByALinkThatWaitsForItsAddressIsPassedOver(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 2, "12")
	h1, h2 := n.host(1), n.host(2)
	n.routeStatically()
	r1 := n.r[1]
	connect(r1.node, newNode(t, "modem"))
	r1.set("modem")
	r1.ip("route add 10.2.0.8/30 dev modem")
	n.start()
	expectGently(h2, h1, 0, ssmGroup)
	if x := r1.explainGroup(ssmGroup); !strings.Contains(strings.Join(x.Sentences, " "), "modem has no address") {
		t.Errorf("explain says %q", x.Sentences)
	}
}

// The RP has no route to the two networks behind r1, and drops what comes from them.
func TestRegistersFromTwoLinksCrossNAT(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		testenv.NeedTool(t, "nft")
		n := newNetwork(t, 2, "12")
		n.lan(7, 1)
		senders, far := []*host{n.host(1), n.hostOn(7, 9)}, n.host(2)
		n.usePlane(plane)
		r1, rp := n.r[1], n.r[2]
		r1.add("routes", "{prefix: 0.0.0.0/0, via: 10.0.12.2}")
		r1.run("table ip nat { chain out { type nat hook postrouting priority 100; oifname r2 masquerade; }; }", "nft", "-f", "-")
		rp.sysctl("conf/all/rp_filter", "2")
		n.start()
		for i, from := range senders {
			group := fmt.Sprint("238.1.1.", i+1)
			f := join(from, group, far)
			rp.awaitMember(group)
			s := f.establish()
			if plane == "ebpf" && i == 0 {
				await(t, "the kernel to make Registers", func() bool { return r1.count("sent", "encapsulated") > 100 })
			}
			s.expectWhole()
		}
	})
}
