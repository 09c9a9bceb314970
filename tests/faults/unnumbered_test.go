package faults_test

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
)

// unnumbered links the routers of a network, and returns the names of those links by router. The link "12" is r1's to-r2, and
// "12b" its to-r2b. With borrow they have the loopback's /32, and otherwise no address.
func (n *network) unnumbered(borrow bool, links ...string) map[*router][]string {
	names := map[*router][]string{}
	for _, link := range links {
		a, b := n.r[link[0]-'0'], n.r[link[1]-'0']
		ends := map[*router]string{a: "to-" + b.name + link[2:], b: "to-" + a.name + link[2:]}
		a.ip(veth(ends[a], b.node, ends[b]))
		for r, name := range ends {
			r.ip("link set " + name + " up")
			if r.set(name); borrow {
				r.set(name, fmt.Sprintf("address: 10.255.0.%d/32", r.number))
			}
			names[r] = append(names[r], name)
		}
	}
	return names
}

func peerByInterface(links map[*router][]string) {
	for r, names := range links {
		r.sections["ecmp"] = "true"
		r.sections["bgp"] = fmt.Sprintf("{as: %d, neighbors: [{as: external, interface: %s}]}", r.number, strings.Join(names, "}, {as: external, interface: "))
	}
}

func (r *router) explanation(group string, source netip.Addr) status.Explanation {
	r.t.Helper()
	x, err := control.Explain(r.t.Context(), r.path("s"), addr(group), source)
	must(r.t, err)
	return x
}

// awaitSpread waits until the trees toward a host can go to so many neighbours.
func (r *router) awaitSpread(toward *host, group string, want int) {
	r.t.Helper()
	await(r.t, fmt.Sprint(r.name, " to have ", want, " paths"), func() bool {
		x := r.explanation(group, toward.address)
		return len(x.Path(toward.address).ECMP) == want
	})
}

// upstreams names the interface of each source's entry, by group.
func (r *router) upstreams() map[netip.Addr]string {
	names := map[netip.Addr]string{}
	for _, e := range r.show(status.Routes).Routes {
		if e.Source.IsValid() {
			names[e.Group.Addr()] = e.Upstream
		}
	}
	return names
}

func isPruned(e status.Route) bool { return e.Source.IsValid() && len(e.Out) == 0 && !e.Joined }

// r1 reaches r4 by r3, and by two links to r2. The sparse range 236/8 comes from a BSR.
func TestEveryModeCrossesAnUnnumberedFabric(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		const learned, dense = "236.1.1.1", "235.1.1.1"
		n := newNetwork(t, 4)
		h1, h4 := n.host(1), n.host(4)
		n.usePlane(plane)
		n.addIPv6()
		peerByInterface(n.unnumbered(plane == "ebpf", "12", "12b", "13", "24", "34"))
		for _, r := range n.r[1:] {
			r.add("groups", "{range: 235.0.0.0/8, mode: dense}")
		}
		n.r[4].sections["bsr"] = "{candidate: {address: 10.255.0.4, interval: 2s}, rp: [{address: 10.255.0.4, ranges: 236.0.0.0/8, interval: 2s}]}"
		n.start()
		r1, h16, h46 := n.r[1], h1.ipv6(), h4.ipv6()
		r1.awaitSpread(h4, ssmGroup, 3)
		r1.awaitSpread(h46, ssmGroup6, 3)
		n.r[4].awaitSpread(h1, ssmGroup, 2)
		n.r[4].awaitSpread(h16, ssmGroup6, 2)
		await(t, "the BSR's range", func() bool { return r1.explanation(learned, netip.Addr{}).Mapping.RP.IsValid() })

		for _, group := range append(slices.Clone(everyMode), learned, dense) {
			all := bothWays(h1, h4, group)
			all.awaitFlowing()
			for _, r := range n.r[1:] {
				if x := r.explanation(group, netip.Addr{}); len(x.Problems) > 0 {
					t.Errorf("%s finds fault with %s: %+v", r.name, group, x.Problems)
				}
			}
			all.expectWhole()
		}
		for _, group := range everyMode6 {
			bothWays(h16, h46, group).expectWhole()
		}

		// A Graft is unicast, to an address that both parallel links have.
		unwanted := join(h4, "235.2.2.2").send()
		await(t, "r1 to prune", func() bool { return slices.ContainsFunc(r1.explanation("235.2.2.2", h4.address).Routes, isPruned) })
		joinOn(h4, "235.2.2.2", unwanted.config.Port, h1).establish().expectWhole()
		await(t, "the Graft-Ack", func() bool { return r1.count("received", "graft-ack") > 0 })
		unwanted.stop()

		// The first packets of a source travel in Registers, which have an IPv6 next hop too.
		f := join(h1, "238.2.2.2", h4)
		await(t, "the member", func() bool { return n.r[4].hasMember("238.2.2.2") })
		f.send().expectWhole()
	})
}

