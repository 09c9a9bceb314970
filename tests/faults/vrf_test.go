package faults_test

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
)

// inTurn is eachPlane for a guest, which has one processor.
func inTurn(t *testing.T, test func(t *testing.T, n *network)) {
	for _, plane := range []string{"ebpf", "userspace"} {
		t.Run(plane, func(t *testing.T) {
			n := newNetwork(t, 2, "12")
			n.usePlane(plane)
			test(t, n)
		})
	}
}

// withoutDefault leaves the routers' default VRF with no interfaces.
func (n *network) withoutDefault() {
	for _, r := range n.r[1:] {
		clear(r.interfaces)
		delete(r.sections, "groups")
	}
}

func (n *network) acceptFromEveryVRF() {
	for _, r := range n.r[1:] {
		for _, protocol := range []string{"raw", "tcp", "udp"} {
			r.sysctl(protocol+"_l3mdev_accept", "1")
		}
	}
}

func TestVRFsWithTheSameAddressesKeepApart(t *testing.T) {
	if !withVRFs(t) {
		return
	}
	inTurn(t, func(t *testing.T, n *network) {
		plain, red, blue := newTenant(n, "", 0), newTenant(n, "red", 10), newTenant(n, "blue", 70000)
		all := []*tenant{plain, red, blue}
		for _, v := range all {
			if v.routeBothByBGP("password: of" + v.name); v == blue {
				v.r[1].sections["bgp"] = "{as: 1, neighbors: [{interface: r2blue, as: 2}]}"
				v.r[2].sections["bgp"] = "{as: 2, neighbors: [{interface: r1blue, as: 1}]}"
			}
			v.r[2].sections["sparse"] = "{spt-switch: never}" // so that every packet is registered
		}
		red.makeDevices()
		blue.makeDevices()
		n.acceptFromEveryVRF()
		n.start()

		t.Log("no other VRF hears red's reports or Registers")
		for _, group := range []string{sparseGroup, sparseGroup6} {
			inKernel := func() (uint64, uint64) {
				return red.r[1].count("sent", "encapsulated"), red.r[2].count("received", "decapsulated")
			}
			made, opened := inKernel()
			expectDelivery([]*tenant{red}, group)
			if m, o := inKernel(); n.r[1].sections["dataplane"] == "ebpf" && min(m-made, o-opened) < 15 {
				t.Errorf("the kernel made %d Registers of %s and opened %d", m-made, group, o-opened)
			}
		}
		for _, other := range []*router{plain.r[2], blue.r[2]} {
			for _, c := range other.show(status.Counters).Counters {
				if c.Packets > 0 && (c.Detail == "register" || c.Protocol == "data" && c.Event == "received" || strings.Contains(c.Detail, "interface")) {
					t.Errorf("%s has counted %+v", other.name, c)
				}
			}
			if routes := other.show(status.Routes).Routes; slices.ContainsFunc(routes, func(e status.Route) bool {
				return e.Group.IsSingleIP() && slices.Contains([]string{sparseGroup, sparseGroup6}, e.Group.Addr().String())
			}) {
				t.Errorf("%s has %+v", other.name, routes)
			}
		}

		expectDelivery(all, bidirGroup, sparseGroup, bidirGroup6, sparseGroup6)
		expectDelivery(all, ssmGroup, ssmGroup6, denseGroup6)
		for _, table := range []string{"main", "10", "70000"} {
			for family, prefix := range map[string]string{"-4": "10.2.0.0/24", "-6": "2001:db8:2::/64"} {
				if routes := n.r[1].run("", "ip", family, "route", "show", "table", table, "proto", "80"); strings.Count(routes, prefix) != 1 {
					t.Errorf("the table %s has:\n%s", table, routes)
				}
			}
		}
		n.r[1].end(syscall.SIGTERM)
		if left := n.r[1].ip("route show table all proto 80", "link show lo", "address show red"); strings.Contains(left, "via") || strings.Contains(left, "phloem") || strings.Contains(left, "10.255") {
			t.Errorf("the router has left:\n%s", left)
		}
	})
}

