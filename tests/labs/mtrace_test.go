package labs_test

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/phloem-router/phloem/internal/mtrace"
)

const answerAll = "mtrace: {clients: [10.0.0.0/8, 172.30.0.0/16, 2001:db8::/32], rate: 50}\n"

// lineRouters has the addresses by which mtrace knows those of lineLab.
var lineRouters = map[string][]string{"r1": {"10.1.0.1", "10.0.12.1"}, "r2": {"10.255.0.2", "10.0.23.2"}, "r3": {"10.0.23.3", "10.3.0.3"}}

// answering has some routers of lineLab answer, and gives r2 the route to the receiver that its Replies need.
func answering(routers ...string) []change {
	changes := []change{{"r2.yml", "routes:\n", "routes:\n  - {prefix: 10.3.0.0/24, via: 10.0.23.3}\n"}}
	for _, r := range routers {
		changes = append(changes, change{r + ".yml", "interfaces:", answerAll + "interfaces:"})
	}
	return changes
}

// answeringCopy copies a lab, and has each Phloem router answer.
func answeringCopy(t *testing.T, from string) string {
	t.Helper()
	dir := copyLab(t, from, "")
	files, _ := filepath.Glob(filepath.Join(dir, "*.yml"))
	for _, path := range files {
		if name := filepath.Base(path); name != "expect.yml" && !strings.HasSuffix(name, ".clab.yml") {
			edit(t, dir, name, "interfaces:", answerAll+"interfaces:")
		}
	}
	return dir
}

// awaitMtrace repeats a trace until it is as wanted, and logs it as people see it.
func awaitMtrace(t *testing.T, lab, node, source, group string, wanted func(mtrace.Report) bool, flags ...string) *run {
	t.Helper()
	args := append([]string{"lab", "exec", lab, node, "phloem", "mtrace", source, group, "--interval", "1s"}, flags...)
	status := 1
	if awaitJSON(t, wanted, args...).Outcome == mtrace.Arrives {
		status = 0
	}
	var r *run
	eventually(t, "the table agrees with the JSON", new(transcript), func() bool {
		r = phloem(t, args...)
		<-r.done
		return r.ProcessState.ExitCode() == status
	})
	t.Logf("\n%s", &r.stdout)
	return r
}

func stopsAt(cause string, addresses ...string) func(mtrace.Report) bool {
	return func(r mtrace.Report) bool {
		return r.Outcome == mtrace.Stops && r.Cause == cause && slices.Contains(addresses, r.Router.String()) && r.Hops[r.Hop-1].Router == r.Router
	}
}

// arrivesBy wants these hops, each as "OUT ROUTER IN" with any tunnel, and packets counted at the first and the last.
func arrivesBy(want ...string) func(mtrace.Report) bool {
	return func(r mtrace.Report) bool {
		var hops []string
		for _, h := range r.Hops {
			hops = append(hops, strings.Join(strings.Fields(fmt.Sprint(h.Out, " ", h.Router, " ", h.In, " ", h.Tunnel)), " "))
		}
		return r.Outcome == mtrace.Arrives && r.Complete && slices.Equal(hops, want) && *r.Hops[0].New > 0 && *cmp.Or(r.Hops[len(hops)-1].New, new(uint64)) > 0
	}
}

// mtraceCases runs some at once, since they mostly wait. Those that are not quick run only with PHLOEM_LONG.
func mtraceCases(t *testing.T, quick ...string) (add func(name string, test func(t *testing.T, lab string)), wait func()) {
	var cases errgroup.Group
	cases.SetLimit(4)
	count := 0
	return func(name string, test func(*testing.T, string)) {
		count++
		if lab := fmt.Sprint("mtrace", count); os.Getenv("PHLOEM_LONG") != "" || slices.Contains(quick, name) {
			cases.Go(func() error { t.Run(name, func(t *testing.T) { test(t, lab) }); return nil })
		}
	}, func() { _ = cases.Wait() } // each reports its own failure
}

