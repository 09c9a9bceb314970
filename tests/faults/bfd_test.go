package faults_test

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
)

const quickBFD = "bfd: {interval: 50ms, multiplier: 3}"

func longBFDTest(t *testing.T) {
	t.Helper()
	if os.Getenv("PHLOEM_LONG") == "" {
		t.Skip("PHLOEM_LONG=true runs it")
	}
}

func (r *router) countBFD(wanted func(status.BFDSession) bool) int {
	r.t.Helper()
	return len(slices.DeleteFunc(r.show(status.BFD).BFD.Sessions, func(s status.BFDSession) bool { return !wanted(s) }))
}

// awaitBFD waits until so many sessions are up, and have left their slow start.
func (r *router) awaitBFD(want int) {
	r.t.Helper()
	await(r.t, fmt.Sprint(r.name, " to have ", want, " BFD sessions up"), func() bool {
		return r.countBFD(func(s status.BFDSession) bool { return s.State == "up" && s.Detection < 1 }) == want
	})
}

func (r *router) expectNoBFDFailure() {
	r.t.Helper()
	if r.countBFD(func(s status.BFDSession) bool { return s.Failures > 0 }) > 0 {
		r.t.Errorf("%s has %+v", r.name, r.show(status.BFD).BFD.Sessions)
	}
}

func (r *router) awaitCause(group, cause string) {
	r.t.Helper()
	await(r.t, r.name+" to explain "+cause, func() bool {
		x, err := control.Explain(r.t.Context(), r.path("s"), addr(group), netip.Addr{})
		must(r.t, err)
		return slices.ContainsFunc(slices.Concat(x.Problems, x.Warnings), func(p status.Problem) bool { return p.Cause == cause })
	})
}

// dropBFD is a firewall for what comes in by one interface, which lets all else pass.
func (r *router) dropBFD(name string) {
	r.t.Helper()
	testenv.NeedTool(r.t, "nft")
	r.run("table inet bfd { chain in { type filter hook input priority 0; iifname "+name+" udp dport 3784 drop; }; }", "nft", "-f", "-")
}

// flowsByGroup holds a stream each way in each group.
type flowsByGroup map[string]streams

// expectRecovered also starts the streams afresh.
func (all flowsByGroup) expectRecovered(what string) {
	for group, both := range all {
		for i, s := range both {
			measured(s.t, fmt.Sprint(what, ", ", group, " from ", s.from.name), s.expectRecovered())
			both[i] = s.send()
		}
	}
}

// The victim is DF and DR, and Hellos have their default interval.
func bfdReplacesTheForwarder(t *testing.T, variant string) {
	has := func(word string) bool { return slices.Contains(strings.Split(variant, "-"), word) }
	n, near, far := redundant(t)
	groups, sessions, setting := []string{bidirGroup, sparseGroup}, 2, quickBFD
	if has("bgp") {
		n.routeByBGP()
	} else {
		n.routeStatically()
	}
	if has("ipv6") {
		n.addIPv6()
		near, far, groups, sessions = near.ipv6(), far.ipv6(), []string{bidirGroup6, sparseGroup6}, 4
	}
	if has("userspace") {
		n.usePlane("userspace")
	}
	if has("multipoint") {
		setting, sessions = "bfd: {interval: 50ms, multipoint: true}", 2*sessions
	}
	n.setEverywhere(setting)
	n.startWatched(sessions)
	all := flowsByGroup{}
	for _, group := range groups {
		all[group] = bothWays(near, far, group)
	}
	victim := n.r[2]
	switch {
	case has("cut"):
		n.lans[9].ip("link set dev r2 nomaster")
		victim.awaitCause(groups[0], status.CutOff)
	case has("frozen"):
		victim.signal(syscall.SIGSTOP)
	case has("killed"):
		victim.end(syscall.SIGKILL)
	default:
		victim.end(syscall.SIGTERM)
	}
	n.r[1].awaitDF("lan9", "10.9.0.1")
	if all.expectRecovered(variant); has("stopped") {
		n.r[1].expectNoBFDFailure()
	} else {
		n.r[1].awaitCause(groups[0], "bfd-down")
	}

	switch {
	case has("cut"):
		n.lans[9].ip("link set dev r2 master br0")
	case has("frozen"):
		victim.signal(syscall.SIGCONT)
	default:
		victim.start()
	}
	measured(t, variant+", until they have met again", await(t, "r1 to meet r2", func() bool { return n.r[1].row("lan9").Neighbors == 1 }))
	victim.awaitBFD(sessions)
	n.r[1].awaitDF("lan9", "10.9.0.2")
	if has("cut") || has("frozen") {
		all.expectRecovered(variant + " and back")
		return
	}
	for _, both := range all { // what a restart costs has tests of its own
		both.awaitFlowing()
	}
}

