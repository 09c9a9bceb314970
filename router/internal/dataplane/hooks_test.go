package dataplane

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	bpflink "github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

// answering returns somebody else's program, which has one verdict for every packet.
func answering(t *testing.T, kind ebpf.ProgramType, verdict int32) *ebpf.Program {
	t.Helper()
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "other", Type: kind, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, verdict), asm.Return()}})
	must(t, err)
	t.Cleanup(func() { must(t, program.Close()) })
	return program
}

func addFilter(t *testing.T, l *link, priority uint16, name string, verdict netlink.TcAct) {
	t.Helper()
	err := netlink.QdiscAdd(clsactOf(l))
	if !errors.Is(err, unix.EEXIST) {
		must(t, err)
	}
	must(t, netlink.FilterAdd(&netlink.BpfFilter{Fd: answering(t, ebpf.SchedCLS, int32(verdict)).FD(), Name: name, DirectAction: true, FilterAttrs: netlink.FilterAttrs{
		LinkIndex: l.Index, Parent: netlink.HANDLE_MIN_INGRESS, Priority: priority, Protocol: unix.ETH_P_IP,
	}}))
}

func clsactOf(l *link) netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: l.Index, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0)}}
}

func addTCX(t *testing.T, l *link, anchor bpflink.Anchor, verdict netlink.TcAct) {
	t.Helper()
	attached, err := bpflink.AttachTCX(bpflink.TCXOptions{
		Interface: l.Index, Program: answering(t, ebpf.SchedCLS, int32(verdict)), Attach: ebpf.AttachTCXIngress, Anchor: anchor,
	})
	if errors.Is(err, ebpf.ErrNotSupported) {
		t.Skip("tcx needs Linux 6.6")
	}
	must(t, err)
	t.Cleanup(func() { must(t, attached.Close()) })
}

func tcxPrograms(index int) []bpflink.AttachedProgram {
	result, err := bpflink.QueryPrograms(bpflink.QueryOptions{Target: index, Attach: ebpf.AttachTCXIngress})
	if err != nil {
		return nil
	}
	return result.Programs
}

func awaitIngress(t *testing.T, plane Plane, l *link, holds func(status.Ingress) bool) {
	t.Helper()
	var got status.Ingress
	if !eventually(func() bool {
		all, err := plane.Ingress()
		must(t, err)
		got = all[l.Index]
		return holds(got)
	}) {
		t.Fatalf("the ingress of %s is %+v", l.Name, got)
	}
}

func awaitHook(t *testing.T, plane Plane, l *link, hook string) {
	t.Helper()
	awaitIngress(t, plane, l, func(in status.Ingress) bool { return in.Hook == hook })
}

func TestARemovedProgramIsPutBack(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	ours := func(l *link) netlink.FilterAttrs {
		return netlink.FilterAttrs{LinkIndex: l.Index, Parent: netlink.HANDLE_MIN_INGRESS, Priority: 20552, Handle: 0x5048, Protocol: unix.ETH_P_ALL}
	}
	out, detached := newVeth(t, 1500), newVeth(t, 1500)
	plane := flooding(t, NameEBPF, out, detached)
	must(t, tchook.Detach(detached.Index))
	links := []*link{detached}
	for _, remove := range []func(*link) error{
		func(l *link) error { return netlink.QdiscDel(clsactOf(l)) },
		func(l *link) error { return netlink.FilterDel(&netlink.BpfFilter{FilterAttrs: ours(l), Fd: -1}) },
		func(l *link) error {
			return netlink.FilterReplace(&netlink.BpfFilter{FilterAttrs: ours(l), Fd: answering(t, ebpf.SchedCLS, 0).FD(), Name: "other", DirectAction: true})
		},
	} {
		l := newVeth(t, 1500)
		addQdisc(t, l, "clsact")
		must(t, plane.SetPort(l.Port))
		must(t, remove(l))
		links = append(links, l)
	}
	for _, l := range links {
		awaitIngress(t, plane, l, func(in status.Ingress) bool { return in.Removals == 1 && in.Hook != "" })
		must(t, plane.Apply(flood(l, out)))
		w, s := newWires(t, out), plain("239.1.1.1", l.Index)
		w.send(l, s)
		w.expect(flooded(s, out))
		awaitIngress(t, plane, l, func(in status.Ingress) bool { return in.Missed == 0 })
	}
}