func TestMtraceNamesTheBrokenHop(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	add, wait := mtraceCases(t, "a boundary", "a TTL of 1, in userspace")
	defer wait()
	for _, c := range brokenLabs {
		add(c.name, func(t *testing.T, name string) {
			lab, group := lineLab(t, name, cmp.Or(c.plane, "ebpf"), slices.Concat(c.changes, answering("r1", "r2", "r3"))...), cmp.Or(c.group, bidir)
			receive(t, lab, group)
			stream(t, lab, group, cmp.Or(c.ttl, "9"))
			router, cause, text := c.router, c.cause, ""
			if cause == "no-pim-on-link" { // r2 takes no Request from a router that is not its neighbour
				router, cause, text = "r3", "no-neighbor", "10.0.23.2"
			}
			awaitMtrace(t, lab, "h3", "10.1.0.10", group, stopsAt(cause, lineRouters[router]...)).says("STOP", "("+cause+")", text)
		})
	}
	add("a boundary at the receiver", func(t *testing.T, name string) {
		lab := lineLab(t, name, "ebpf", append(answering("r1", "r2", "r3"), change{"r3.yml", "10.3.0.3/24}", "10.3.0.3/24, boundary: 239.1.1.1}"})...)
		receive(t, lab, bidir)
		stream(t, lab, bidir, "9")
		awaitMtrace(t, lab, "h3", "10.1.0.10", bidir, stopsAt("boundary", lineRouters["r3"]...))
	})
	add("no range at the source's router", func(t *testing.T, name string) {
		lab := lineLab(t, name, "ebpf", append(answering("r1", "r2", "r3"), change{"r1.yml", "238.0.0.0/8", "238.2.0.0/16"})...)
		receive(t, lab, sparse)
		stream(t, lab, sparse, "9")
		awaitMtrace(t, lab, "h3", "10.1.0.10", sparse, stopsAt("no-range", lineRouters["r1"]...))
	})
	add("no member, and then no sender", func(t *testing.T, name string) {
		lab := lineLab(t, name, "ebpf", answering("r1", "r2", "r3")...)
		for _, group := range []string{bidir, sparse} {
			awaitMtrace(t, lab, "h3", "10.1.0.10", group, stopsAt("no-member", lineRouters["r3"]...))
			receive(t, lab, group)
			awaitMtrace(t, lab, "h3", "10.1.0.10", group, stopsAt("not-sent", lineRouters["r1"]...))
		}
	})
	add("a boundary in IPv6", func(t *testing.T, _ string) {
		const barred = "ff7e:230:2001:db8:ff::2"
		lab := answeringCopy(t, builtIn+"embedded-rp")
		edit(t, lab, "r3.yml", "address: fe80::3/64", "address: fe80::3/64, boundary: "+barred)
		up(t, lab)
		receive(t, lab, barred)
		stream(t, lab, barred, "64")
		awaitMtrace(t, lab, "h3", "2001:db8:1::10", barred, stopsAt("boundary", "2001:db8:3::1"))
	})
	add("two forwarders", func(t *testing.T, _ string) {
		lab := answeringCopy(t, "testdata/twice")
		up(t, lab)
		on(t, lab, "h2", "recv", bidir, "--interface", "br0", "--duration", "3m").reaches("joined")
		on(t, lab, "h1", "send", bidir, "--interface", "br0", "--rate", "20", "--count", "3600").reaches("sending")
		awaitMtrace(t, lab, "h2", "10.1.0.10", bidir, func(r mtrace.Report) bool {
			return r.Outcome == mtrace.Stops && slices.Contains([]string{"disagreement", "second-forwarder", "loop"}, r.Cause)
		})
	})
}

