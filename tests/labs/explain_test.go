package labs_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
)

// A change replaces text in one of a lab's files.
type change struct{ file, old, new string }

// lineLab is h1 - r1 - r2 - r3 - h3 with r2 as RP, changed and up under a name of its own.
func lineLab(t *testing.T, name, plane string, changes ...change) string {
	t.Helper()
	dir := copyLab(t, "testdata/line", "")
	for _, c := range append(changes, change{"line.clab.yml", "name: line", "name: " + name}) {
		edit(t, dir, c.file, c.old, c.new)
	}
	// Its steps would ask routers that a change may have made opaque.
	if err := os.Remove(filepath.Join(dir, "expect.yml")); err != nil {
		t.Fatal(err)
	}
	up(t, dir, "--dataplane", plane)
	return dir
}

// inMode gives lineLab's bidirectional range another mode on every router, and then makes more changes.
func inMode(mode string, more ...change) (changes []change) {
	for _, file := range []string{"r1.yml", "r2.yml", "r3.yml"} {
		changes = append(changes, change{file, "mode: bidir,", "mode: " + mode + ","})
		switch mode {
		case "dense":
			changes = append(changes, change{file, "dense, rp: 10.255.0.2", "dense"})
		case "cbt":
			changes = append(changes, change{file, "groups:", "cbt: {holdtime: 200ms}\ngroups:"})
		}
	}
	return append(changes, more...)
}

// on starts phloem on a node, until the test ends.
func on(t *testing.T, lab, node string, args ...string) *run {
	t.Helper()
	return phloem(t, append([]string{"lab", "exec", lab, node, "phloem"}, args...)...)
}

func receive(t *testing.T, lab, group string, flags ...string) {
	t.Helper()
	on(t, lab, "h3", append([]string{"recv", group, "--duration", "3m"}, flags...)...).reaches("joined")
}

func stream(t *testing.T, lab, group, ttl string) {
	t.Helper()
	on(t, lab, "h1", "send", group, "--ttl", ttl, "--rate", "20", "--count", "3600").reaches("sending")
}

// awaitJSON repeats a command until what it prints is as wanted.
func awaitJSON[T any](t *testing.T, wanted func(T) bool, args ...string) (answer T) {
	t.Helper()
	var last transcript
	eventually(t, strings.Join(args, " ")+" gives the expected answer", &last, func() bool {
		r := phloem(t, append(args, "--json")...)
		<-r.done
		last.text.Reset()
		fmt.Fprint(&last, r)
		answer = *new(T)
		return json.Unmarshal([]byte(r.stdout.String()), &answer) == nil && wanted(answer)
	})
	return answer
}

const bidir, sparse, ssm = "239.1.1.1", "238.1.1.1", "232.1.1.1"