// The link to one spine goes dead with its carrier up, and later the leaf crashes.
func TestBFDMovesOnlyTheTreesOfADeadSpine(t *testing.T) {
	t.Parallel()
	testenv.NeedTool(t, "nft")
	n := newNetwork(t, 4)
	h1, h4, r1 := n.host(1), n.host(4), n.r[1]
	links := n.unnumbered(true, "12", "13", "24", "34")
	peerByInterface(links)
	for r, names := range links {
		for _, name := range names {
			r.set(name, quickBFD)
		}
	}
	n.start()
	r1.awaitBFD(2)
	r1.awaitSpread(h4, ssmGroup, 2)
	var flows []*flow
	for i := range 16 {
		flows = append(flows, join(h4, nth(ssmGroup, i).String(), h1))
	}
	await(t, "the channels", func() bool { return len(r1.upstreams()) == len(flows) })
	before, by := r1.upstreams(), map[string]*flow{}
	for _, f := range flows {
		by[before[f.config.Group]] = f
	}
	if len(by) != 2 {
		t.Fatalf("the channels come by %v", before)
	}

	moved, kept := by["to-r2"].establish(), by["to-r3"].establish()
	n.r[2].run(`table netdev cut { chain out { type filter hook egress device "to-r1" priority 0; policy drop; }; }`, "nft", "-f", "-")
	await(t, "BGP to follow BFD", func() bool {
		return r1.show(status.BGP).BGP[0].State == "bfd-down" || r1.show(status.BGP).BGP[1].State == "bfd-down"
	})
	moved.expectRecovered()
	n.r[2].run("", "nft", "delete table netdev cut")
	await(t, "the channels to return", func() bool { return fmt.Sprint(r1.upstreams()) == fmt.Sprint(before) })
	kept.expectWhole()
}

func TestARouterWithNeighborsByInterfaceRestartsWithoutLoss(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 4)
	h1, h4, r1 := n.host(1), n.host(4), n.r[1]
	peerByInterface(n.unnumbered(false, "12", "13", "24", "34"))
	n.start()
	r1.awaitSpread(h4, ssmGroup, 2)
	n.r[4].awaitSpread(h1, ssmGroup, 2)
	all := bothWays(h1, h4, bidirGroup, ssmGroup, "232.1.1.2")
	r1.crashAndRestart()
	r1.awaitTakeover()
	all.expectWhole()
}

