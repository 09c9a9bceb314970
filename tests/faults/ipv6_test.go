package faults_test

import (
	"bytes"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/wire"
)

// expectBothWays requires a whole stream each way in each group, and judges them side by side.
func expectBothWays(a, b *host, groups ...string) {
	a.t.Helper()
	probes := append(trickle(a, groups, b), trickle(b, groups, a)...)
	probes.awaitPackets(20)
	var all streams
	for _, probe := range probes {
		probe.stop()
		probe.config.Rate = 200
		all = append(all, probe.send())
	}
	all.awaitPackets(40)
	for _, s := range all {
		s.stop()
		s.expectAllSent()
	}
}

func (n *network) expectNoBadChecksum() {
	n.t.Helper()
	for _, r := range n.r[1:] {
		if bad := r.count("dropped", "bad-checksum"); bad > 0 {
			n.t.Errorf("%s has had %d bad checksums", r.name, bad)
		}
	}
}

func TestReloadsSwitchIPv6OnAndOffBesideIPv4(t *testing.T) {
	each(t, []string{"ebpf userspace", "userspace ebpf"}, func(t *testing.T, words string) {
		plane, other, _ := strings.Cut(words, " ")
		n := newNetwork(t, 2, "12")
		h1, h2, r1 := n.host(1), n.host(2), n.r[1]
		a, b := h1.ipv6(), h2.ipv6()
		n.routeStatically()
		n.usePlane(plane)
		traces := func() string {
			return r1.run("", "sh", "-c", "ip -6 address show scope global; ip -6 route show proto 80; cat /proc/net/raw6; grep -c ff020000000000000000000000000016 /proc/net/igmp6; true")
		}
		sysctls := func() string { return r1.run("", "sh", "-c", "cd "+ipv6Sysctls+" && grep . */forwarding */accept_ra") }
		heard, tracesBefore, sysctlsBefore := h1.capture(), traces(), sysctls()
		n.start()
		old := bothWays(h1, h2, bidirGroup, sparseGroup)
		if sent := len(messagesIn[*wire.Hello](heard)) + len(messagesIn[*wire.Query](heard)); sent > 0 || traces() != tracesBefore || sysctls() != sysctlsBefore {
			t.Errorf("with IPv4 alone, r1 has sent %d messages in IPv6, and has\n%s%s", sent, traces(), sysctls())
		}
		if row := r1.row("h1"); row.IPv6 != nil || len(row.Addresses) != 1 {
			t.Errorf("with IPv4 alone, r1 shows %+v", row)
		}

		sections, interfaces := maps.Clone(r1.sections), map[string][]string{}
		for name, settings := range r1.interfaces {
			interfaces[name] = slices.Clone(settings)
		}
		n.addIPv6()
		r1.reload()
		n.r[2].reload()
		expectBothWays(a, b, everyMode6...)
		query, hello := messagesIn[*wire.Query](heard)[0], messagesIn[*wire.Hello](heard)[0]
		for _, m := range []captured{query, hello} {
			if m.HopLimit != 1 || m.TrafficClass != 0xc0 || !m.source.IsLinkLocalUnicast() {
				t.Errorf("a %T has the header %v", m.message, m.Header)
			}
		}
		if !bytes.Equal(query.options, []byte{wire.ProtocolICMPv6, 0, 5, 2, 0, 0, 1, 0}) || !query.Dst.Equal(net.IPv6linklocalallnodes) {
			t.Errorf("a query to %s has the options %v", query.Dst, query.options)
		}

		r1.sections, sections = sections, r1.sections
		r1.interfaces, interfaces = interfaces, r1.interfaces
		r1.reload()
		n.r[2].awaitNeighbors(1) // by its goodbye
		join(a, bidirGroup6, b).expectSilence()
		if traces() != tracesBefore || !r1.explain(bidirGroup6, netip.Addr{}).IPv6Off {
			t.Errorf("IPv6 is off, and r1 has\n%s", traces())
		}
		old.expectWhole()

		r1.sections, r1.interfaces = sections, interfaces
		r1.reload()
		s := join(a, bidirGroup6, b).establish()
		r1.sections["dataplane"] = other
		r1.reload()
		s.expectRecovered()
	})
}

