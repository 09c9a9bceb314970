package faults_test

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// A program's link has this before its name. It has no route that would choose one.
const byName = "dev "

// program is one that sends and joins on an interface of the router.
func (r *router) program(link, address string) *host {
	return &host{r.node, byName + link, addr(address)}
}

// named is the interface that a host's sockets name, if any.
func (h *host) named() string {
	if name, ok := strings.CutPrefix(h.link, byName); ok {
		return name
	}
	return ""
}

var lastGroup atomic.Uint32

// another returns a new group of the same range. Linux gives a socket what has been joined on any interface.
func another(group string) string {
	bytes, number := addr(group).AsSlice(), lastGroup.Add(1)
	bytes[len(bytes)-2], bytes[len(bytes)-1] = byte(2+number>>8), byte(number)
	next, _ := netip.AddrFromSlice(bytes)
	return next.String()
}

// establishAll is establish for many flows at once.
func establishAll(flows ...*flow) (all streams) {
	flows[0].t.Helper()
	for _, f := range flows {
		f.config.Rate = 200
		all = append(all, f.send())
	}
	all.awaitAllFlowing()
	for i, probe := range all {
		probe.stop()
		all[i] = probe.send()
	}
	return all
}

func (all streams) awaitAllFlowing() {
	all[0].t.Helper()
	for _, s := range all {
		for i, h := range s.to {
			await(s.t, fmt.Sprint(s, " on ", s.from.link, " to reach ", h.name, " on ", h.link), func() bool { return s.heard(i).Received > 200 })
		}
	}
}

func (all streams) expectAllWhole() {
	all[0].t.Helper()
	all.awaitAllFlowing()
	for _, s := range all {
		s.stop()
	}
	for _, s := range all {
		s.expectAllSent()
	}
}

// expectProgramsAreHosts has programs on a router of the line send to both hosts, and hear the far one, on each of
// its kinds of interface.
func expectProgramsAreHosts(r *router, near, far *host, groups []string, rewrite func(string) string) {
	r.t.Helper()
	trunk := map[int]string{1: "10.0.12.1", 3: "10.0.23.3"}[r.number]
	programs := []*host{
		r.program("lo", rewrite(fmt.Sprint("10.255.0.", r.number))),
		r.program(near.name, rewrite(fmt.Sprintf("10.%d.0.%[1]d", r.number))),
		r.program("r2", rewrite(trunk)),
	}
	for _, group := range groups {
		var flows []*flow
		for i, p := range programs {
			flows = append(flows, join(p, another(group), near, far, programs[(i+1)%len(programs)]), join(far, another(group), p), join(near, another(group), p))
		}
		all := establishAll(flows...)
		loops := r.count("dropped", "loop") // A packet may return while the trees are built.
		if all.expectAllWhole(); r.count("dropped", "loop") > loops {
			r.t.Errorf("%s has dropped packets of established streams like %v as loop", r.name, all[0])
		}
		for _, s := range all {
			s.leave()
		}
		for _, s := range all[:1] {
			if x := r.explain(s.config.Group.String(), s.from.address); len(x.Problems) > 0 {
				r.t.Errorf("%v: %+v", s, x.Problems)
			}
		}
	}
	for _, reason := range []string{"own-copy", "duplicate", "send-failed"} {
		if packets := r.count("dropped", reason); packets > 0 {
			r.t.Errorf("%s dropped %d packets as %s", r.name, packets, reason)
		}
	}
}

func TestProgramsOnTheRouterAreHostsOnEveryInterface(t *testing.T) {
	each(t, []string{"ebpf-1-ipv4", "userspace-3-ipv4", "ebpf-3-ipv6", "userspace-1-ipv6", "ebpf-3-ipv4", "userspace-1-ipv4"}, func(t *testing.T, kind string) {
		parts := strings.Split(kind, "-")
		n, near, far := line(t)
		n.usePlane(parts[0])
		groups, rewrite := slices.Concat(everyMode, otherModes), func(s string) string { return s }
		if n.addOtherModes(); parts[2] == "ipv6" {
			n.addIPv6()
			near, far, groups, rewrite = near.ipv6(), far.ipv6(), everyMode6, inIPv6
		}
		r := n.r[parts[1][0]-'0']
		if r.number == 3 {
			near, far = far, near
		}
		n.start()
		expectProgramsAreHosts(r, near, far, groups, rewrite)
	})
}