func TestMtraceFindsBlackHolesByTheirCounts(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	add, wait := mtraceCases(t)
	defer wait()
	for _, group := range []string{bidir, ssm} {
		for _, c := range blackHoles(t, group) {
			add(c.name+" for "+group, func(t *testing.T, name string) {
				lab := lineLab(t, name, c.plane, answering("r1", "r2", "r3")...)
				receive(t, lab, group, "--source", "10.1.0.10")
				stream(t, lab, group, "9")
				arrives := arrivesBy("eth2 10.0.23.3 eth1", "eth2 10.255.0.2 eth1", "eth2 10.1.0.1 eth1")
				awaitJSON(t, arrives, "lab", "exec", lab, "h3", "phloem", "mtrace", "10.1.0.10", group, "--interval", "500ms")
				phloem(t, append([]string{"lab", "exec", lab, c.node}, c.command...)...).exits(0)
				wanted := stopsAt(c.cause, lineRouters[c.router]...)
				switch {
				case c.router == "": // no router can see into the receiver
					wanted = arrives
				case c.name == "a link that cannot send": // it refuses r2's Replies too, and in the end its Hellos
					wanted = func(r mtrace.Report) bool {
						return (r.Cause == "no-answer" || r.Cause == "no-neighbor") && len(r.Hops) == 1 && r.Hops[0].Next.String() == "10.0.23.2"
					}
				case c.some && group == bidir: // r1 counts the whole range, so the loss may be none
					wanted = func(r mtrace.Report) bool {
						return arrives(r) && strings.Contains(strings.Join(r.Notes, " "), "Hop 2 has counted")
					}
				case c.some:
					wanted = stopsAt("link-loss", lineRouters[c.router]...)
				}
				awaitMtrace(t, lab, "h3", "10.1.0.10", group, wanted)
			})
		}
	}
}

func TestMtraceFollowsEachKindOfTree(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	add, wait := mtraceCases(t, "PIM", "a ring in IPv6")
	defer wait()
	const r1, r2, r3 = "eth2 10.1.0.1 eth1", "eth2 10.255.0.2 eth1", "eth2 10.0.23.3 eth1"
	add("PIM", func(t *testing.T, name string) {
		lab := lineLab(t, name, "ebpf", answering("r1", "r2", "r3")...)
		for group, hops := range map[string][]string{bidir: {r3, r2, r1}, "237.1.1.1": {r3, r2, r1}, ssm: {r3, r2, r1}, sparse: {r3, "eth2 10.255.0.2", r1 + " register"}} {
			receive(t, lab, group, map[string][]string{ssm: {"--source", "10.1.0.10"}}[group]...)
			stream(t, lab, group, "9")
			awaitMtrace(t, lab, "h3", "10.1.0.10", group, arrivesBy(hops...)).says("The stream arrives")
		}
		awaitMtrace(t, lab, "h3", "*", bidir, arrivesBy(r3, "eth2 10.255.0.2"), "--interface", "eth1")
		awaitMtrace(t, lab, "r3", "10.1.0.10", bidir, arrivesBy(r3, r2, r1))
	})
	for mode, hops := range map[string][]string{"dense": {r3, r2, r1}, "cbt": {r3, "eth2 10.255.0.2", r1 + " tunnel"}, "nimpim": {r3, "eth2 10.255.0.2", r1 + " register"}} {
		add(mode, func(t *testing.T, name string) {
			lab := lineLab(t, name, "ebpf", inMode(mode, answering("r1", "r2", "r3")...)...)
			receive(t, lab, bidir)
			stream(t, lab, bidir, "9")
			awaitMtrace(t, lab, "h3", "10.1.0.10", bidir, arrivesBy(hops...))
		})
	}
	// The route from r4 to the source is their common link, which the packets do not take.
	add("a ring in IPv6", func(t *testing.T, _ string) {
		const group = "ff15::1"
		lab := answeringCopy(t, builtIn+"bidir6")
		edit(t, lab, "r3.yml", "\ninterfaces:", "\ninterfaces:\n  lo: {address: 2001:db8:ff::3/128}")
		up(t, lab)
		receive(t, lab, group)
		on(t, lab, "source", "send", group, "--rate", "20", "--count", "3600").reaches("sending")
		awaitMtrace(t, lab, "h3", "2001:db8:5::10", group, arrivesBy(
			"eth3 2001:db8:4::1 eth1", "eth2 2001:db8:2::1 eth1", "eth1 2001:db8:ff::1 eth2", "eth1 2001:db8:ff::3 eth2", "eth1 2001:db8:5::1 eth3"))
	})
	add("a turn below the RP", func(t *testing.T, _ string) {
		lab := answeringCopy(t, builtIn+"bidir")
		up(t, lab)
		receive(t, lab, bidir)
		on(t, lab, "h2", "send", bidir, "--rate", "20", "--count", "3600").reaches("sending")
		awaitMtrace(t, lab, "h3", "10.2.0.10", bidir, arrivesBy("eth3 10.0.24.4 eth1", "eth2 10.0.12.2 eth3"))
		on(t, lab, "h2", "recv", "239.1.1.2", "--duration", "3m").reaches("joined")
		on(t, lab, "h3", "send", "239.1.1.2", "--rate", "20", "--count", "3600").reaches("sending")
		awaitMtrace(t, lab, "h2", "10.4.0.10", "239.1.1.2", arrivesBy("eth3 10.0.12.2 eth2", "eth1 10.0.24.4 eth3")).says("turn toward the receiver at hop 1")
	})
}