// startWatched is startRedundant for either family, by the BFD sessions that r1 and r2 each have.
func (n *network) startWatched(sessions int) {
	n.t.Helper()
	n.start()
	for _, r := range n.r[1:3] {
		r.awaitBFD(sessions)
		r.awaitDF("lan9", "10.9.0.2")
	}
}

func TestBFDReplacesTheForwarderOfALAN(t *testing.T) {
	each(t, []string{"cut", "frozen-ipv6"}, bfdReplacesTheForwarder)
}

func TestBFDReplacesTheForwarderOfALANInEveryWay(t *testing.T) {
	longBFDTest(t)
	each(t, []string{"cut-ipv6", "cut-userspace", "cut-bgp", "cut-multipoint", "frozen", "frozen-userspace", "frozen-multipoint-ipv6", "killed", "killed-bgp", "stopped"},
		bfdReplacesTheForwarder)
}

// watchedLAN is redundant with static routes and BFD, and has started.
func watchedLAN(t *testing.T) (n *network, near, far *host) {
	t.Helper()
	n, near, far = redundant(t)
	n.routeStatically()
	n.setEverywhere(quickBFD)
	n.startWatched(2)
	return n, near, far
}

// No host answers a query, so only its packets show r1 that it is not the one cut off.
func TestASenderAloneKeepsItsLANOpen(t *testing.T) {
	longBFDTest(t)
	t.Parallel()
	n, near, far := watchedLAN(t)
	all := flowsByGroup{bidirGroup: {join(near, bidirGroup, far).establish()}, sparseGroup: {join(near, sparseGroup, far).establish()}}
	n.lans[9].ip("link set dev r2 nomaster")
	n.r[2].awaitCause(bidirGroup, status.CutOff)
	all.expectRecovered("cut, with no member")
	n.lans[9].ip("link set dev r2 master br0")
	n.r[1].awaitDF("lan9", "10.9.0.2")
	if all.expectRecovered("and back"); strings.Contains(n.r[1].log(), "stopped forwarding") {
		t.Error("r1 has closed the link")
	}
}

func TestAFirewallThatDropsOnlyBFDMakesNoSecondForwarder(t *testing.T) {
	longBFDTest(t)
	t.Parallel()
	n, near, far := watchedLAN(t)
	all := bothWays(near, far, bidirGroup, sparseGroup)
	for _, r := range n.r[1:3] {
		r.dropBFD("lan9")
	}
	for _, r := range n.r[1:3] {
		r.awaitCause(bidirGroup, "bfd-down")
	}
	measured(t, "a firewall for BFD", all.expectRecovered())
	for _, r := range n.r[1:3] {
		r.awaitNeighbors(2)
	}
}

// r1 reaches r3 directly, and by a worse route through r2. The direct link goes on carrying all but BFD.
func TestTrafficLeavesALinkWhoseBFDIsDown(t *testing.T) {
	routing := []string{"bgp"}
	if os.Getenv("PHLOEM_LONG") != "" {
		routing = append(routing, "static", "kernel")
	}
	each(t, routing, func(t *testing.T, routing string) {
		n := newNetwork(t, 3, "12", "13", "23")
		r1, r3, h1, h3 := n.r[1], n.r[3], n.host(1), n.host(3)
		sections := map[*router]string{r1: "10.0.12.2 10.0.13.3 10.255.0.3/32 10.3.0.0/24", r3: "10.0.23.2 10.0.13.1 10.1.0.0/24"}
		if n.routeStatically(); routing == "bgp" {
			n.routeByBGP()
			delete(n.r[2].sections, "routes")
		}
		var commands []func()
		for r, words := range sections {
			w := strings.Fields(words)
			for _, prefix := range w[2:] {
				if routing == "static" {
					r.add("routes", fmt.Sprintf("{prefix: %s, via: %s, metric: 99}", prefix, w[0]))
				} else if delete(r.sections, "routes"); routing == "kernel" {
					commands = append(commands, func() {
						r.ip("route add "+prefix+" via "+w[1]+" metric 10", "route add "+prefix+" via "+w[0]+" metric 99")
					})
				}
			}
		}
		n.setEverywhere(quickBFD)
		n.start()
		r1.awaitBFD(2)
		r3.awaitBFD(2)
		for _, command := range commands {
			command()
		}
		r1.awaitDF("r3", "10.0.13.3")
		all := flowsByGroup{bidirGroup: bothWays(h1, h3, bidirGroup), ssmGroup: bothWays(h1, h3, ssmGroup)}
		usesLink := func() bool {
			return slices.ContainsFunc(slices.Concat(r1.show(status.Routes).Routes, r3.show(status.Routes).Routes), func(e status.Route) bool {
				return slices.Contains(e.Out, "r1") || slices.Contains(e.Out, "r3")
			})
		}
		await(t, "the direct link to be used", usesLink)
		r1.dropBFD("r3")
		await(t, "traffic to leave the link", func() bool { return !usesLink() })
		all.expectRecovered("BFD down, " + routing)
		if routing == "bgp" {
			await(t, "the BGP session to end", func() bool { return r1.show(status.BGP).BGP[1].State == "bfd-down" })
		}
		if route := r1.ip("route get 10.3.0.9"); routing != "kernel" && !strings.Contains(route, "10.0.12.2") {
			t.Errorf("the kernel has %s", route)
		}
		r1.run("", "nft", "flush", "ruleset")
		await(t, "traffic to return", usesLink)
		all.expectRecovered("BFD up again, " + routing)
	})
}