// r2 starts with fe80::2, as the older fe80::1 is tentative. By the time of the crash a new router would prefer fe80::3.
func TestARestartAfterACrashLosesNothingInEitherFamily(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	n.addIPv6()
	a, b, r2 := h1.ipv6(), h3.ipv6(), n.r[2]
	r2.checkSlowly("r1", true)
	r2.ip("address flush dev r1", "address add fe80::1/64 dev r1", "address add fe80::2/64 dev r1 nodad")
	n.start()
	r2.awaitIPv6("r1", "up")
	r2.sysctl6("r1/dad_transmits", "0")
	r2.ip("address delete fe80::1/64 dev r1", "address add fe80::3/64 dev r1 nodad", "address change fe80::2/64 dev r1 nodad preferred_lft 0")
	all := append(slowly(a, []string{bidirGroup6, ssmGroup6}, b), slowly(b, []string{bidirGroup6}, a)...)
	all = append(all, slowly(h1, []string{bidirGroup}, h3)...)
	r2.crashAndRestart()
	r2.awaitTakeover()
	r2.expectLogged("relearning is complete")
	all.awaitTogether()
	all.expectWhole()
	n.r[1].awaitDF("r2", "fe80::2")
	n.expectNoBadChecksum()
}

func TestUnusualAddressingInIPv6(t *testing.T) {
	// Each gives the commands for r1's and r2's ends of their link, which has no IPv4.
	kinds := map[string][2][]string{
		"two-link-locals": { // and the routes name the second
			{"address add fe80::11/64 dev r2", "route add ::/0 via fe80::22 dev r2"},
			{"address add fe80::22/64 dev r1", "route add ::/0 via fe80::11 dev r1"},
		},
		"peer": {
			{"address add 2001:db8:9::1 peer 2001:db8:9::2 dev r2", "route add ::/0 via 2001:db8:9::2 dev r2 onlink"},
			{"address add 2001:db8:9::2 peer 2001:db8:9::1 dev r1", "route add ::/0 via 2001:db8:9::1 dev r1 onlink"},
		},
		"tunnel": { // to which Linux gives no link-local address
			{"link set r2 down", "link set r2 addrgenmode none", "link set r2 up", "route add ::/0 dev r2"},
			{"link set r1 down", "link set r1 addrgenmode none", "link set r1 up", "route add ::/0 dev r1"},
		},
	}
	each(t, slices.Sorted(maps.Keys(kinds)), func(t *testing.T, kind string) {
		n := newNetwork(t, 2)
		h1, h2, r1, r2 := n.host(1).ipv6(), n.host(2).ipv6(), n.r[1], n.r[2]
		if n.addIPv6(); kind == "tunnel" {
			tunnel(r1.node, r2.node)
		} else {
			connect(r1.node, r2.node)
		}
		r1.set("r2")
		r2.set("r1")
		r1.ip(kinds[kind][0]...)
		r2.ip(kinds[kind][1]...)
		n.start()
		expectBothWays(h1, h2, everyMode6...)
		n.expectNoBadChecksum()
		if r1.end(syscall.SIGTERM); kind == "tunnel" && strings.Contains(r1.ip("address show dev r2"), "inet6") {
			t.Error("the tunnel has kept an address")
		}
	})
}

