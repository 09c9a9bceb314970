package labs_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/labs"
)

// machine describes what a lab could leave behind, other than processes.
func machine(t *testing.T) []string {
	t.Helper()
	things, _ := filepath.Glob("/run/*")
	for _, file := range []string{"/proc/self/mountinfo", "/proc/self/net/dev"} {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		things = append(things, strings.Split(string(text), "\n")...)
	}
	return things
}

func unchanged(t *testing.T, before []string) {
	t.Helper()
	if diff := cmp.Diff(before, machine(t)); diff != "" {
		t.Errorf("the lab changed the machine (-before +after):\n%s", diff)
	}
}

func TestEveryLabThatNeedsNoGuestPassesOnBothDataPlanesAndLeavesNothing(t *testing.T) {
	everyLabThatNeedsNoGuestPasses(t, false)
}

// Each lab runs on both planes at once, which also shows that two runs of one
// lab do not meet. Those with IPv6 have a test of their own, which runs beside the others'.
func everyLabThatNeedsNoGuestPasses(t *testing.T, ipv6 bool) {
	t.Parallel()
	if !ipv6 {
		needFRR(t)
	}
	if !onOwnMachine(t) {
		return
	}
	all, err := labs.List()
	if err != nil || len(all) < 3 {
		t.Fatalf("the built-in labs are %v, %v", all, err)
	}
	before := machine(t)
	for _, lab := range all {
		if needsKernelRouting(t, lab) || hasIPv6(t, lab) != ipv6 {
			continue
		}
		t.Run(lab.Name, func(t *testing.T) {
			for _, plane := range []string{"ebpf", "userspace"} {
				t.Run(plane, func(t *testing.T) {
					t.Parallel()
					r := phloem(t, "lab", "run", lab.Name, "--dataplane", plane, "--json").exits(0)
					outcome := r.report()
					if !outcome.Passed || outcome.Lab != lab.Name || outcome.Dataplane != plane {
						t.Errorf("want a pass on %s: %s", plane, r)
					}
					if loaded := len(r.programs) > 0; loaded != (plane == "ebpf") {
						t.Errorf("the routers held %d eBPF programs on the plane %s", len(r.programs), plane)
					}
					r.leavesNothing()
				})
			}
		})
	}
	unchanged(t, before)
}

func TestTheTextTellsWhoReceivedWhatFromWhom(t *testing.T) {
	testenv.NeedRoot(t)
	r := prepare(t, "lab", "run", "small")
	r.Dir = "testdata"
	// These are meant for the user's own router.
	r.Env = append(r.Env, "PHLOEM_SOCKET=/run/elsewhere.sock", "PHLOEM_DATAPLANE=userspace")
	r.start().exits(0).says(
		"Build 1 router, 3 hosts and 3 links\n",
		"Send to 239.1.1.1 from h1\n",
		"STEP  GROUP      FROM  SENT  TO h2\n3     239.1.1.1  h1    5     5\n",
		"PASS small (data plane ebpf, ", "5 packets received, none lost, none duplicated\n")
}

func TestAReaderThatLeavesEarlyDoesNotChangeTheVerdict(t *testing.T) {
	testenv.NeedRoot(t)
	reader, writer, err := os.Pipe()
	if err != nil || reader.Close() != nil {
		t.Fatal("no pipe: ", err)
	}
	defer func() { _ = writer.Close() }()
	r := prepare(t, "lab", "run", copyLab(t, "testdata/small", ""))
	r.Stdout = writer
	r.start().exits(0)
}