// A VTEP with "dev" and "local" does so.
func TestAProgramSendsFromTheLoopbacksAddressOnALink(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, h1, h3 := line(t)
		n.usePlane(plane)
		n.addOtherModes()
		delete(n.r[1].interfaces, "lo")
		n.r[1].ip("address add 10.255.0.1/32 dev lo")
		n.start()
		var flows []*flow
		for _, group := range []string{bidirGroup, sparseGroup, ssmGroup, otherModes[0]} {
			for _, link := range []string{"h1", "r2"} {
				flows = append(flows, join(n.r[1].program(link, "10.255.0.1"), another(group), h1, h3))
			}
		}
		establishAll(flows...).expectAllWhole()
	})
}

func TestAProgramsFirstPacketArrivesAndItsLeavePrunesTheTree(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, h1, h3 := line(t)
		n.usePlane(plane)
		n.start()
		r1, r3 := n.r[1], n.r[3]
		for _, group := range []string{bidirGroup, sparseGroup} {
			f := join(h1, group, h3, r3.program("lo", "10.255.0.3"))
			f.establish().expectWhole()
			for _, p := range []*host{r1.program("lo", "10.255.0.1"), r1.program("h1", "10.1.0.1")} {
				f.from, f.config.Source, f.config.Interface = p, p.address, p.named()
				f.send().expectWhole()
			}
			f.leave()
			await(t, "the program's membership to end", func() bool { return !r3.hasMember(group) })
		}
	})
}

// The router is the querier and not the DF, and the LAN has no other member.
func TestAProgramStaysAMemberAtAnotherRouter(t *testing.T) {
	t.Parallel()
	n, _, far := redundant(t)
	n.routeStatically()
	n.setEverywhere("igmp: {query-interval: 1s, query-response-interval: 500ms}")
	n.startRedundant()
	s := join(far, bidirGroup, n.r[1].program("lan9", "10.9.0.1")).establish()
	await(t, "the DF's membership to outlive its first report", func() bool { return s.sender.Sent() > 5*rate })
	s.expectWhole()
}

func TestProgramsLoseNothingInACrashOnEitherHook(t *testing.T) {
	each(t, []string{"", "clsact", "ingress"}, func(t *testing.T, qdisc string) {
		n, h1, h3 := line(t)
		r := n.r[1]
		if qdisc != "" {
			r.tc("qdisc add dev h1 "+qdisc, "qdisc add dev lo "+qdisc)
		}
		n.start()
		if qdisc == "ingress" {
			r.needTCX("r2")
		}
		onLAN, onLoopback := r.program("h1", "10.1.0.1"), r.program("lo", "10.255.0.1")
		all := establishAll(join(onLAN, another(bidirGroup), h1, h3), join(onLoopback, another(bidirGroup), h1, h3), join(h3, another(bidirGroup), onLoopback))
		r.end(syscall.SIGKILL)
		r.start()
		r.awaitTakeover()
		all.expectAllWhole()

		r.end(syscall.SIGTERM)
		if left := r.run("", "tc", "filter", "show", "dev", "h1", "egress") + r.ip("link show dev lo"); strings.Contains(left, "phloem") {
			t.Errorf("the router has left\n%s", left)
		}
	})
}

