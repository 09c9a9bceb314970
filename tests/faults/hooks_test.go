package faults_test

import (
	"errors"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
)

// tc runs lines of tc(8) commands.
func (n *node) tc(lines ...string) {
	n.t.Helper()
	n.run(strings.Join(lines, "\n")+"\n", testenv.NeedTool(n.t, "tc"), "-batch", "-")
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

func (r *router) shape(name string) { r.t.Helper(); r.shapeAt(name, "10") }

func (r *router) shapeAt(name, priority string) {
	r.t.Helper()
	r.ip("link add name shaper up type ifb")
	r.tc("qdisc add dev shaper root tbf rate 100mbit burst 64k latency 1s", "qdisc add dev "+name+" handle ffff: ingress",
		"filter add dev "+name+" parent ffff: protocol all prio "+priority+" u32 match u32 0 0 action mirred egress redirect dev shaper")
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
			for _, group := range everyMode {
				if problems := r.problems(group); len(problems) > 0 {
					t.Errorf("%s has the problems %v", group, problems)
				}
			}
			r.expectLogged(`which is slower" interface=h1 ahead="the tc filter of priority 10 (u32)"`)
		})
	}
	t.Parallel()
}

// The filter ahead has the daemon listen, and the shaper hands it the packets late.
func TestAShaperBehindTheProgramRepeatsNothing(t *testing.T) {
	n, a, b := alone(t)
	r := n.r[1]
	r.shapeAt("h1", "30000")
	r.tc("filter add dev h1 parent ffff: protocol ip prio 1 u32 match ip protocol 6 0xff")
	n.start()
	bothWays(a, b, bidirGroup, umpGroup).expectWhole()
	if in := r.ingress("h1"); len(in.Ahead) != 1 || in.Missed > 0 {
		t.Errorf("h1 has %+v", in)
	}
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
	if names := r.ip("link show dev lo"); strings.Count(names, "phloem-program") != 2 || len(r.ingress("lan9").Ahead) > 0 { // one for each direction
		t.Errorf("lan9 has %+v, and the loopback is\n%s", r.ingress("lan9"), names)
	}
}

func TestExplainNamesWhoDropsAGroup(t *testing.T) {
	for _, plane := range []string{"ebpf", "userspace"} {
		t.Run(plane, func(t *testing.T) {
			n, a, b := alone(t)
			r := n.r[1]
			n.usePlane(plane)
			n.start()
			r.ip("link add name nowhere type ifb") // which is down. Not every kernel has the action "drop".
			r.tc("qdisc add dev h1 clsact",
				"filter add dev h1 ingress protocol ip prio 5 u32 match u32 0x00010101 0x00ffffff at 16 action mirred egress redirect dev nowhere")
			await(t, "the filter to be named", func() bool { return len(r.ingress("h1").Ahead) == 1 })
			join(a, "239.2.2.2", b).establish().expectWhole()
			var all streams
			for _, group := range everyMode {
				all = append(all, join(a, group, b).send())
			}
			for _, s := range all {
				r.awaitProblem(s.config.Group.String(), "intercepted", "the tc filter of priority 5")
				if s.stop(); s.heard(0).Received > 0 {
					t.Errorf("%v was forwarded", s)
				}
			}

			const drop = 1
			program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, drop), asm.Return()}})
			must(t, err)
			options, attached := link.XDPOptions{Program: program, Interface: r.index("h1"), Flags: link.XDPGenericMode}, link.Link(nil)
			r.do(func() (err error) { attached, err = link.AttachXDP(options); return err })
			join(a, "239.3.3.3", b)
			r.awaitProblem("239.3.3.3", "xdp", "the XDP program")
			must(t, errors.Join(attached.Close(), program.Close()))
		})
	}
	t.Parallel()
}