// r1 has no global address but its loopback's. The RP gets its own late, and cannot use it at first.
func TestRegistersComeFromAGlobalAddressAndTheRPKnowsItsOwn(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n, h1, h2 := pair6(t)
		r1, rp := n.r[1], n.r[2]
		r1.interfaces["h1"], r1.interfaces["r2"], rp.interfaces["r1"], rp.interfaces["lo"] = nil, []string{"address: fe80::1/64"}, []string{"address: fe80::2/64"}, nil
		delete(r1.sections, "routes")
		delete(rp.sections, "routes")
		r1.ip("route add ::/0 via fe80::2 dev r2", "route add 2001:db8:1::/64 dev h1")
		rp.ip("route add ::/0 via fe80::1 dev r1")
		heard := rp.capture()
		start(n)
		s := trickle(h1, []string{sparseGroup6}, h2)
		await(t, "a Register", func() bool { return r1.count("sent", "register") > 0 })
		rp.checkSlowly("h2", false)
		rp.ip("address add 2001:db8:255::2/128 dev h2")
		s.awaitPackets(10)
		registers := messagesIn[*wire.Register](heard)
		if len(registers) == 0 || slices.ContainsFunc(registers, func(m captured) bool { return m.source != addr("2001:db8:255::1") }) {
			t.Errorf("the Registers are %v", registers)
		}
		n.expectNoBadChecksum()
	})
}

func TestAPhantomRPOfTheLoopbackTakesRegistersInIPv6(t *testing.T) {
	t.Parallel()
	n, h1, h2 := pair6(t)
	old, root := n.r[1], n.r[2]
	old.sections["old-router"], root.interfaces["lo"] = "true", []string{"address: 2001:db8:255::3/126"}
	n.usePlane("userspace")
	n.start()
	old.awaitNeighbors(2)
	trickle(h1, []string{"ff05::9"})
	await(t, "a Register-Stop", func() bool { return old.count("received", "register-stop") > 0 })
	f := join(h1, bidirGroup6, h2)
	root.awaitMember(bidirGroup6)
	f.send().expectWhole()
	root.end(syscall.SIGTERM)
	if routes := root.run("", "ip", "-6", "route", "show", "table", "local"); strings.Contains(routes, "2001:db8:255::2") {
		t.Errorf("the router has left a route:\n%s", routes)
	}
}

func TestAJoinBeforeAnAddressCanBeUsedLosesNoFirstPacket(t *testing.T) {
	each(t, []string{"host", "router", "mldv1"}, func(t *testing.T, late string) {
		n, h1, h2 := pair6(t)
		r1 := n.r[1]
		n.usePlane("userspace") // which starts sooner
		n.start()
		r1.awaitNeighbors(2)
		r1.awaitIPv6("h1", "up")
		await(t, "the elections on the sender's link", func() bool {
			return len(slices.DeleteFunc(n.r[2].show(status.DF).DF, func(e status.Election) bool { return e.Interface != "h2" || e.State != "win" })) == 2
		})
		switch late {
		case "host":
			h1.checkSlowly("r1", false)
			h1.ip("address flush dev r1 scope link", "address add fe80::9/64 dev r1")
		case "router":
			r1.checkSlowly("h1", false)
			r1.ip("address flush dev h1 scope link", "address add fe80::1/64 dev h1")
		case "mldv1":
			h1.sysctl6("r1/force_mld_version", "1")
		}
		flows := []*flow{join(h2, bidirGroup6, h1), join(h2, sparseGroup6, h1)}
		for _, f := range flows {
			n.r[2].awaitMember(f.config.Group.String())
			f.send().expectWhole()
		}
		if members := r1.show(status.Members).Members; !slices.ContainsFunc(members, func(m status.Member) bool {
			return m.Group == addr(bidirGroup6) && (m.Version == 1) == (late == "mldv1")
		}) {
			t.Errorf("the members are %+v", members)
		}
		if late == "mldv1" {
			flows[0].leave()
			await(t, "the Done to be heeded", func() bool { return !r1.hasMember(bidirGroup6) })
		}
	})
}