// Whatever others let through is forwarded once, by the program or else by the daemon, and nothing that they drop.
func TestOthersDecideWhatIsForwarded(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	onOneProcessor(t)
	others := map[string]func(*testing.T, *link, netlink.TcAct){
		"tcx program":       func(t *testing.T, l *link, v netlink.TcAct) { addTCX(t, l, bpflink.Head(), v) },
		"tcx program, last": func(t *testing.T, l *link, v netlink.TcAct) { addTCX(t, l, bpflink.Tail(), v) },
		"tc filter":         func(t *testing.T, l *link, v netlink.TcAct) { addFilter(t, l, 1, "other", v) },
	}
	for name, add := range others {
		t.Run(name, func(t *testing.T) {
			out := newVeth(t, 1500)
			plane := flooding(t, NameEBPF, out)
			verdicts := map[*link]netlink.TcAct{}
			for _, verdict := range []netlink.TcAct{netlink.TC_ACT_UNSPEC, netlink.TC_ACT_OK, netlink.TC_ACT_SHOT} {
				earlier, later := newTun(t, 1500), newVeth(t, 1500)
				add(t, earlier, verdict)
				must(t, errors.Join(plane.SetPort(earlier.Port), plane.SetPort(later.Port)))
				add(t, later, verdict)
				verdicts[earlier], verdicts[later] = verdict, verdict
			}
			want := counts{}
			for l, verdict := range verdicts {
				awaitIngress(t, plane, l, func(in status.Ingress) bool {
					programs, _ := tchook.Programs(l.Index)
					chain := tcxPrograms(l.Index)
					inPlace := in.Hook == "tc" || len(programs) == 2 && len(chain) == 2 && int(chain[1].ID) == programs[0]
					return inPlace && len(in.Ahead) == 1 && strings.Contains(in.Ahead[0], strings.TrimSuffix(name, ", last"))
				})
				must(t, plane.Apply(flood(l, out)))
				w := newWires(t, out)
				for id := range 2 { // the second may hit the flow cache
					s, copies := plain("239.1.1.1", 2*l.Index+id), traffic{}
					if w.send(l, s); verdict != netlink.TC_ACT_SHOT {
						copies, want["received"], want["sent"] = flooded(s, out), want["received"]+1, want["sent"]+1
					}
					w.expect(copies)
				}
				must(t, plane.Apply(flood(l, out))) // which has the daemon catch up
				awaitCounts(t, plane, want)
				awaitIngress(t, plane, l, func(in status.Ingress) bool { return in.Bypassed == (verdict == netlink.TC_ACT_OK) })
			}
		})
	}
}

func TestAnXDPProgramIsNamed(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		l := newVeth(t, 1500)
		plane := flooding(t, choice, l)
		must(t, netlink.LinkSetXdpFdWithFlags(l.device(), answering(t, ebpf.XDP, 1).FD(), unix.XDP_FLAGS_SKB_MODE))
		awaitIngress(t, plane, l, func(in status.Ingress) bool {
			return slices.ContainsFunc(in.Ahead, func(name string) bool { return strings.Contains(name, "XDP") && strings.Contains(name, "other") })
		})
	})
}

// The last of so many links has a filter on any kernel.
func TestTheDaemonForwardsWhileADeletedQdiscMayBeReplaced(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	var links []*link
	for range 17 {
		links = append(links, newVeth(t, 1500))
	}
	plane, out, l := flooding(t, NameEBPF, links...), links[0], links[16]
	must(t, plane.Apply(flood(l, out)))
	expectTC(t, l, "clsact", "phloem+clsact")
	must(t, netlink.QdiscDel(clsactOf(l)))
	awaitIngress(t, plane, l, func(in status.Ingress) bool { return in.Removals == 1 })
	w, s := newWires(t, out), plain("239.1.1.1", 0)
	w.send(l, s)
	w.expect(flooded(s, out))
	awaitHook(t, plane, l, "tc")
}