func TestNoRegisterLeavesItsVRF(t *testing.T) {
	if !withVRFs(t) {
		return
	}
	inTurn(t, func(t *testing.T, n *network) {
		plain, red, blue := newTenant(n, "", 0), newTenant(n, "red", 10), newTenant(n, "blue", 20)
		for _, v := range []*tenant{plain, red, blue} {
			v.routeStatically()
			v.addIPv6()
			v.r[2].sections["sparse"] = "{spt-switch: never}"
		}
		delete(red.r[1].sections, "routes")
		red.makeDevices()
		blue.makeDevices()
		n.start()
		r1 := red.r[1]
		route := func(command string) { r1.ip(command, inIPv6(command)) }
		expectNoLeak := func(cause string) {
			t.Helper()
			for _, group := range []string{sparseGroup, sparseGroup6} {
				f := red.join(group, newPort())
				f.receivers = slices.Concat(f.receivers, plain.join(group, f.config.Port).receivers, blue.join(group, f.config.Port).receivers)
				f.to = []*host{red.h2, plain.h2, blue.h2}
				r1.awaitExplained(group, f.from, cause)
				f.expectSilence()
				f.leave()
			}
			if strays := plain.r[2].count("received", "register") + blue.r[2].count("received", "register"); strays > 0 {
				t.Errorf("%d Registers have reached another VRF", strays)
			}
		}
		route("route add 10.255.0.2/32 via 10.0.12.2 dev r2red vrf red")
		expectDelivery([]*tenant{red}, sparseGroup, sparseGroup6)

		t.Log("without the route, Linux would go on to the main table")
		route("route del 10.255.0.2/32 vrf red")
		expectNoLeak("no-route")

		t.Log("a route that is leaked from blue")
		route("route add 10.255.0.2/32 dev blue vrf red")
		r1.ip("route add unreachable 0.0.0.0/0 vrf red metric 4278198272", "route add unreachable ::/0 vrf red metric 4278198272")
		expectNoLeak("route-leaves-vrf")

		t.Log("a default route of the file's beats the unreachable one")
		route("route del 10.255.0.2/32 vrf red")
		r1.sections["routes"] = "[{prefix: 0.0.0.0/0, via: 10.0.12.2, metric: 4294967294}, {prefix: '::/0', via: '2001:db8:0:12::2'}]"
		n.r[1].reload()
		expectDelivery([]*tenant{red}, sparseGroup, sparseGroup6)

		t.Log("the default VRF has the RP's address")
		route("address add 10.255.0.2/32 dev lo")
		r1.awaitExplained(sparseGroup, red.h1, "shadowed-address")
		r1.awaitExplained(sparseGroup6, red.h1v6, "shadowed-address")
		for _, family := range []string{"-4", "-6"} {
			r1.run("rule add priority 32765 table local\nrule del priority 0\n", "ip", family, "-batch", "-")
		}
		expectDelivery([]*tenant{red}, sparseGroup, sparseGroup6)
		if problems := r1.explain(sparseGroup, red.h1.address).Problems; len(problems) > 0 {
			t.Errorf("after the fix, explain finds %+v", problems)
		}
	})
}

