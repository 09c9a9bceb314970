package faults_test

import (
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
)

// tc runs lines of tc(8) commands.
func (n *node) tc(lines ...string) string {
	n.t.Helper()
	return n.run(strings.Join(lines, "\n")+"\n", testenv.NeedTool(n.t, "tc"), "-batch", "-")
}

func (r *router) ingress(name string) status.Ingress {
	r.t.Helper()
	rows := r.show(status.Interfaces).Interfaces
	return rows[slices.IndexFunc(rows, func(i status.Interface) bool { return i.Name == name })].Ingress
}

func (r *router) awaitHook(name, hook string) {
	r.t.Helper()
	await(r.t, "the hook "+hook+" on "+name, func() bool { return r.ingress(name).Hook == hook })
}

func (r *router) needTCX(name string) {
	r.t.Helper()
	await(r.t, "a hook on "+name, func() bool { return r.ingress(name).Hook != "" })
	if release := r.run("", "uname", "-r"); r.ingress(name).Hook != "tcx" && strings.HasPrefix(release, "6.1.") {
		r.t.Skip("tcx needs Linux 6.6")
	}
}

func (r *router) shape(name string) {
	r.t.Helper()
	r.ip("link add name shaper up type ifb")
	r.tc("qdisc add dev shaper root tbf rate 100mbit burst 64k latency 1s", "qdisc add dev "+name+" handle ffff: ingress",
		"filter add dev "+name+" parent ffff: protocol all prio 10 u32 match u32 0 0 action mirred egress redirect dev shaper")
}

func TestAShaperAndTheRouterShareAnInterface(t *testing.T) {
	for _, order := range []string{"shaper-first", "router-first"} {
		t.Run(order, func(t *testing.T) {
			n, a, b := alone(t)
			r := n.r[1]
			if order == "shaper-first" {
				r.shape("h1")
				n.start()
			} else {
				n.start()
				r.needTCX("h1")
				r.shape("h1")
			}
			await(t, "the shaper to be named", func() bool { return len(r.ingress("h1").Ahead) == 1 })
			bothWays(a, b, everyMode...).expectWhole()
			r.expectLogged(`which is slower" interface=h1 ahead="the tc filter of priority 10 (u32)"`)
		})
	}
	t.Parallel()
}

func TestNoPacketIsRepeatedWhileTheProgramMoves(t *testing.T) {
	n, a, b := alone(t)
	r := n.r[1]
	n.start()
	r.needTCX("h1")
	all := bothWays(a, b, bidirGroup)
	for range 10 {
		r.tc("qdisc add dev h1 clsact")
		r.awaitHook("h1", "tc")
		r.tc("qdisc del dev h1 clsact")
		measured(t, "putting the program back", await(t, "the program", func() bool { return r.ingress("h1").Hook == "tcx" }))
	}
	measured(t, "loss in ten removals", all.expectRecovered())
	r.expectLogged("something removed the eBPF program")
}

func TestACrashLosesNothingOnEitherHook(t *testing.T) {
	n, a, b := alone(t)
	r := n.r[1]
	n.lan(8, 1)
	c := n.hostOn(8, 9)
	for name := range r.interfaces {
		r.unset(name, "hello-interval")
	}
	r.withoutSysAdmin()
	n.start()
	r.needTCX("h1")
	// The kernel drops what h1 sends while it gets a qdisc, so nothing is sent there.
	all := streams{join(a, bidirGroup, b).establish(), join(b, ssmGroup, c).establish()}
	r.end(syscall.SIGKILL)
	r.tc("qdisc add dev h1 clsact") // so that the successor takes another hook there
	r.start()
	r.awaitTakeover()
	all.expectWhole()

	// With no word from its predecessor, a router still knows that one's program.
	r.end(syscall.SIGKILL)
	must(t, os.Remove(r.path("s.will")))
	r.start()
	r.awaitHook("lan9", "tcx")
	if names := r.ip("link show dev lo"); strings.Count(names, "phloem-program") != 1 || len(r.ingress("lan9").Ahead) > 0 {
		t.Errorf("lan9 has %+v, and the loopback is\n%s", r.ingress("lan9"), names)
	}
}