func TestScopesAndBoundariesKeepIPv6OnItsLink(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n, h1, h2 := pair6(t)
		r1 := n.r[1]
		r1.set("h1", "boundary: [239.9.0.0/16, {action: deny, group: ff05::9:0/112, direction: in}, {action: allow, direction: in}]")
		h1.ip("address add fe80::9/64 dev r1")
		start(n)
		join(h1, bidirGroup6, h2).establish().expectWhole()
		join(h1, "ff05::9:1", h2).expectSilence()

		for from, group := range map[string]string{"fe80::9%r1": bidirGroup6, h1.address.String(): "ff02::1:1"} {
			var sender, member *net.UDPConn
			to := net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr(group), newPort()))
			link, index := &net.Interface{Index: h2.index("r2")}, h1.index("r1")
			h2.do(func() (err error) { member, err = net.ListenMulticastUDP("udp6", link, to); return err })
			h1.do(func() (err error) {
				sender, err = net.ListenUDP("udp6", &net.UDPAddr{IP: addr(from).AsSlice(), Zone: fmt.Sprint(index)})
				return err
			})
			setOption(t, sender, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, 16)
			_, err := sender.WriteToUDP([]byte("stays"), to)
			must(t, err)
			join(h1, bidirGroup6, h2).send().expectWhole() // which it would have come before
			if waiting(t, member) {
				t.Errorf("a packet from %s to %s has left its link", from, group)
			}
			must(t, sender.Close())
			must(t, member.Close())
		}

		got := map[string]bool{}
		for _, rule := range r1.show(status.Boundaries).Boundaries {
			got[fmt.Sprint(rule.Number, " ", rule.Group)] = rule.Packets >= 100
		}
		if want := map[string]bool{"1 239.9.0.0/16": false, "2 ff05::9:0/112": true, "3 224.0.0.0/4": false, "3 ff00::/8": true}; !maps.Equal(got, want) {
			t.Errorf("the rules that have matched are %v, want %v", got, want)
		}
	})
}

func waiting(t *testing.T, conn syscall.Conn) (some bool) {
	t.Helper()
	raw, err := conn.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) {
		_, _, err := unix.Recvfrom(int(fd), make([]byte, 1), unix.MSG_DONTWAIT)
		some = err == nil
	}))
	return some
}

// The link between r2 and r3 has the least MTU, and the others 1,500.
func TestLargeDatagramsAndExtensionHeadersCrossInIPv6(t *testing.T) {
	const headers = 48
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n, h1, h3 := line(t)
		n.addIPv6()
		h1, h3 = h1.ipv6(), h3.ipv6()
		n.r[2].ip("link set r3 mtu 1280")
		n.r[3].ip("link set r2 mtu 1280")
		n.r[3].sections["sparse"] = "{spt-switch: never}"
		start(n)

		t.Log("Registers carry what fills the source's link")
		b := newLetterbox(h1, sparseGroup6, h3)
		for _, size := range []int{1500 - headers, 1500 - headers, 1, 20_000} {
			b.expect(b.post(size, size))
		}
		t.Log("and, once the first hop has been told of the path's MTU, what would have fitted its own link")
		await(t, "r1 to learn that MTU", func() bool {
			newLetterbox(h1, sparseGroup6, h3).post(1400-headers, 1400-headers)
			return strings.Contains(n.r[1].ip("route get 2001:db8:255::3"), "mtu 1280")
		})

		t.Log("a native packet draws Packet Too Big, and the source then fragments")
		b = newLetterbox(h1, bidirGroup6, h3)
		b.expect(b.post(1280-headers, 1280-headers))
		b.post(1500-headers, 1500-headers)
		n.r[2].awaitDrop("too-big")
		await(t, "the source to learn the MTU", func() bool { return strings.Contains(h1.ip("route get "+bidirGroup6), "mtu 1280") })
		b.expect(b.post(1500-headers, 1500-headers))

		for _, option := range []int{unix.IPV6_HOPOPTS, unix.IPV6_DSTOPTS} {
			raw, err := b.from.SyscallConn()
			must(t, err)
			must(t, raw.Control(func(fd uintptr) {
				err = unix.SetsockoptString(int(fd), unix.IPPROTO_IPV6, option, "\x00\x00\x01\x04\x00\x00\x00\x00")
			}))
			must(t, err)
			b.expect(b.post(100, 100))
			b.expect(b.post(5000, 5000))
		}
	})
}