func TestMtraceCrossesAProxy(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	add, wait := mtraceCases(t)
	defer wait()
	add("as a peer", func(t *testing.T, name string) {
		lab := lineLab(t, name, "ebpf", append(answering("r1", "r2", "r3"),
			change{"r3.yml", "mode: bidir, rp: 10.255.0.2}\n  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}\n  - {range: 237.0.0.0/8, mode: bidir-ump, rp: 10.255.0.2}", "mode: proxy, upstream: eth1}"},
			change{"r2.yml", "rate: 50", "rate: 50, peers: 10.0.23.3"})...)
		receive(t, lab, bidir)
		stream(t, lab, bidir, "9")
		awaitMtrace(t, lab, "h3", "10.1.0.10", bidir, arrivesBy("eth2 10.0.23.3 eth1", "eth2 10.255.0.2 eth1", "eth2 10.1.0.1 eth1"))
	})
}

func TestMtraceSaysHowFarItGot(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	add, wait := mtraceCases(t, "r2")
	defer wait()
	for silent, c := range map[string]struct {
		others []string
		hops   int
		router string
	}{"r1": {[]string{"r2", "r3"}, 2, "10.0.12.1"}, "r2": {[]string{"r1", "r3"}, 1, "10.0.23.2"}, "r3": {[]string{"r1", "r2"}, 0, "invalid IP"}} {
		add(silent, func(t *testing.T, name string) {
			lab := lineLab(t, name, "ebpf", answering(c.others...)...)
			receive(t, lab, bidir)
			awaitMtrace(t, lab, "h3", "10.1.0.10", bidir, func(r mtrace.Report) bool {
				return r.Outcome == mtrace.Unknown && r.Cause == "no-answer" && len(r.Hops) == c.hops && r.Router.String() == c.router && !r.Complete
			}, "--timeout", "1s")
		})
	}
}

func TestMtraceInTheLabsThatNeedAGuest(t *testing.T) {
	if os.Getenv("PHLOEM_LONG") == "" {
		t.Skip(`this takes minutes, and "scripts/test long" runs it`)
	}
	if t.Parallel(); !whereFRRForwards(t) || !onOwnMachine(t) {
		return
	}
	t.Run("FRR", func(t *testing.T) {
		lab := answeringCopy(t, builtIn+"frr-ssm")
		prepare(t, "lab", "up", lab, "--dataplane", "userspace").finishes(0)
		defer func() { prepare(t, "lab", "down", lab).finishes(0) }()
		on(t, lab, "h4", "recv", ssm, "--source", "10.1.0.10", "--duration", "3m").reaches("joined")
		awaitMtrace(t, lab, "h4", "10.1.0.10", ssm, func(r mtrace.Report) bool {
			return r.Cause == "no-answer" && len(r.Hops) == 2 && r.Router.String() == "10.0.23.2"
		})
	})
	t.Run("WireGuard", func(t *testing.T) {
		lab := answeringCopy(t, builtIn+"wireguard")
		edit(t, lab, "host2.conf", " 172.30.1.0/24,", "")
		prepare(t, "lab", "up", lab, "--dataplane", "userspace").finishes(0)
		defer func() { prepare(t, "lab", "down", lab).finishes(0) }()
		on(t, lab, "c2", "recv", bidir, "--interface", "eth1", "--duration", "3m").reaches("joined")
		on(t, lab, "c1", "send", bidir, "--interface", "eth1", "--rate", "20", "--count", "3600").reaches("sending")
		awaitMtrace(t, lab, "c2", "172.30.1.2", bidir, stopsAt("wireguard", "10.99.0.2", "172.30.2.1"))
	})
}