func TestAnInterruptedRunLeavesNothing(t *testing.T) {
	if !onOwnMachine(t) {
		return
	}
	lab := copyLab(t, "testdata/small", `
  - {name: first, join: {hosts: h2, group: 239.1.1.1}}
  - send: {from: h1, group: 239.1.1.1, rate: 10, count: 600}`)
	before := machine(t)
	begin := func(t *testing.T) *run {
		r := prepare(t, "lab", "run", lab, "--dataplane", "ebpf")
		r.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		if r.start().reaches("first"); len(r.programs) == 0 {
			t.Fatalf("no eBPF program was loaded: %s", r)
		}
		return r
	}
	for name, c := range map[string]struct {
		signal syscall.Signal
		group  bool
	}{
		"Ctrl-C":  {syscall.SIGINT, true},
		"SIGTERM": {syscall.SIGTERM, false},
		"SIGKILL": {syscall.SIGKILL, false},
	} {
		t.Run(name, func(t *testing.T) {
			r := begin(t)
			target := r.Process.Pid
			if c.group {
				target = -target
			}
			if err := syscall.Kill(target, c.signal); err != nil {
				t.Fatal(err)
			}
			if c.signal == syscall.SIGKILL {
				r.exits(-1)
			} else {
				r.exits(1).says("INTERRUPTED small", "after 1 step\n")
			}
			r.leavesNothing()
			unchanged(t, before)
		})
	}
}

func TestARouterThatExitsFailsTheRunAndShowsItsLog(t *testing.T) {
	testenv.NeedRoot(t)
	r := phloem(t, "lab", "run", copyLab(t, "testdata/small", `
  - {name: first, wait: {df: {rp: 10.255.0.1, winners: r1:eth1}}}
  - {wait: {neighbors: {count: 1}}, timeout: 1m}`)).reaches("first")
	for pid, line := range r.processes() {
		if strings.HasPrefix(line, "phloem run") {
			if err := syscall.Kill(pid, syscall.SIGKILL); err != nil {
				t.Fatal(err)
			}
		}
	}
	r.exits(1).says("router r1 exited unexpectedly\n", "The log of r1 ends:\n  | ", "interface=eth3", "FAIL small")
}

func TestACommandThatTheKernelRefusesNamesItsLine(t *testing.T) {
	testenv.NeedRoot(t)
	lab := copyLab(t, "testdata/small", "")
	edit(t, lab, "small.clab.yml", "10.2.0.10/24 dev eth1", "10.2.0.10/24 dev eth1, ip route add default via 10.9.9.9")
	phloem(t, "lab", "run", lab).exits(1).
		says(`small.clab.yml:10: on h2, "ip route add default via 10.9.9.9" failed: network is unreachable`)
}

const nobody = 65534

func asNobody(t *testing.T, args ...string) *run {
	t.Helper()
	r := prepare(t, args...)
	r.Env = slices.DeleteFunc(r.Env, func(v string) bool { return strings.HasPrefix(v, "HOME=") })
	r.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	return r.start()
}

func TestWithoutRootALabRunsInUserspace(t *testing.T) {
	testenv.NeedRoot(t)
	r := asNobody(t, "lab", "run", "bidir", "--json")
	eventually(t, "the command ends", r, r.ended)
	if strings.Contains(r.stderr.String(), "does not let you make the namespaces") {
		testenv.Missing(t, "needs unprivileged user namespaces: %s", r)
	}
	outcome := r.exits(0).says("Without root the routers forward in userspace").report()
	if !outcome.Passed || outcome.Dataplane != "userspace" {
		t.Errorf("want a pass in userspace: %s", r)
	}
	r.leavesNothing()
}

func TestWhatNeedsRootSaysWhatToType(t *testing.T) {
	testenv.NeedRoot(t)
	for _, line := range []string{"lab run bidir --dataplane ebpf", "lab up bidir", "lab check bidir", "lab exec bidir r1 true"} {
		asNobody(t, strings.Fields(line)...).exits(1).says("needs root", "type:\n\n  sudo "+binary(t)+" "+line+"\n")
	}
}