// startBGPD has FRR route a node's networks over some links, by their names.
func (r *router) startBGPD(links []string) {
	r.t.Helper()
	config := fmt.Sprintf("router bgp %d\n bgp router-id 10.255.0.%[1]d\n no bgp ebgp-requires-policy\n", r.number)
	for _, name := range links {
		config += fmt.Sprintf(" neighbor %s interface remote-as external\n neighbor %[1]s timers connect 1\n", name)
	}
	must(r.t, os.Chmod(r.dir, 0o777))
	for name, text := range map[string]string{"zebra": "", "bgpd": config + " address-family ipv4 unicast\n  redistribute connected\n"} {
		must(r.t, os.WriteFile(r.path(name+".conf"), []byte(text), 0o644))
	}
	for _, name := range []string{"zebra", "bgpd"} {
		daemon := exec.CommandContext(r.t.Context(), testenv.NeedTool(r.t, "/usr/lib/frr/"+name), "--vty_port=0", "--vty_socket", r.dir,
			"--config_file", r.path(name+".conf"), "--pid_file", r.path(name+".pid"), "--socket", r.path("zserv"))
		daemon.Cancel = func() error { return daemon.Process.Signal(syscall.SIGTERM) }
		r.do(daemon.Start)
		r.t.Cleanup(func() { _ = daemon.Wait() })
		await(r.t, name+" to start", func() bool { _, err := os.Stat(r.path(name + ".vty")); return err == nil })
	}
}

// IPv6 is off in Phloem, and zebra writes nexthop groups.
func TestTreesFollowFRRsUnnumberedRoutes(t *testing.T) {
	each(t, []string{"borrowed", "bare"}, func(t *testing.T, addresses string) {
		n := newNetwork(t, 2)
		h1, h2, r1 := n.host(1), n.host(2), n.r[1]
		links := n.unnumbered(addresses == "borrowed", "12", "12b")
		r1.sections["ecmp"] = "true"
		n.start()
		for r, names := range links {
			r.startBGPD(names)
		}
		r1.awaitSpread(h2, ssmGroup, 2)
		x := r1.explanation(ssmGroup, h2.address)
		neighbor := map[string]string{"borrowed": "10.255.0.2", "bare": "10.2.0.2"}[addresses] // An RP's address is lent last.
		if p := x.Path(h2.address); p.NextHop != addr(neighbor) || !p.Via.IsLinkLocalUnicast() || p.Origin != "kernel" {
			t.Errorf("the path is %+v", p)
		}
		await(t, "r2 to have both routes", func() bool { return strings.Count(n.r[2].ip("route show 10.1.0.0/24"), "via inet6") == 2 })
		n.r[2].awaitNeighbors(2)
		bothWays(h1, h2, everyMode...).expectWhole()

		all := bothWays(h1, h2, bidirGroup, ssmGroup)
		r1.ip("link set " + r1.explanation(bidirGroup, netip.Addr{}).Paths[0].Interface + " down")
		all.expectRecovered()
	})
}

// r1's route names r2, which is on the LAN beside r3 and does not run PIM at first.
func TestAnIPv6NextHopIsNotTakenForAnotherRouter(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 3)
	n.lan(9, 1, 2, 3)
	h1, h2, r1 := n.host(1), n.host(2), n.r[1]
	n.r[2].ip("address add fe80::2/64 dev lan9")
	r1.add("routes", "{prefix: 10.2.0.0/24, via: fe80::2%lan9}")
	r1.start()
	n.r[3].start()
	f := join(h2, ssmGroup, h1)
	await(t, "explain to say so", func() bool {
		return slices.ContainsFunc(r1.explanation(ssmGroup, h2.address).Problems, func(p status.Problem) bool {
			return p.Cause == "no-neighbor" && strings.Contains(p.Text, "next hop fe80::2 on lan9") && strings.Contains(p.Text, "10.9.0.3")
		})
	})
	n.r[2].start()
	f.establish().expectWhole()
}

// A server announces its own address, and runs no PIM.
func TestASenderBehindAnIPv6NextHopCountsAsLocal(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 2, "12")
	h2, r1 := n.host(2), n.r[1]
	server := newHost(t, "server", "r1", "10.7.0.7/32", func(h *node) { connect(h, r1.node) })
	r1.set("server")
	n.routeStatically()
	r1.add("routes", "{prefix: 10.7.0.7/32, via: fe80::7%server}")
	n.r[2].add("routes", "{prefix: 10.7.0.7/32, via: 10.0.12.1}")
	n.start()
	for _, group := range []string{bidirGroup, sparseGroup, ssmGroup} {
		join(server, group, h2).establish().expectWhole()
	}
}
