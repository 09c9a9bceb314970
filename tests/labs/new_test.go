package labs_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/testenv"
)

// newLab has "lab new" write a lab called mine, and returns its folder.
func newLab(t *testing.T, flags string) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "mine")
	prepare(t, append([]string{"lab", "new", dir}, strings.Fields(flags)...)...).finishes(0).says("phloem lab run " + dir)
	return dir
}

// passesExactly wants packets and pings from two senders, with nothing lost or repeated, and no wait in vain.
func passesExactly(t *testing.T, lab string) {
	t.Helper()
	r := prepare(t, "lab", "run", lab, "--json").finishes(0).lacks(`"timed-out"`, `"not-awaited"`)
	senders, pingers := map[string]bool{}, map[string]bool{}
	for _, step := range r.report().Steps {
		for _, d := range step.Deliveries {
			if d.Received != 20 || d.Duplicates > 0 {
				t.Errorf("got %+v", d)
			}
			map[bool]map[string]bool{false: senders, true: pingers}[d.Ping][d.From] = true
		}
	}
	if len(senders) != 2 || len(pingers) != 2 {
		t.Errorf("%v sent and %v pinged: %s", senders, pingers, r)
	}
}

func needLong(t *testing.T) {
	t.Helper()
	if os.Getenv("PHLOEM_LONG") == "" {
		t.Skip(`this takes minutes, and "scripts/test long" runs it`)
	}
}

func TestANewLabPasses(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	for _, flags := range []string{"", "--clos 2x2 --mode ssm --ipv6"} {
		passesExactly(t, newLab(t, flags))
	}
}

func TestNewLabsPassInEveryShapeAndMode(t *testing.T) {
	needLong(t)
	testenv.NeedRoot(t)
	for _, shape := range []string{"--ring 4", "--line 3", "--clos 2x3", "--links a-b,b-c,c-a,c-d,d-e,e-b --hosts a,d,e"} {
		for _, mode := range protocols.ModeNames() {
			for _, family := range []string{"", " --ipv6"} {
				if family != "" && protocols.Mode(mode).OnlyIPv4 {
					continue
				}
				t.Run(strings.Fields(shape)[0][2:]+","+mode+strings.Replace(family, " --", ",", 1), func(t *testing.T) {
					t.Parallel()
					passesExactly(t, newLab(t, shape+" --mode "+mode+family))
				})
			}
		}
	}
}

func TestNewLabsPassWithFRR(t *testing.T) {
	if needLong(t); !whereFRRForwards(t) {
		return
	}
	for name, flags := range map[string]string{
		"bidir":  "--line 3 --frr r2",
		"sparse": "--ring 3 --mode sparse --frr r1 --rp r1",
		"ssm":    "--clos 2x2 --mode ssm --ipv6 --frr leaf2",
	} {
		t.Run(name, func(t *testing.T) { passesExactly(t, newLab(t, flags)) })
	}
}

func TestLabNewOverwritesNothingAndLeavesNothingOfARefusal(t *testing.T) {
	t.Parallel()
	const mine = "steps: my own\n"
	dir := writeLab(t, map[string]string{"expect.yml": mine})
	phloem(t, "lab", "new", dir).exits(1).says("is not empty; name a new folder")
	phloem(t, "lab", "new", filepath.Join(dir, "expect.yml")).exits(1).says("cannot write into ")
	for flags, want := range map[string]string{
		"--links r1-host":         "containerlab takes it for the machine itself",
		"--ring 3 --line 3":       "give --ring or --line, and not both",
		"--mode dense --frr r1":   "FRR cannot stand in for a router in the mode dense",
		"--links a-b --links c-d": "no links lead from a to c and d",
	} {
		phloem(t, append([]string{"lab", "new", filepath.Join(dir, "new")}, strings.Fields(flags)...)...).exits(2).says(want)
	}
	entries, _ := os.ReadDir(dir)
	if text, err := os.ReadFile(filepath.Join(dir, "expect.yml")); string(text) != mine || len(entries) != 1 {
		t.Errorf("the folder has %v, and its file %q: %v", entries, text, err)
	}
}

// straight is a check that waits for nothing, not even for BGP.
const straight = `
  - join: {hosts: h3, group: %[1]s%[2]s}
  - send: {from: h1, group: %[1]s}
    expect: {data: {link: "h1:eth1", count: 20}}`

func TestASendStraightAfterAJoinWaitsForTheTreeAndSendsNothingAhead(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	modes := protocols.ModeNames()
	if os.Getenv("PHLOEM_LONG") == "" {
		modes = slices.DeleteFunc(modes, func(mode string) bool { return mode != "bidir" })
	}
	for _, mode := range modes {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			steps := fmt.Sprintf(straight, "239.1.1.1", "")
			if mode == "ssm" {
				steps = fmt.Sprintf(straight, "232.1.1.1", ", source: h1")
			}
			prepare(t, "lab", "run", copyLab(t, newLab(t, "--line 3 --mode "+mode), steps)).finishes(0).
				says("waited for the tree\n", "20 packets received, none lost, none duplicated")
		})
	}
}

func TestASendThatDidNotGetItsTreeSaysSo(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	lab := copyLab(t, "testdata/small", `
  - wait: {df: {rp: 10.255.0.1, winners: [r1:eth1, r1:eth2]}}
  - {part: bounded, join: {hosts: h2, group: 239.1.1.1}}
  - {part: bounded, send: {from: h1, group: 239.1.1.1, count: 100, rate: 50, allow: {lost: 99, reason: the join}}}
  - {part: unrouted, join: {hosts: h2, group: 238.1.1.1}}
  - {part: unrouted, send: {from: h1, group: 238.1.1.1, count: 5}, timeout: 100ms}`)
	phloem(t, "lab", "run", lab).exits(1).says("did not wait for the tree: the send allows for loss",
		"gave up waiting for the tree, and sent without it: from h1 to h2, r1: ", "h2 received 0 of 5 packets from h1")
}