func TestALoopInIPv6IsStoppedAndNamed(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n := newNetwork(t, 1)
		at, r := newNode(t, "relay"), n.r[1]
		plug(at, n.lan(1, 1))
		plug(at, n.lan(2, 1))
		n.addIPv6()
		sender, member := n.hostOn(1, 9).ipv6(), n.hostOn(2, 9).ipv6()
		start(n)
		join(sender, bidirGroup6, member).establish().stop()
		f := join(sender, bidirGroup6, member)
		relay := at.relay("lan2", "lan1", f.config)
		s := f.send()
		r.awaitProblem(bidirGroup6, "loop", "Packets from 2001:db8:1::9 that came in by lan1 return by lan1, from "+relay.mac)
		s.expectWhole()
		await(t, "each packet to be counted as a loop", func() bool { return r.count("dropped", "loop") >= s.sender.Sent() })
		if relay.stop(); relay.copies.Load() != s.sender.Sent() {
			t.Errorf("the relay had %d copies of %d packets", relay.copies.Load(), s.sender.Sent())
		}
	})
}

// The uplink is none of Phloem's, nor is the link that comes later. On h1 advertisements are no longer heeded.
func TestRoutesFromRouterAdvertisementsOutlastTheStartOfForwarding(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 1)
	r, h := n.r[1], n.host(1)
	n.addIPv6()
	defaults := func() string { return r.run("", "ip", "-6", "route", "show", "::/0") }
	advertise := func(from *node) {
		t.Helper()
		var conn *net.IPConn
		from.do(func() (err error) { conn, err = net.ListenIP("ip6:ipv6-icmp", nil); return err })
		defer func() { must(t, conn.Close()) }()
		setOption(t, conn, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, 255)
		setOption(t, conn, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_IF, from.index("r1"))
		await(t, "a default route by "+from.name, func() bool {
			_, _ = conn.WriteToIP([]byte{134, 0, 0, 0, 64, 0, 7, 8, 15: 0}, &net.IPAddr{IP: net.IPv6linklocalallnodes}) // until it has an address
			return strings.Contains(defaults(), "dev "+from.name)
		})
	}
	uplink, later := newNode(t, "uplink"), newNode(t, "later")
	connect(r.node, uplink)
	advertise(uplink)
	advertise(h.node)
	r.sysctl6("h1/accept_ra", "0")
	n.usePlane("userspace")
	n.start()
	routes, sysctls := defaults(), r.run("", "cat", ipv6Sysctls+"all/forwarding", ipv6Sysctls+"h1/accept_ra")
	if !strings.Contains(routes, "dev uplink") || !strings.Contains(routes, "dev h1") || sysctls != "1\n0\n" {
		t.Errorf("the routes are %q, and the sysctls %q", routes, sysctls)
	}
	r.run("", "ip", "-6", "route", "flush", "::/0")
	advertise(uplink)
	connect(r.node, later)
	advertise(later)
}

func TestARouterThatCannotSwitchIPv6ForwardingOnWarnsAndRoutes(t *testing.T) {
	t.Parallel()
	testenv.NeedTool(t, "unshare")
	n, h1, h2 := pair6(t)
	n.r[1].wrapper = []string{"unshare", "--mount", "sh", "-ec", `mount --bind -o ro /proc/sys /proc/sys; exec "$@"`, "sh"}
	n.usePlane("userspace")
	n.start()
	n.r[1].expectLogged("net.ipv6.conf.all.forwarding")
	expectBothWays(h1, h2, bidirGroup6)
}