func TestWhereUserNamespacesAreRefusedRunSaysWhatToType(t *testing.T) {
	testenv.NeedRoot(t)
	// The limit that is lowered belongs to the test's own user namespace.
	r := prepare(t)
	r.Path = testenv.NeedTool(t, "sh")
	r.Args = []string{"sh", "-c", `echo 0 >/proc/sys/user/max_user_namespaces && exec "$0" lab run bidir`, binary(t)}
	ids := []syscall.SysProcIDMap{{ContainerID: 1000, HostID: 0, Size: 1}}
	r.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWUSER, UidMappings: ids, GidMappings: ids, AmbientCaps: []uintptr{unix.CAP_SYS_RESOURCE},
	}
	r.start().exits(1).says("does not let you make the namespaces", "type:\n\n  sudo "+binary(t)+" lab run bidir\n")
}

func TestListNamesEveryFolderAndEachHasAReadme(t *testing.T) {
	var listed struct{ Labs []labs.Info }
	out, err := exec.CommandContext(t.Context(), binary(t), "lab", "list", "--json").Output()
	if err != nil || json.Unmarshal(out, &listed) != nil {
		t.Fatalf("%v: %s", err, out)
	}
	var got []string
	table := phloem(t, "lab", "list").exits(0)
	for _, lab := range listed.Labs {
		if len(lab.Labs) > 0 {
			got = append(got, filepath.Join(builtIn, lab.Name, "suite.yml"))
		} else {
			got = append(got, filepath.Join(builtIn, lab.Name, lab.Name+".clab.yml"))
		}
		table.says(lab.Name, lab.Summary)
		if readme, _ := os.ReadFile(filepath.Join(builtIn, lab.Name, "README.md")); len(readme) == 0 || lab.Summary == "" {
			t.Errorf("%s lacks its README or its summary", lab.Name)
		}
	}
	topologies, _ := filepath.Glob(builtIn + "*/*.clab.yml")
	suites, _ := filepath.Glob(builtIn + "*/suite.yml")
	if want := slices.Concat(topologies, suites); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("listed %v, want %v", got, want)
	}
}

func TestWrongUsageExitsWith2(t *testing.T) {
	for line, want := range map[string]string{
		"lab run":                       "usage: phloem lab run LAB\n",
		"lab run bidir extra":           "usage: phloem lab run LAB\n",
		"lab list bidir":                "usage: phloem lab list\n",
		"lab exec bidir r1":             "usage: phloem lab exec LAB NODE COMMAND...\n",
		"lab run bidr":                  `no lab or folder is called "bidr"; did you mean "bidir"?`,
		"lab down ../nothing":           `no lab or folder is called "../nothing"; use a folder's path or one of: access, anycast-rp, `,
		"lab up interop":                `interop is a suite of labs; type "phloem lab run interop", or name one of its labs, such as interop-1`,
		"lab check interop":             "interop is a suite",
		"lab down interop":              "interop is a suite",
		"lab exec interop rp true":      "interop is a suite",
		"lab run bidir --dataplane bpf": `"bpf" is not a data plane; did you mean "ebpf"?`,
	} {
		phloem(t, strings.Fields(line)...).exits(2).says(want)
	}
	phloem(t, "lab", "exec", "--help").exits(0).says("LAB NODE COMMAND...")
}

func TestBadFilesAreRefusedBeforeAnythingIsBuilt(t *testing.T) {
	lab := copyLab(t, "testdata/small", "")
	edit(t, lab, "r1.yml", "mode: bidir", "mode: bidr")
	edit(t, lab, "expect.yml", "from: h1", "from: h9")
	for _, command := range []string{"run", "up", "check"} {
		r := phloem(t, "lab", command, lab).exits(1).says(
			lab+`/r1.yml:7:32: groups[0].mode: "bidr" is not a mode; did you mean "bidir"?`+"\n",
			lab+`/expect.yml:7:18: steps[2].send.from: "h9" is not a host of this lab; use one of: h1, h2, h3`+"\n")
		if r.stdout.String() != "" {
			t.Errorf("work had begun: %s", r)
		}
	}
}