// The flood is from a host beside r1, and some of it is fit to begin sessions.
func TestBFDOutlastsAFloodAndAReload(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 2, "12")
	r1, h1, h2 := n.r[1], n.host(1), n.host(2)
	n.routeStatically()
	n.setEverywhere(quickBFD)
	r1.sections["limits"] = "{bfd-sessions: 8}"
	n.start()
	r1.awaitBFD(1)
	all := bothWays(h1, h2, bidirGroup)
	f, count := newForger(h1), 20_000
	if os.Getenv("PHLOEM_LONG") != "" {
		count = 200_000
		f.hello(f.address)
		for from := 0; from < 100_000; from += 50 {
			f.joins("232.2.0.0", from, 50)
		}
		await(t, "the Joins to be taken", func() bool { return *r1.limit("sources").Used > 50_000 })
	}
	down := []byte{0xc0, 0, 0x0e, 0xc8, 0, 32, 0, 0, 0x20, 0x40, 3, 24, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0x0f, 0x42, 0x40, 0, 0x0f, 0x42, 0x40, 0, 0, 0, 0}
	for i := range count {
		f.write(nth("10.1.0.10", i%200), addr("10.1.0.1"), syscall.IPPROTO_UDP, 255-i%2, down)
	}
	r1.awaitDrop("bad-ttl")
	r1.awaitDrop("session-limit")
	if limit := r1.limit("bfd-sessions"); *limit.Used > 8 || limit.Refused == 0 {
		t.Errorf("the limit is %+v", limit)
	}
	for _, interval := range []status.Seconds{0.3, 0.05} {
		r1.unset("r2", "bfd")
		r1.set("r2", fmt.Sprintf("bfd: {interval: %.0fms}", interval*1000))
		r1.reload()
		await(t, "r2 to follow", func() bool {
			return n.r[2].countBFD(func(s status.BFDSession) bool { return s.Interval == interval }) == 1
		})
	}
	r1.unset("r2", "bfd")
	r1.reload()
	n.r[2].awaitBFD(0)
	n.r[2].expectNoBFDFailure()
	all.expectWhole()
}

func TestBFDPacketsComeAsRFC5881Says(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 1)
	h := n.host(1)
	n.setEverywhere(quickBFD)
	var socket *net.UDPConn
	h.do(func() (err error) { socket, err = net.ListenUDP("udp4", &net.UDPAddr{Port: 3784}); return err })
	defer func() { _ = socket.Close() }()
	conn := ipv4.NewPacketConn(socket)
	must(t, cmp.Or(conn.SetControlMessage(ipv4.FlagTTL, true), socket.SetDeadline(time.Now().Add(patience))))
	n.start()
	await(t, "r1 to be up", func() bool { return n.r[1].row("h1").State == "up" })
	newForger(h).hello(h.address)
	sources := map[int]bool{}
	for buffer := make([]byte, 100); len(buffer) > 98; buffer = buffer[1:] {
		size, header, from, err := conn.ReadFrom(buffer)
		must(t, err)
		source := from.(*net.UDPAddr).Port
		if sources[source] = true; size != 24 || header.TTL != 255 || source < 49152 || len(sources) > 1 {
			t.Errorf("%x came from %v with %v", buffer[:size], from, header)
		}
	}
	n.r[1].awaitNeighbors(1)
	n.r[1].expectNoBFDFailure()
}