// brokenLabs are lineLab with one mistake each.
var brokenLabs = []struct {
	name, group, ttl, plane string
	changes                 []change
	// Trace is to stop at the router with the cause, and to say the text.
	router, cause, text string
	// explains has the cause that explain is to name on some routers.
	explains map[string]string
}{
	{
		name: "no range", changes: []change{{"r3.yml", "239.0.0.0/8", "239.2.0.0/16"}},
		router: "r3", cause: "no-range", text: "{range: 239.0.0.0/8, mode: bidir", explains: map[string]string{"r3": "no-range"},
	},
	{
		name: "no route to the RP", changes: []change{{"r3.yml", "10.0.0.0/8", "10.1.0.0/24"}},
		router: "r3", cause: "no-route", text: "Add a route to 10.255.0.2", explains: map[string]string{"r3": "no-route"},
	},
	{
		name: "a route by an interface without PIM", changes: []change{{"r3.yml", "  eth1: {}\n", ""}},
		router: "r3", cause: "no-pim-on-route", text: "leaves by eth1", explains: map[string]string{"r3": "no-pim-on-route"},
	},
	{
		name: "a neighbour without PIM", changes: []change{{"r2.yml", "  eth2: {}\n", ""}},
		router: "r2", cause: "no-pim-on-link", text: "PIM is not running on eth2", explains: map[string]string{"r3": "no-neighbor"},
	},
	{
		name: "a filtered neighbour", group: sparse, changes: []change{{"r3.yml", "eth1: {}", "eth1: {neighbors: none}"}},
		router: "r3", cause: "no-neighbor", text: "10.0.23.2, on the route to the RP", explains: map[string]string{"r3": "no-neighbor"},
	},
	{
		name: "another RP", group: sparse, changes: []change{{"r3.yml", "sparse, rp: 10.255.0.2", "sparse, rp: 10.0.12.2"}},
		router: "r2", cause: "disagreement", text: "joins toward the RP 10.0.12.2", explains: map[string]string{"r2": "disagreement"},
	},
	{
		name: "another mode", changes: []change{{"r2.yml", "mode: bidir,", "mode: sparse,"}},
		router: "r2", cause: "disagreement", text: "r1 gives the group the mode bidir", explains: map[string]string{"r3": "no-forwarder"},
	},
	{name: "a small TTL", ttl: "2", router: "r2", cause: "ttl", text: "IP_MULTICAST_TTL", explains: map[string]string{"r2": "ttl"}},
	{name: "a TTL of 1, in userspace", ttl: "1", plane: "userspace", router: "r1", cause: "ttl", text: "from 10.1.0.10 on eth1"},
	{
		name: "IGMPv2 in the SSM range", group: ssm, changes: []change{{"line.clab.yml", "force_igmp_version: 0", "force_igmp_version: 2"}},
		router: "r3", cause: "ssm-without-source", text: "IGMPv2", explains: map[string]string{"r3": "ssm-without-source"},
	},
	{
		name: "a boundary", changes: []change{{"r2.yml", "eth2: {}", "eth2: {boundary: 239.1.0.0/16}"}},
		router: "r2", cause: "boundary", text: "eth2 is a boundary for 239.1.0.0/16", explains: map[string]string{"r2": "boundary"},
	},
	{
		name: "a boundary's rule", changes: []change{{"r2.yml", "eth2: {}", "eth2: {boundary: {action: deny, source: 10.0.0.0/8, direction: out}}"}},
		router: "r2", cause: "boundary", text: "Rule 1 of the boundary on eth2", explains: map[string]string{"r2": "boundary"},
	},
	{
		name: "a boundary that stops Registers", group: sparse, changes: []change{{"r2.yml", "10.0.12.2/24}", "10.0.12.2/24, boundary: 238.0.0.0/8}"}},
		router: "r2", cause: "boundary", text: "eth1 is a boundary", explains: map[string]string{"r2": "boundary"},
	},
	{
		name: "a limit", changes: []change{{"r2.yml", "eth2: {}", "eth2: {join: 239.9.9.9}\nlimits: {groups: 1}"}},
		router: "r2", cause: "limit", text: `Raise "groups"`, explains: map[string]string{"r2": "limit"},
	},
	{
		name: "no route to a dense source", changes: inMode("dense", change{"r3.yml", "10.0.0.0/8", "10.255.0.0/16"}),
		router: "r3", cause: "no-route", text: "Add a route to 10.1.0.10",
	},
	{
		name: "another core", changes: inMode("cbt", change{"r3.yml", "cbt, rp: 10.255.0.2", "cbt, rp: 10.0.12.2"}),
		router: "r2", cause: "disagreement", text: "joins toward another core",
	},
	{
		name: "no route for Nimpim's Registers", changes: inMode("nimpim", change{"r1.yml", "10.0.0.0/8", "10.3.0.0/24"}),
		router: "r1", cause: "no-route", text: "Add a route to 10.255.0.2",
	},
	{
		name: "a router that is off Nimpim's map", changes: inMode("nimpim", change{"r3.yml", "eth1: {}", "eth1: {neighbors: none}"}),
		router: "r3", cause: "no-route", text: "The map has no route",
	},
}

func TestTraceAndExplainNameTheCause(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	// The cases mostly wait, so more of them run at once than t.Parallel would allow.
	var cases errgroup.Group
	cases.SetLimit(5)
	defer func() { _ = cases.Wait() }() // each reports its own failure
	for i, c := range brokenLabs {
		test := func(t *testing.T) {
			lab, group := lineLab(t, fmt.Sprint("broken", i), cmp.Or(c.plane, "ebpf"), c.changes...), cmp.Or(c.group, bidir)
			receive(t, lab, group)
			stream(t, lab, group, cmp.Or(c.ttl, "9"))
			for router, cause := range c.explains {
				awaitJSON(t, func(x status.Explanation) bool {
					return slices.ContainsFunc(x.Problems, func(p status.Problem) bool { return p.Cause == cause })
				}, "lab", "exec", lab, router, "phloem", "explain", group)
				on(t, lab, router, "explain", group).exits(1).says("Problem ("+cause+"): ", "Fix: ")
			}
			trace := []string{"lab", "trace", lab, "h1", "h3", group}
			awaitJSON(t, func(got traceReport) bool {
				return got.Router == c.router && got.Problem.Cause == c.cause && got.Hops[len(got.Hops)-1].Router == c.router &&
					strings.Contains(got.Problem.Text+got.Problem.Mend, c.text)
			}, trace...)
			phloem(t, trace...).exits(1).says("FAIL  "+c.router, c.router+" explains:", "Problem ("+c.cause+"): ")
		}
		cases.Go(func() error { t.Run(c.name, test); return nil })
	}
}

