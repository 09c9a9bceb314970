package faults_test

import (
	"strings"
	"syscall"
	"testing"
	"time"
)

var routings = map[string]func(*network){"static": (*network).routeStatically, "bgp": (*network).routeByBGP}

func (r *router) crashAndRestart() {
	r.t.Helper()
	r.end(syscall.SIGKILL)
	r.start()
}

// The victims are the DF of a LAN, the router that lost there, a transit router and the RP.
func TestARestartAfterACrashLosesNothing(t *testing.T) {
	each(t, []string{"static", "bgp"}, func(t *testing.T, routing string) {
		n, near, far := redundant(t)
		routings[routing](n)
		n.startRedundant()
		all := bothWays(near, far, bidirGroup, umpGroup, ssmGroup)
		for _, victim := range []int{2, 1, 3, 4} {
			began := time.Now()
			n.r[victim].crashAndRestart()
			n.r[victim].awaitTakeover()
			measured(t, "crash to takeover, "+routing, time.Since(began))
			n.r[victim].expectLogged("relearning is complete")
			all.awaitFlowing()
		}
		all.expectWhole()
	})
}

func TestACrashDuringTheTakeoverLosesNothing(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	n.start()
	all := bothWays(h1, h3, bidirGroup)
	// Together these outlast the first router's lease.
	for began := time.Now(); time.Since(began) < 11*time.Second; time.Sleep(time.Second) {
		n.r[2].crashAndRestart()
	}
	n.r[2].awaitTakeover()
	all.expectWhole()
}

// Such a router cannot reach its predecessor's lease, as under the systemd unit.
func TestARestartWithoutSysAdminLosesNothing(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	n.r[1].withoutSysAdmin()
	n.start()
	all := bothWays(h1, h3, bidirGroup)
	n.r[1].crashAndRestart()
	n.r[1].awaitTakeover()
	all.expectWhole()
	n.r[1].expectLogged("lease-renewable=false")
}

func TestOtherRestartsRepeatNothing(t *testing.T) {
	each(t, []string{"sparse", "userspace", "ebpf-to-userspace"}, func(t *testing.T, kind string) {
		n, h1, h3 := line(t)
		group := bidirGroup
		switch kind {
		case "sparse":
			group = sparseGroup
		case "userspace":
			n.usePlane(kind)
		}
		n.start()
		all := bothWays(h1, h3, group)
		if kind != "sparse" {
			n.usePlane("userspace")
		}
		for _, r := range n.r[1:] {
			r.crashAndRestart()
			r.awaitTakeover()
			all.awaitFlowing()
		}
		measured(t, "three restarts, "+kind, all.expectRecovered())
	})
}

// The victim is both DF and DR. If it forwarded for a moment after the other router had
// begun to, packets would arrive twice.
func TestTheForwarderOfALANDies(t *testing.T) {
	signals := map[string]syscall.Signal{"stopped": syscall.SIGTERM, "killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP}
	each(t, []string{"stopped", "killed", "frozen"}, func(t *testing.T, death string) {
		n, near, far := redundant(t)
		n.routeByBGP()
		for _, r := range n.r[1:] {
			r.sections["bgp"] = strings.ReplaceAll(r.sections["bgp"], "{address", "{hold-time: 3s, address")
		}
		n.setEverywhere("hello-interval: 1s")
		n.startRedundant()
		byMode := map[string]streams{}
		for _, group := range everyMode {
			byMode[group] = bothWays(near, far, group)
		}
		if death == "frozen" {
			n.r[2].signal(signals[death])
		} else {
			n.r[2].end(signals[death])
		}
		n.r[1].awaitDF("lan9", "10.9.0.1")
		for _, group := range everyMode {
			measured(t, "forwarder "+death+", "+group, byMode[group].expectRecovered())
		}
	})
}

func TestAFrozenRouterThawsWithoutRepeatingAnything(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, near, far := redundant(t)
		n.routeStatically()
		n.usePlane(plane)
		n.setEverywhere("hello-interval: 1s")
		n.startRedundant()
		all := bothWays(near, far, bidirGroup)
		n.r[2].signal(syscall.SIGSTOP)
		n.r[1].awaitDF("lan9", "10.9.0.1")
		all.awaitFlowing()
		n.r[2].signal(syscall.SIGCONT)
		n.r[1].awaitDF("lan9", "10.9.0.2")
		measured(t, "frozen and thawed, "+plane, all.expectRecovered())
		n.r[2].awaitDrop("no-lease")
	})
}

func TestASecondRouterIsRefused(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	n.start()
	all := bothWays(h1, h3, bidirGroup)
	r := n.r[2]
	for _, second := range []struct {
		in           *node
		socket, want string
	}{{r.node, "s", "already"}, {r.node, "other", "network namespace"}, {h1.node, "s", "already"}} {
		if out, err := second.in.try("", r.command(second.socket)...); err == nil || !strings.Contains(out, second.want) {
			t.Errorf("in %s on the socket %q: %v: %s", second.in.name, second.socket, err, out)
		}
	}
	r.awaitNeighbors(2)
	all.expectWhole()
}
