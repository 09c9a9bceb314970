package faults_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

func (r *router) withoutSysAdmin() {
	r.wrapper = []string{testenv.NeedTool(r.t, "setpriv"), "--bounding-set=-sys_admin"}
}

func (r *router) expectLogged(text string) {
	r.t.Helper()
	await(r.t, r.name+" to log "+text, func() bool { return strings.Contains(r.log(), text) })
}

// r1 becomes DF while r2 is still relearning. If r2's old program forwarded on, the two would
// make a loop.
func TestAnOldProgramStopsWhenItsSuccessorLosesItsRole(t *testing.T) {
	each(t, []string{"no-route", "worse-route", "other-file", "no-address"}, func(t *testing.T, cause string) {
		n, near, far := redundant(t)
		n.routeStatically()
		r2 := n.r[2]
		if cause != "worse-route" { // which leaves 150 ms, and a busy kernel may not swap in that time
			r2.withoutSysAdmin()
		}
		r2.unset("lan9", "address")
		delete(r2.sections, "routes")
		r2.ip("address add 10.9.0.2/24 dev lan9", "address add 10.0.23.2/24 dev r3", "route add default via 10.0.23.3 metric 20")
		if cause == "no-address" {
			n.setEverywhere("hello-interval: 1s")
		}
		n.startRedundant()
		all := bothWays(near, far, bidirGroup)

		r2.end(syscall.SIGKILL)
		switch cause {
		case "no-route":
			r2.ip("route delete default")
		case "worse-route":
			r2.ip("route delete default", "route add default via 10.0.23.3 metric 90")
		case "other-file":
			r2.add("routes", "{prefix: 10.255.0.4/32, via: 10.0.23.3, metric: 90}")
		case "no-address":
			r2.ip("address flush dev lan9")
		}
		r2.start()
		n.r[1].awaitDF("lan9", "10.9.0.1")
		r2.awaitTakeover()
		all.expectRecovered()
		if strings.Contains(r2.log(), "relearning is complete") {
			t.Error("the old program was left to the end")
		}
	})
}

// It wins its LAN back at once, so it must forward at once.
func TestARouterThatReturnsAfterItsLeaseDoesNotStandBy(t *testing.T) {
	t.Parallel()
	n, _, _ := redundant(t)
	n.routeStatically()
	n.setEverywhere("hello-interval: 1s")
	n.r[2].withoutSysAdmin()
	n.startRedundant()
	n.r[2].end(syscall.SIGKILL)
	n.r[1].awaitDF("lan9", "10.9.0.1")
	n.r[2].start()
	if strings.Contains(n.r[2].log(), "relearns") {
		t.Error("it took a program with no lease for one that forwards")
	}
}

func TestAReloadDuringATakeoverIsInForceAtOnce(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	n.start()
	f, r1 := join(h3, ssmGroup, h1), n.r[1]
	f.establish().expectWhole()
	r1.crashAndRestart()
	r1.set("h1", "boundary: 232.0.0.0/8")
	r1.reload()
	f.expectSilence()
}

func TestTheDaemonServesALinkThatRefusesTheNewPlane(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 2, "12")
	h1, h2, r1 := n.host(1), n.host(2), n.r[1]
	n.routeStatically()
	// A shared block takes no filter by way of the link.
	r1.tc("qdisc add dev h1 ingress_block 7 clsact")
	n.usePlane("userspace")
	n.start()
	n.usePlane("ebpf")
	r1.reload()
	r1.expectLogged("shared block")
	bothWays(h1, h2, bidirGroup).expectWhole()
}

// released is the commit of the last release.
const released = "4890cdfd125c31c6ba3720fdd3c37ec4b64b065b"

func buildRelease(t *testing.T) string {
	t.Helper()
	git, dir := testenv.NeedTool(t, "git"), t.TempDir()
	if exec.Command(git, "cat-file", "-e", released).Run() != nil {
		testenv.Missing(t, "needs the commit %s in the checkout's history", released)
	}
	archive, binary := filepath.Join(dir, "source.tar"), filepath.Join(dir, "phloem")
	for _, command := range [][]string{
		{git, "-C", "../..", "archive", "--output", archive, released},
		{testenv.NeedTool(t, "tar"), "-C", dir, "-xf", archive},
		{"go", "-C", dir, "build", "-buildvcs=false", "-o", binary, "./cmd/phloem"},
	} {
		if out, err := exec.CommandContext(t.Context(), command[0], command[1:]...).CombinedOutput(); err != nil {
			t.Fatalf("%v: %v\n%s", command, err, out)
		}
	}
	return binary
}

// The routers are killed in turn: the DF of a LAN, the router that lost there, a transit router and the RP.
func TestAnUpgradeFromTheLastReleaseLosesNothing(t *testing.T) {
	if os.Getenv("PHLOEM_LONG") == "" {
		t.Skip(`this builds the last release, and "scripts/test long" runs it`)
	}
	testenv.NeedRoot(t)
	old := buildRelease(t)
	each(t, []string{"static", "bgp"}, func(t *testing.T, routing string) {
		n, near, far := redundant(t)
		routings[routing](n)
		for _, r := range n.r[1:] {
			r.binary = old
		}
		n.startRedundant()
		all := bothWays(near, far, bidirGroup, umpGroup, ssmGroup)
		for _, victim := range []*router{n.r[2], n.r[1], n.r[3], n.r[4]} {
			if running, err := os.Readlink(fmt.Sprintf("/proc/%d/exe", victim.process.Process.Pid)); running != old {
				t.Fatalf("%s runs %q: %v", victim.name, running, err)
			}
			victim.binary = ""
			victim.crashAndRestart()
			victim.awaitTakeover()
			victim.expectLogged("relearning is complete")
			all.awaitFlowing()
		}
		all.expectWhole()
	})
}