type blackHole struct {
	name, plane, node   string
	command             []string
	router, cause, text string
	some                bool
}

// blackHoles are faults that no table shows.
func blackHoles(t *testing.T, group string) []blackHole {
	t.Helper()
	nft, tc := testenv.NeedTool(t, "nft"), testenv.NeedTool(t, "tc")
	rule := func(family, hook, match string) []string {
		return []string{nft, fmt.Sprintf("table %s hole { chain c { type filter hook %s priority 0; ip daddr %s %s drop; }; }", family, hook, group, match)}
	}
	return []blackHole{
		{"a link that cannot send", "ebpf", "r2", []string{tc, "qdisc", "add", "dev", "eth2", "root", "tbf", "rate", "1mbit", "burst", "140", "limit", "10000"}, "r2", "cannot-send", "eth2 has refused", false},
		{"an egress chain", "userspace", "r2", rule("netdev", "egress device eth2", ""), "r2", "cannot-send", "eth2 has refused", false},
		{"a loss of every second packet", "userspace", "r2", rule("netdev", "ingress device eth1", "numgen inc mod 2 0"), "r2", "not-forwarded", "only some leave by eth2", true},
		{"the receiver's firewall", "ebpf", "h3", rule("ip", "input", "meta l4proto udp"), "", "not-received", "h3:eth1", false},
	}
}

func TestTraceFailsOnABlackHole(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	const group = "239.1.1.1"
	var cases errgroup.Group
	defer func() { _ = cases.Wait() }() // each reports its own failure
	for i, c := range blackHoles(t, group) {
		test := func(t *testing.T) {
			lab := lineLab(t, fmt.Sprint("hole", i), c.plane)
			receive(t, lab, group)
			stream(t, lab, group, "9")
			trace := []string{"lab", "trace", lab, "h1", "h3", group}
			awaitJSON(t, func(got traceReport) bool { return got.Arrives && got.Sent > 1 && got.Received == got.Sent }, trace...)
			phloem(t, append([]string{"lab", "exec", lab, c.node}, c.command...)...).exits(0)
			var got traceReport
			if err := json.Unmarshal([]byte(phloem(t, append(trace, "--json")...).exits(1).stdout.String()), &got); err != nil {
				t.Fatal(err)
			}
			if got.Arrives || got.Router != c.router || got.Problem.Cause != c.cause || !strings.Contains(got.Problem.Text, c.text) ||
				got.Received > 0 != c.some || *got.Hops[0].Packets != uint64(got.Sent) {
				t.Errorf("the trace is %+v", got)
			}
		}
		cases.Go(func() error { t.Run(c.name, test); return nil })
	}
}