func TestVRFsComeAndGoBesideAStream(t *testing.T) {
	if !withVRFs(t) {
		return
	}
	inTurn(t, func(t *testing.T, n *network) {
		n.withoutDefault()
		red, blue := newTenant(n, "red", 10), newTenant(n, "blue", 20)
		red.routeBothByBGP("")
		blue.routeBothByBGP("")
		red.makeDevices()
		blue.makeDevice(2)
		r1 := n.r[1]
		r1.vrfs = r1.vrfs[:1]
		n.start()
		steady := streams{red.join(sparseGroup, newPort()).establish(), red.join(bidirGroup6, newPort()).establish()}
		works := func() { t.Helper(); expectDelivery([]*tenant{blue}, bidirGroup, sparseGroup6) }
		if out, err := r1.try("", phloem, "show", "routes", "--vrf", "blue", "--socket", r1.path("s")); err == nil || !strings.Contains(out, "has default and red") {
			t.Errorf("asked about an unknown VRF, the router says %q", out)
		}

		t.Log("a reload adds blue, whose device comes later")
		r1.vrfs = append(r1.vrfs, blue.r[1])
		r1.reload()
		blue.r[1].awaitVRF(status.VRFAbsent)
		blue.r[1].awaitExplained(bidirGroup, blue.h1, "no-vrf")
		blue.makeDevice(1)
		blue.r[1].awaitVRF(status.VRFUp)
		works()

		t.Log("the device is made anew, with another table")
		blue.table++
		r1.ip("link delete blue")
		blue.makeDevice(1)
		await(t, "the new table", func() bool { return r1.show(status.VRFs).VRFs[1].Table == 21 })
		works()

		t.Log("it goes down and up")
		r1.ip("link set blue down")
		blue.r[1].awaitVRF(status.VRFDown)
		r1.ip("link set blue up")
		blue.r[1].awaitVRF(status.VRFUp)
		works()

		t.Log("a reload that one VRF refuses changes none")
		bgp, groups := blue.r[1].sections["bgp"], red.r[1].sections["groups"]
		blue.r[1].sections["bgp"] = strings.Replace(bgp, "{", "{socket: /proc/none/s, ", 1)
		red.r[1].add("groups", "{range: 230.0.0.0/8, mode: dense}")
		if out, err := r1.tryReload(); err == nil || !strings.Contains(out, "in the VRF blue") {
			t.Errorf("the reload says %q", out)
		}
		if slices.ContainsFunc(red.r[1].show(status.RP).RP, func(m status.Mapping) bool { return m.Range == netip.MustParsePrefix("230.0.0.0/8") }) {
			t.Error("red has kept the refused range")
		}
		blue.r[1].sections["bgp"], red.r[1].sections["groups"] = bgp, groups

		t.Log("a reload removes blue")
		r1.vrfs = r1.vrfs[:1]
		r1.reload()
		if left := r1.ip("route show table all proto 80", "address show h1blue"); strings.Contains(left, "table 21") || strings.Contains(left, "10.1.0.1") {
			t.Errorf("blue has left:\n%s", left)
		}
		blue.join(bidirGroup, newPort()).expectSilence()
		steady.expectWhole()
	})
}

func TestAnInterfaceMovesBetweenVRFs(t *testing.T) {
	if !withVRFs(t) {
		return
	}
	inTurn(t, func(t *testing.T, n *network) {
		n.withoutDefault()
		red, blue := newTenant(n, "red", 10), newTenant(n, "blue", 20)
		for _, v := range []*tenant{red, blue} {
			v.routeStatically()
			v.addIPv6()
			v.makeDevices()
		}
		r2 := n.r[2]
		n.start()
		expectDelivery([]*tenant{red, blue}, bidirGroup, bidirGroup6)

		t.Log("the two members change VRFs, and the file does not")
		r2.ip("link set h2red master blue", "link set h2blue master red")
		p := red.r[2].awaitExplained(bidirGroup, red.h1, status.WrongVRF)
		if row := red.r[2].row("h2red"); row.State != status.WrongVRF || row.VRF != "blue" || !strings.Contains(p.Mend, "ip link set h2red master red") {
			t.Errorf("red shows %+v, and explains %+v", row, p)
		}
		r2.expectPrinted("h2red is listed here, but the system has it in the VRF blue", "show", "interfaces", "--vrf", "red")
		red.join(bidirGroup, newPort()).expectSilence()

		t.Log("the file lists both in both")
		for _, v := range []*tenant{red, blue} {
			v.r[2].interfaces["h2red"], v.r[2].interfaces["h2blue"] = nil, nil
		}
		r2.ip("address replace 10.2.0.2/24 dev h2red", "address replace 10.2.0.2/24 dev h2blue")
		r2.reload()
		for range 2 { // The second move needs no reload.
			red.h2, blue.h2 = blue.h2, red.h2
			await(t, "the router to see the move", func() bool { // until when the old VRF forwards, as the guide says
				has := func(v *tenant) bool { return slices.Contains(v.r[2].show(status.VRFs).VRFs[0].Interfaces, v.h2.name) }
				return has(red) && has(blue)
			})
			expectDelivery([]*tenant{red, blue}, bidirGroup, bidirGroup6)
			r2.ip("link set h2red master red", "link set h2blue master blue")
		}
		if log := r2.log(); strings.Contains(log, "something removed") {
			t.Errorf("one VRF has removed the other's program:\n%s", log)
		}
	})
}