func TestALinkThatLosesOneFamilyKeepsTheOther(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 2, "12")
	h1, h2, r1 := n.host(1), n.host(2), n.r[1]
	n.routeStatically()
	n.addIPv6()
	a, b := h1.ipv6(), h2.ipv6()
	h1.ip("address add fe80::9/64 dev r1")
	n.start()
	old := slowly(h1, []string{bidirGroup}, h2)
	heard := append(trickle(a, []string{bidirGroup6}, b), trickle(b, []string{bidirGroup6}, a)...)
	awaitBack := func() {
		t.Helper()
		r1.awaitIPv6("h1", "up")
		r1.awaitNeighbors(2)
		heard.awaitPackets(max(heard[0].heard(0).Received, heard[1].heard(0).Received) + 5)
	}
	expect := func(name, state, logged string) {
		t.Helper()
		r1.awaitIPv6(name, state)
		r1.expectLogged(logged)
		if v4, v6 := r1.explainGroup(bidirGroup).Unaddressed, r1.explainGroup(bidirGroup6).Unaddressed; len(v4) > 0 || !slices.Equal(v6, []string{name}) {
			t.Errorf("%s: explain has %v waiting in IPv4, and %v in IPv6", state, v4, v6)
		}
	}
	awaitBack()
	r1.ip("link set r2 mtu 1200")
	expect("r2", "disabled", "MTU of 1200")
	r1.ip("link set r2 mtu 1500")
	awaitBack()
	r1.sysctl6("h1/disable_ipv6", "1")
	expect("h1", "disabled", "h1.disable_ipv6")
	r1.checkSlowly("h1", true)
	r1.sysctl6("h1/disable_ipv6", "0")
	expect("h1", "tentative", "checking its link-local address")
	r1.ip("address flush dev h1 scope link")
	expect("h1", "no-address", "no link-local address")
	r1.ip("address add fe80::9/64 dev h1")
	expect("h1", "duplicate-address", "has its address fe80::9")
	r1.ip("address add fe80::1/64 dev h1 nodad")
	awaitBack()
	old.expectWhole()

	t.Log("a flap takes the configured address away")
	r1.ip("link set r2 down", "link set r2 up")
	awaitBack()
	whole := slowly(a, []string{bidirGroup6}, b)
	r1.interfaces["r2"] = []string{"address: 2001:db8:0:12::1/96"}
	r1.sections["routes"] = "[{prefix: ::/0, via: 2001:db8:0:12::2}]"
	r1.reload()
	if got := r1.ip("address show dev r2 scope global"); !strings.Contains(got, "::1/96") || strings.Contains(got, "inet ") {
		t.Errorf("r2 has %s", got)
	}
	r1.awaitNeighbors(1)
	whole.expectRecovered()
}

func TestExplainNamesAFirewallThatDropsPIMInIPv6(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		testenv.NeedTool(t, "ip6tables")
		n, _, _ := pair6(t)
		r1, r2 := n.r[1], n.r[2]
		n.setEverywhere("hello-interval: 1s")
		r2.run("", "ip6tables", "-A", "INPUT", "-p", "103", "-j", "DROP")
		r2.run("", "ip6tables", "-P", "FORWARD", "DROP")
		start(n)
		r2.awaitProblem(bidirGroup6, "firewall", "Hellos from fe80::")
		r1.run("", "ip6tables", "-A", "OUTPUT", "-p", "103", "-j", "DROP")
		r1.awaitProblem(bidirGroup6, "cannot-send", "operation not permitted")
		if v4, v6 := r2.explainGroup(bidirGroup), r2.explainGroup(bidirGroup6); len(v4.SkippedChains) != 0 || len(v6.SkippedChains) != 1 {
			t.Errorf("the skipped chains are %v in IPv4, and %v in IPv6", v4.SkippedChains, v6.SkippedChains)
		}
		if problems := append(r1.problems(bidirGroup), r2.problems(bidirGroup)...); slices.ContainsFunc(problems, func(p status.Problem) bool {
			return p.Cause == "firewall" || p.Cause == "cannot-send"
		}) {
			t.Errorf("IPv4 has the problems %+v", problems)
		}
		if !slices.ContainsFunc(r1.show(status.Counters).Counters, func(c status.Counter) bool { return c.Protocol == "pim6" && c.Detail == "send-failed" }) {
			t.Error("no failure is counted for pim6")
		}
	})
}