func TestTheLoopbackIsAHostLinkOnlyWhileItIsListed(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, _, h3 := line(t)
		n.usePlane(plane)
		r := n.r[1]
		delete(r.interfaces, "lo")
		r.ip("address add 10.255.0.1/32 dev lo")
		r.sysctl("conf/all/rp_filter", "1")
		settings := func() (text string) {
			r.do(func() error {
				for _, name := range []string{"rp_filter", "accept_local"} {
					value, _ := os.ReadFile("/proc/sys/net/ipv4/conf/lo/" + name)
					text += string(value)
				}
				return nil
			})
			return text
		}
		before := settings()
		n.start()
		p := r.program("lo", "10.255.0.1")
		in, out := join(h3, bidirGroup, p), join(p, another(bidirGroup), h3)
		r.awaitProblem(bidirGroup, "loopback-not-listed", "has joined on lo")
		out.expectSilence()

		r.set("lo")
		r.reload()
		establishAll(in, out).expectAllWhole()
		if m := r.show(status.Members).Members; len(m) != 1 || !m[0].Local || m[0].Static || m[0].Interface != "lo" {
			t.Errorf("the members are %+v", m)
		}

		delete(r.interfaces, "lo")
		r.reload()
		in.expectSilence()
		out.expectSilence()
		if after := settings(); after != before {
			t.Errorf("the loopback's sysctls were %q, and are %q", before, after)
		}
	})
}

func TestExplainSaysWhyAProgramGetsNothing(t *testing.T) {
	t.Parallel()
	n, _, h3 := line(t)
	r := n.r[1]
	r.sysctl("conf/all/rp_filter", "2")
	n.start()
	p := r.program("lo", "10.255.0.1")
	anySource := "232.1.1.2"
	r.run("", "ip", "address", "add", anySource+"/32", "dev", "h1", "autojoin")
	r.awaitProblem(anySource, "ssm-without-source", "has joined on h1")

	h3.ip("address add 172.16.0.9/32 dev r3")
	stranger := &host{h3.node, h3.link, addr("172.16.0.9")}
	join(h3, bidirGroup, p).establish().expectWhole()
	f := join(stranger, bidirGroup, p)
	f.expectSilence()
	if x := r.explain(bidirGroup, stranger.address); len(x.Problems) != 1 || x.Problems[0].Cause != "rp-filter" {
		t.Errorf("the problems are %+v", x.Problems)
	}
	r.ip("route add 172.16.0.0/16 via 10.0.12.2")
	f.establish().expectWhole()
	if x := r.explain(bidirGroup, stranger.address); len(x.Problems) != 0 {
		t.Errorf("the problems are %+v", x.Problems)
	}
}

func TestAPassiveInterfaceServesHostsAndIgnoresRouters(t *testing.T) {
	t.Parallel()
	n, near, far := redundant(t)
	n.routeStatically()
	r1, r2 := n.r[1], n.r[2]
	n.startRedundant()
	r2.set("lan9", "passive: true")
	r2.reload()
	r1.awaitNeighbors(1) // at once, by a goodbye
	r2.awaitNeighbors(1)
	r1.end(syscall.SIGTERM)
	bothWays(near, far, bidirGroup, ssmGroup).expectWhole()

	r1.start()
	r2.awaitProblem(bidirGroup, "passive", "10.9.0.1 is a multicast router on lan9")
	time.Sleep(time.Second) // in which an active interface answers a new neighbour many times over
	r1.awaitNeighbors(1)
	r2.unset("lan9", "passive")
	r2.reload()
	r1.awaitNeighbors(2)
	r1.awaitDF("lan9", "10.9.0.2")
	bothWays(near, far, everyMode...).expectWhole()
}

func TestProgramsAreHostsBehindAShaper(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	r := n.r[1]
	r.shape("h1")
	n.start()
	p := r.program("h1", "10.1.0.1")
	establishAll(join(p, another(bidirGroup), h1, h3), join(p, another(ssmGroup), h1, h3), join(h3, another(bidirGroup), p)).expectAllWhole()
	if in := r.ingress("h1"); !in.Bypassed || r.count("dropped", "own-copy") > 0 {
		t.Errorf("h1 has %+v, and %d packets were taken for the router's own copies", in, r.count("dropped", "own-copy"))
	}
}

func TestExplainNamesALinkThatCannotServePrograms(t *testing.T) {
	t.Parallel()
	n, _, h3 := line(t)
	r := n.r[1]
	r.tc("qdisc add dev h1 ingress_block 7 ingress")
	n.start()
	join(h3, bidirGroup, r.program("h1", "10.1.0.1")).expectSilence()
	r.awaitProblem(bidirGroup, "no-egress-hook", "has joined on h1")
}