func TestEachVRFTakesOverAfterACrash(t *testing.T) {
	if !withVRFs(t) {
		return
	}
	n := newNetwork(t, 2, "12")
	plain, red, blue := newTenant(n, "", 0), newTenant(n, "red", 10), newTenant(n, "blue", 20)
	for _, v := range []*tenant{plain, red, blue} {
		v.routeStatically()
		v.setEverywhere("igmp: {query-response-interval: 1s}")
	}
	red.makeDevices()
	blue.makeDevices()
	n.start()
	var all streams
	for _, v := range []*tenant{plain, red} {
		all = append(all, v.join(bidirGroup, newPort()).establish())
	}
	dropped := blue.join(bidirGroup, newPort())
	dropped.establish().stop()
	r2 := n.r[2]
	r2.end(syscall.SIGKILL)
	r2.vrfs = r2.vrfs[:1]
	r2.start()
	if got := strings.Count(r2.log(), "program forwards while this one relearns"); got != 2 {
		t.Errorf("%d VRFs have found their predecessor", got)
	}
	dropped.expectSilence()
	r2.awaitTakeover()
	red.r[2].awaitTakeover()
	all.expectWhole()
	r2.end(syscall.SIGTERM)
	if lo := r2.ip("link show lo"); strings.Contains(lo, "phloem") {
		t.Errorf("a program is still on record:\n%s", lo)
	}
}

// A file from before the key "vrfs" lists interfaces that the system has in one.
func TestAFileWithoutVRFsGoesOnServingTheirInterfaces(t *testing.T) {
	if !withVRFs(t) {
		return
	}
	inTurn(t, func(t *testing.T, n *network) {
		v := newTenant(n, "", 0)
		v.routeStatically()
		v.addIPv6()
		n.r[2].ip("link add red up type vrf table 10", "link set h2 master red")
		n.start()
		expectDelivery([]*tenant{v}, bidirGroup, sparseGroup, bidirGroup6)
		n.r[2].awaitExplained(bidirGroup, v.h1, "unlisted-vrf")
		if log := n.r[2].log(); !strings.Contains(log, `list it under \"vrfs\"`) {
			t.Errorf("the log does not say so:\n%s", log)
		}
	})
}