func TestRegistersFromTwoLinksCrossNATInIPv6(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		testenv.NeedTool(t, "nft")
		n := newNetwork(t, 2, "12")
		n.lan(7, 1)
		senders, far := []*host{n.host(1).ipv6(), n.hostOn(7, 9).ipv6()}, n.host(2).ipv6()
		n.addIPv6()
		r1, rp := n.r[1], n.r[2]
		r1.route("::/0", "2001:db8:0:12::2")
		r1.run("table ip6 nat { chain out { type nat hook postrouting priority 100; oifname r2 meta l4proto 103 ip6 saddr != fe80::/10 masquerade; }; }", "nft", "-f", "-")
		start(n)
		r1.awaitNeighbors(2)
		for i, from := range senders {
			group := fmt.Sprint("ff08::", i+1)
			f := join(from, group, far)
			rp.awaitMember(group)
			s := f.establish()
			if r1.sections["dataplane"] == "ebpf" && i == 0 {
				await(t, "the kernel to make Registers", func() bool { return r1.count("sent", "encapsulated") > 100 })
			}
			s.expectWhole()
		}
		if counters := r1.show(status.Counters).Counters; slices.ContainsFunc(counters, func(c status.Counter) bool {
			return c.Protocol == "pim" && c.Detail == "register" && c.Packets > 0
		}) {
			t.Errorf("Registers are counted for IPv4: %v", counters)
		}
		trickle(senders[0], []string{"ff08::9"})
		await(t, "a Register-Stop", func() bool { return r1.count("received", "register-stop") > 0 })
	})
}

// r1 is on the hosts' LAN twice: by a second interface, or by VRRP's macvlan, which alone is listed.
func TestInterfacesOnOneLANAreOneLinkInIPv6(t *testing.T) {
	each(t, []string{"twin", "vrrp", "bridge-port"}, func(t *testing.T, kind string) {
		n := newNetwork(t, 2, "12")
		lan := n.lan(1, 1)
		near, far, r1 := n.hostOn(1, 9).ipv6(), n.host(2).ipv6(), n.r[1]
		n.routeStatically()
		n.addIPv6()
		delete(r1.interfaces, "lan1")
		switch kind {
		case "twin":
			r1.ip(veth("spare", lan, "spare"))
			lan.ip("link set dev spare up master br0")
			r1.set("lan1", "address: 2001:db8:1::1/64")
			r1.set("spare")
		case "vrrp":
			r1.ip("link add link lan1 name vrrp address 00:00:5e:00:02:01 up type macvlan mode bridge", "address add 2001:db8:1::1/64 dev vrrp")
			r1.set("vrrp")
		case "bridge-port":
			r1.ip("link add name br0 up type bridge mcast_snooping 0", "link set dev lan1 master br0")
			r1.set("br0", "address: 2001:db8:1::1/64")
			r1.set("lan*")
		}
		n.start()
		if name, ok := map[string]string{"twin": "spare", "vrrp": "vrrp"}[kind]; ok {
			r1.awaitIPv6(name, "merged")
		} else {
			r1.awaitIPv6("lan1", "disabled")
		}
		expectBothWays(near, far, bidirGroup6, sparseGroup6, ssmGroup6)
	})
}