func TestAWorkingLabIsTracedExplainedAndDrawn(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	lab := lineLab(t, "line", "ebpf")
	awaitJSON(t, func(got traceReport) bool { return got.Problem.Cause == "no-member" }, "lab", "trace", lab, "h1", "h3", "239.1.1.1")
	for group, c := range map[string]struct{ hops, carriage string }{
		"239.1.1.1": {"eth1 r1 eth2, eth1 r2 eth2, eth1 r3 eth2, ", `"r2" -> "r1" [label="eth1 DF\nnative\neth2", dir=back, color="#2a5db0"`},
		"237.1.1.1": {"eth1 r1 eth2, eth1 r2 eth2, eth1 r3 eth2, ", `"r2" -> "r1" [label="eth1\nUMP option\neth2", dir=back`},
		"238.1.1.1": {"eth1 r1 eth2, eth1 r2 eth2, eth1 r3 eth2, ", `"r2" -> "r1" [label="eth1\nRegisters\neth2", dir=back`},
		"232.1.1.1": {"eth1 r1 eth2, eth1 r2 eth2, eth1 r3 eth2, ", `"r1" -> "r2" [label="eth2\nnative\neth1", dir=forward, color="#2e7d32"`},
	} {
		if group == "232.1.1.1" {
			receive(t, lab, group, "--source", "10.1.0.10")
		} else {
			receive(t, lab, group)
		}
		stream(t, lab, group, "4")
		var hops string
		for _, hop := range awaitJSON(t, func(got traceReport) bool {
			return got.Arrives && *got.Hops[len(got.Hops)-1].Packets > 0
		}, "lab", "trace", lab, "h1", "h3", group).Hops {
			hops += fmt.Sprintf("%s %s %s, ", hop.In, hop.Router, hop.Out)
		}
		if hops != c.hops {
			t.Errorf("%s goes by %q, want %q", group, hops, c.hops)
		}
		phloem(t, "lab", "draw", lab, group, "--format", "dot").exits(0).says(c.carriage, `h1\nsender`, `h3\nreceiver`)
	}
	phloem(t, "lab", "trace", lab, "h1", "h3", "239.1.1.1").exits(0).says("a TTL of at least 4")
	receive(t, lab, "239.1.1.2", "--source", "10.1.0.77")
	awaitJSON(t, func(got traceReport) bool {
		return strings.Contains(got.Problem.Text, "not for the source 10.1.0.10")
	}, "lab", "trace", lab, "h1", "h3", "239.1.1.2")
	phloem(t, "lab", "trace", lab, "h1", "r3", "239.1.1.1").exits(2).says(`no host "r3"; use one of: h1, h3`)
	on(t, lab, "r3", "explain", "239.1.1.1").exits(0).says(
		"239.1.1.1 is in the range 239.0.0.0/8, whose mode is bidir.", "Its RP is 10.255.0.2. That comes from the configuration.",
		"through 10.0.23.2 on eth1, by the static route 10.0.0.0/8", "On eth1 10.0.23.2 is the designated forwarder, because its distance",
		"Copies go to eth2, because the host 10.3.0.10 asked with IGMPv3.", "Nothing is wrong")
	on(t, lab, "r2", "explain", "232.1.1.1", "10.1.0.10").exits(0).says("Copies go to eth2, because the router 10.0.23.3 sent a Join.")
	phloem(t, "lab", "draw", lab, "239.1.1.1").exits(0).says("<svg ", ">RP</text>", ">eth2 DF</text>")
}

// The ways are those of the map in labs/compare, on which routes differ by direction.
func TestEachModeIsTracedAndDrawnByItsOwnRules(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	up(t, "compare")
	goes := func(t *testing.T, from, to, group, want string) {
		t.Helper()
		awaitJSON(t, func(got traceReport) bool {
			var hops []string
			for _, hop := range got.Hops {
				hops = append(hops, hop.Router+map[bool]string{true: " (Registers)"}[hop.Registers]+map[bool]string{true: " (tunnel)"}[hop.Tunnel])
			}
			return got.Arrives && strings.Join(hops, " ") == want
		}, "lab", "trace", "compare", from, to, group)
	}
	var modes errgroup.Group
	defer func() { _ = modes.Wait() }() // each reports its own failure
	for _, c := range []struct {
		// The first two are the ways of the trace's own packets, and the third that of h5's stream.
		group, h2ToH3, h5ToH2, later string
		drawn                        []string
	}{
		{"239.5.0.1", "r2 r3", "r5 rp r1 r2", "r5 rp r1 r2", []string{
			`group 239.5.0.1";`, `"r1" -> "r2" [label="eth2\nnative\neth1", dir=forward, color="#2e7d32"`, `"r3" -> "r6" [label="eth4\neth1", dir=none, color="#9e9e9e"`,
		}},
		{"239.6.0.1", "r2 r1 rp r4 r3", "r5 (tunnel) rp r1 r2", "r5 (tunnel) rp r1 r2", []string{
			"core 10.255.0.9", `rp\ncore`, `"rp" -> "r5" [label="eth3\nIP-in-IP\neth1", dir=back, color="#2a5db0"`,
		}},
		{"239.7.0.1", "r2 r3", "r5 r2", "r5 r2", []string{
			`"r5" -> "r2" [label="eth2\nnative\neth4", dir=forward, color="#2e7d32"`,
		}},
	} {
		modes.Go(func() error {
			t.Run(c.group, func(t *testing.T) {
				for _, host := range []string{"h2", "h3"} {
					on(t, "compare", host, "recv", c.group, "--duration", "3m").reaches("joined")
				}
				goes(t, "h2", "h3", c.group, c.h2ToH3)
				goes(t, "h5", "h2", c.group, c.h5ToH2)
				on(t, "compare", "h5", "send", c.group, "--rate", "20", "--count", "3600").reaches("sending")
				goes(t, "h5", "h2", c.group, c.later)
				var last transcript
				eventually(t, "the picture shows the settled tree", &last, func() bool {
					picture := phloem(t, "lab", "draw", "compare", c.group, "--format", "dot").exits(0).stdout.String()
					last.text.Reset()
					fmt.Fprint(&last, picture)
					return !slices.ContainsFunc(c.drawn, func(text string) bool { return !strings.Contains(picture, text) })
				})
			})
			return nil
		})
	}
}