func TestEveryProtocolStaysInItsVRF(t *testing.T) {
	if !withVRFs(t) {
		return
	}
	n := newNetwork(t, 2, "12")
	n.usePlane("userspace") // They have sockets of their own.
	plain, red := newTenant(n, "", 0), newTenant(n, "red", 10)
	both := []*tenant{plain, red}
	for _, v := range both {
		v.routeStatically()
		v.addIPv6()
		v.r[1].set(v.r[2].name, "bfd: {interval: 3s}")
		v.r[2].set(v.r[1].name, "bfd: {interval: 3s}")
		v.r[2].set(v.h2.name, "urd: true")
		v.h2.sysctl("conf/"+v.h2.link+"/force_igmp_version", "2")
		for _, r := range v.r[1:] {
			r.add("groups", "{range: 236.0.0.0/8, mode: cbt, rp: 10.255.0.2}")
			r.add("groups", "{range: 235.0.0.0/8, mode: nimpim, rp: 10.255.0.2}")
			r.add("groups", fmt.Sprintf("{range: 234.0.0.0/8, mode: sparse, rp: 10.255.0.%d}", r.number))
			r.setMSDP(r.loopbackPeer(3-r.number, "password: of"+v.name))
		}
	}
	n.r[1].sections["metrics"] = "{listen: '127.0.0.1:9273'}"
	red.makeDevices()
	n.acceptFromEveryVRF()
	n.start()
	for _, v := range both {
		await(t, "BFD in both families", func() bool { // slow, or a stall of the guest would end the lease
			return v.r[1].countBFD(func(s status.BFDSession) bool { return s.State == "up" }) == 2
		})
		v.r[1].awaitMSDP(1)
		v.r[2].awaitURD(v.h2.name, "intercepting")
	}
	expectDelivery(both, "236.1.1.1", "235.1.1.1", "234.1.1.1")
	for _, v := range both {
		v.join(ssmGroup, newPort())
		v.h2.ip("route add 192.0.2.0/24 via 10.2.0.2")
		v.h2.expectAnswer("192.0.2.1:659", byRouter)
		if count := v.r[2].show(status.Counters).Counters; !slices.ContainsFunc(count, func(c status.Counter) bool { return c.Protocol == "urd" && c.Packets == 1 }) {
			t.Errorf("%s has not counted one request: %+v", v.r[2].name, count)
		}
	}

	t.Log("Packet Too Big goes to red's source alone")
	red.r[2].ip("link set h2red mtu 1280")
	letters := newLetterbox(red.h1v6, bidirGroup6, red.h2)
	await(t, "the source to learn the MTU", func() bool {
		letters.post(1400, 1400)
		return strings.Contains(red.h1.ip("route get "+bidirGroup6), "mtu 1280")
	})
	if route := plain.h1.ip("route get " + bidirGroup6); strings.Contains(route, "mtu 1280") {
		t.Errorf("the other source has %s", route)
	}

	var scrape []byte
	n.r[1].do(func() error {
		conn, err := net.Dial("tcp", "127.0.0.1:9273")
		if err == nil {
			defer func() { _ = conn.Close() }()
			fmt.Fprint(conn, "GET /metrics HTTP/1.0\r\n\r\n")
			scrape, err = io.ReadAll(conn)
		}
		return err
	})
	for _, want := range []string{`phloem_neighbors{interface="r2"} 1`, `phloem_neighbors{interface="r2red",vrf="red"} 1`, `phloem_vrf_up{vrf="red"} 1`} {
		if !strings.Contains(string(scrape), want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
}

func TestAPhantomRPOfAVRFsDeviceTakesRegisters(t *testing.T) {
	if !withVRFs(t) {
		return
	}
	n := newNetwork(t, 2, "12")
	n.withoutDefault()
	n.usePlane("userspace")
	red := newTenant(n, "red", 10)
	red.routeStatically()
	red.addIPv6()
	red.makeDevices()
	old, root := red.r[1], red.r[2]
	old.sections["old-router"], root.interfaces["red"] = "true", []string{"address: [10.255.0.1/30, 2001:db8:255::3/126]"}
	old.interfaces["red"] = nil
	n.start()
	old.awaitNeighbors(2)
	trickle(red.h1, []string{"239.9.9.9"})
	trickle(red.h1v6, []string{"ff05::9"})
	await(t, "a Register-Stop in each family", func() bool {
		return len(slices.DeleteFunc(old.show(status.Counters).Counters, func(c status.Counter) bool {
			return c.Event != "received" || c.Detail != "register-stop" || c.Packets == 0
		})) == 2
	})
	// A source that came before its member would be stopped too, until the old router's next probe.
	for _, group := range []string{bidirGroup, bidirGroup6} {
		join(red.h1, group, red.h2)
		await(t, "the RP to have a member of "+group, func() bool { return root.hasMember(group) })
	}
	expectDelivery([]*tenant{red}, bidirGroup, bidirGroup6)
}

func TestProgramsAreHostsInTheirVRF(t *testing.T) {
	if !withVRFs(t) {
		return
	}
	inTurn(t, func(_ *testing.T, n *network) {
		n.withoutDefault()
		red := newTenant(n, "red", 10)
		red.r[1].set("d0", "address: 10.7.0.1/24")
		red.links["10.7.0"] = []int{1}
		red.routeStatically()
		red.addIPv6()
		n.r[1].ip("link add d0 type dummy", "link set d0 multicast on")
		red.makeDevices()
		n.acceptFromEveryVRF() // for the programs, whose sockets are not bound to the VRF
		n.start()
		var all streams
		for _, link := range []string{"d0", "h1red"} {
			program := &host{n.r[1].node, byName + link, netip.Addr{}}
			for group, far := range map[string]*host{bidirGroup: red.h2, sparseGroup6: red.h2v6} {
				for _, f := range []*flow{join(program, another(group), far), join(far, another(group), program)} {
					f.config.Rate = 10
					all = append(all, f.send())
				}
			}
		}
		expectBursts(all)
		join(red.h2, bidirGroup, &host{n.r[1].node, byName + "red", netip.Addr{}})
		red.r[1].awaitExplained(bidirGroup, red.h2, "vrf-device")
	})
}
