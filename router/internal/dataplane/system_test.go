package dataplane

import (
	"bytes"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/testenv"
)

// tcState names a link's tcx programs, its ingress qdisc and the eBPF filters on that.
func tcState(t *testing.T, device netlink.Link) []string {
	t.Helper()
	names := slices.Repeat([]string{"tcx"}, len(tcxPrograms(device.Attrs().Index)))
	qdiscs, err := netlink.QdiscList(device)
	must(t, err)
	for _, q := range qdiscs {
		if q.Attrs().Parent == netlink.HANDLE_CLSACT {
			names = append(names, q.Type())
		}
	}
	filters, err := netlink.FilterList(device, netlink.HANDLE_MIN_INGRESS)
	must(t, err)
	for _, f := range filters {
		names = append(names, f.(*netlink.BpfFilter).Name)
	}
	return names
}

func expectTC(t *testing.T, l *link, want ...string) {
	t.Helper()
	if got := tcState(t, l.device()); !slices.Equal(got, want) {
		t.Errorf("%s has %v, want %v", l.Name, got, want)
	}
}

func addQdisc(t *testing.T, l *link, kind string) {
	t.Helper()
	must(t, netlink.QdiscAdd(&netlink.GenericQdisc{QdiscType: kind, QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: l.Index, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0),
	}}))
}

// addDropper adds somebody else's filter, which discards all IPv4.
func addDropper(t *testing.T, l *link, priority uint16) {
	t.Helper()
	addFilter(t, l, priority, "dropper", netlink.TC_ACT_SHOT)
}

func TestCloseRemovesOnlyWhatWasAdded(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	fresh, removed, clsact, ingress, shared := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)
	addQdisc(t, clsact, "clsact")
	addQdisc(t, ingress, "ingress")
	plane := open(t, NameEBPF, fresh, removed, clsact, ingress, shared)
	must(t, plane.SetPort(fresh.Port))
	addDropper(t, shared, 1)
	expectTC(t, ingress, "ingress", "phloem")

	must(t, plane.RemovePort(removed.Index))
	expectTC(t, removed)
	must(t, plane.Close())
	expectTC(t, fresh)
	expectTC(t, clsact, "clsact")
	expectTC(t, ingress, "ingress")
	expectTC(t, shared, "clsact", "dropper")
	expectTC(t, &link{Port: Port{Index: 1, Name: "lo"}})
	if lo, err := netlink.LinkByIndex(1); err != nil || len(lo.Attrs().AltNames) > 0 {
		t.Errorf("the loopback is %+v: %v", lo, err)
	}
}

func TestOtherFiltersKeepWorking(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	onOneProcessor(t)
	before, after, open := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)
	plane := flooding(t, NameEBPF, before, after, open)
	addDropper(t, before, 1)
	addDropper(t, after, 49152)
	awaitHook(t, plane, before, "tc")
	awaitHook(t, plane, after, "tc")
	w, s := newWires(t, before, after, open), plain("239.1.1.1", 0)
	w.send(before, s)
	w.send(after, s)
	w.expect(flooded(s, before, open))

	stack := packetSocket(t, unix.ETH_P_IP)
	w.send(after, s)
	w.send(open, s)
	for index := 0; index != open.Index; {
		if index, _ = read(t, stack, make([]byte, 100)); index == after.Index {
			t.Fatal("the filter after ours did not run")
		}
	}
}

const childEnv = "PHLOEM_TEST_CHILD"

// child prepares to run the current top-level test again, with childEnv set.
func child(t *testing.T, value string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	name, _, _ := strings.Cut(t.Name(), "/")
	cmd := exec.CommandContext(t.Context(), self, "-test.run=^"+name+"$")
	cmd.Env = append(os.Environ(), childEnv+"="+value)
	return cmd
}

func TestSuccessorReplacesACrashedRouter(t *testing.T) {
	if names := os.Getenv(childEnv); names != "" {
		var links []*link
		for name := range strings.FieldsSeq(names) {
			device, err := netlink.LinkByName(name)
			must(t, err)
			links = append(links, &link{Port: Port{Index: device.Attrs().Index, Name: name, MAC: device.Attrs().HardwareAddr, MTU: 1500}})
		}
		flooding(t, NameEBPF, links...)
		must(t, unix.Kill(os.Getpid(), unix.SIGKILL))
	}
	eachPlane(t, func(t *testing.T, choice string) {
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		if out, err := child(t, a.Name+" "+b.Name).CombinedOutput(); err == nil || err.Error() != "signal: killed" {
			t.Fatalf("the first router ended with %v\n%s", err, out)
		}
		w, s := newWires(t, a, b), plain("239.1.1.1", 0)
		w.send(a, s)
		w.expect(flooded(s, b))

		plane := open(t, choice)
		must(t, plane.Apply(flood(a, b)))
		must(t, plane.Renew(time.Hour))
		must(t, plane.SetPort(a.Port))
		must(t, plane.SetPort(b.Port))
		w.send(a, s)
		awaitCounts(t, plane, counts{"received": 1, "sent": 1})
		w.expect(flooded(s, b))

		must(t, plane.Close())
		w.send(a, s)
		w.expect(nil)
		expectTC(t, a)
		expectTC(t, b)
	})
}

func TestFallbackInAUserNamespace(t *testing.T) {
	if os.Getenv(childEnv) == "" {
		cmd := child(t, "user namespace")
		cmd.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		}
		if out, err := cmd.CombinedOutput(); cmd.Process == nil {
			testenv.Missing(t, "needs user namespaces: %v", err)
		} else if err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	var logged bytes.Buffer
	log := slog.New(slog.NewTextHandler(&logged, nil))
	if _, err := Open(NameEBPF, log); err == nil || !strings.Contains(err.Error(), "CAP_BPF") {
		t.Errorf("asking for eBPF gave %v", err)
	}
	plane, err := Open("auto", log)
	must(t, err)
	if got := plane.Status(); got.Name != nameUserspace || !strings.Contains(got.Fallback, "CAP_BPF") {
		t.Errorf("status is %+v", got)
	}
	if !strings.Contains(logged.String(), "level=WARN") {
		t.Errorf("logged %q", &logged)
	}
	a, b := newVeth(t, 1500), newVeth(t, 1500)
	must(t, plane.SetPort(a.Port))
	must(t, plane.SetPort(b.Port))
	must(t, plane.Apply(flood(a, b)))
	must(t, plane.Renew(time.Hour))
	w, s := newWires(t, a, b), plain("239.1.1.1", 0)
	w.send(a, s)
	w.expect(flooded(s, b))
	must(t, plane.Close())
}

func TestAutoPrefersEBPF(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	if got := flooding(t, "auto").Status(); got.Name != NameEBPF || got.Fallback != "" {
		t.Errorf("status is %+v", got)
	}
}

func TestUnknownChoice(t *testing.T) {
	if _, err := Open("xdp", slog.Default()); err == nil || !strings.Contains(err.Error(), `"xdp"`) {
		t.Errorf("got %v", err)
	}
}
