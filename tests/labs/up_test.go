package labs_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

// up starts a lab, and takes it down again however the test ends.
func up(t *testing.T, lab string, flags ...string) *run {
	t.Helper()
	t.Cleanup(func() {
		if out, err := exec.Command(binary(t), "lab", "down", lab).CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, out)
		}
	})
	return phloem(t, append([]string{"lab", "up", lab}, flags...)...).exits(0)
}

// shell runs a script on a node, with the test's own PATH.
func shell(t *testing.T, lab, node, script string) *run {
	t.Helper()
	r := prepare(t, "lab", "exec", lab, node, testenv.NeedTool(t, "sh"), "-c", script)
	r.Env = append(r.Env, "PATH="+os.Getenv("PATH"))
	return r.start()
}

func noLabIsLeft(t *testing.T, want ...string) {
	t.Helper()
	namespaces, _ := filepath.Glob("/run/netns/*")
	records, _ := filepath.Glob("/run/phloem*")
	if got := slices.Concat(namespaces, records); !slices.Equal(got, want) {
		t.Errorf("/run holds %v, want %v", got, want)
	}
}

func TestUpCheckExecDown(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	phloem(t, "lab", "check", "bidir").exits(1).says(`lab bidir is not up; start it with "phloem lab up bidir"`)
	phloem(t, "lab", "exec", "bidir", "r1", "true").exits(1).says("lab bidir is not up")

	lab := up(t, "bidir").says("Lab bidir is up (data plane ebpf)")
	lab.notePrograms()
	phloem(t, "lab", "up", "bidir").exits(1).says("lab bidir is already up")

	beside := phloem(t, "lab", "run", "bidir")
	phloem(t, "lab", "check", "bidir").exits(0).says("PASS bidir")
	beside.exits(0)
	if again := phloem(t, "lab", "check", "bidir", "--json").exits(0).report(); !again.Passed || len(again.Notes) > 0 {
		t.Errorf("the second check gave %+v", again)
	}

	phloem(t, "lab", "exec", "bidir", "r1", "phloem", "show", "routes").exits(0).says("239.0.0.0/8")
	phloem(t, "lab", "exec", "bidir", "r4", "--", "phloem", "show", "--json", "interfaces").exits(0).says(`"10.4.1.1/24"`)
	shell(t, "bidir", "r5", "phloem show interfaces; exit 7").exits(7).says("10.5.0.1/24")
	shell(t, "bidir", "h1", "cd /sys/class/net && echo is eth* lo; cat eth1/mtu").exits(0).says("is eth1 lo\n9500\n")
	phloem(t, "lab", "exec", "bidir", "h1", "phloem", "show", "routes").exits(1).says("no router listens")
	phloem(t, "lab", "exec", "bidir", "h1", "absent").exits(1).says(`cannot run "absent"`)
	phloem(t, "lab", "exec", "bidir", "../r1", "true").exits(2).says(`lab bidir has no node "../r1"; use one of: h1, `)

	phloem(t, "lab", "down", "bidir").exits(0).says("Lab bidir is down.")
	lab.leavesNothing()
	noLabIsLeft(t)
	phloem(t, "lab", "down", "bidir").exits(0).says("is down already")
}

func TestDownEndsOnlyWhatIsInTheLab(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	first, second := copyLab(t, "testdata/small", ""), copyLab(t, "testdata/small", "")
	// The namespaces of this lab all start with the names of the other's.
	edit(t, second, "small.clab.yml", "name: small", "name: small-h1")
	up(t, first, "--dataplane", "userspace").says("(data plane userspace)")
	up(t, second)
	shell(t, "small", "h1", "cat /proc/sys/net/ipv4/ip_default_ttl").exits(0).says("77\n")
	shell(t, "small", "h3", "cat /sys/class/net/eth1/mtu").exits(0).says("1400\n")
	stubborn := shell(t, first, "h1", `trap "" TERM; echo ready; exec sleep 300`).reaches("ready")
	bystander := shell(t, second, "h1", "echo ready; exec sleep 300").reaches("ready")

	// The name is enough, whatever has become of the files.
	edit(t, first, "small.clab.yml", "h3:", "h3: [")
	phloem(t, "lab", "down", "small").exits(0)
	edit(t, first, "small.clab.yml", "h3: [", "h3:")
	stubborn.exits(-1)
	phloem(t, "lab", "check", second).exits(0)
	if bystander.ended() {
		t.Errorf("a process in another lab was ended: %s", bystander)
	}
	phloem(t, "lab", "down", second).exits(0)
	bystander.exits(-1)
	noLabIsLeft(t)
}

func TestUpLeavesANamespaceThatIsNotItsOwn(t *testing.T) {
	if !onOwnMachine(t) {
		return
	}
	const foreign = "/run/netns/clab-bidir-r3"
	if err := errors.Join(os.Mkdir("/run/netns", 0o755), os.Symlink("/proc/self/ns/net", foreign)); err != nil {
		t.Fatal(err)
	}
	phloem(t, "lab", "up", "bidir").exits(1).says(foreign + " exists already")
	phloem(t, "lab", "down", "bidir").exits(0)
	noLabIsLeft(t, foreign)
}

func TestACheckThatCannotBeRepeatedSaysSo(t *testing.T) {
	if !onOwnMachine(t) {
		return
	}
	lab := copyLab(t, "testdata/small", joined+"  - kill: r1")
	up(t, lab)
	phloem(t, "lab", "check", lab, "--json").exits(0).says("This check cannot be repeated, because no step undoes these: Kill r1.")
	phloem(t, "lab", "check", lab).exits(1).says("router r1 is not running: an earlier check ended it", "phloem lab down "+lab)
}

func TestTwoChecksDoNotShareALab(t *testing.T) {
	if !onOwnMachine(t) {
		return
	}
	lab := copyLab(t, "testdata/small", joined+"  - {wait: {neighbors: {count: 1}}, timeout: 1m}")
	up(t, lab)
	first := phloem(t, "lab", "check", lab).reaches("Join")
	phloem(t, "lab", "check", lab).exits(1).says("another check of lab small is running")
	if err := first.Process.Signal(syscall.SIGINT); err != nil {
		t.Fatal(err)
	}
	first.exits(1).says("INTERRUPTED small")
}

// containerlab names a namespace by a link to one of the container's processes,
// and leaves no other record.
func TestCheckAndExecNeedOnlyTheNamespacesNames(t *testing.T) {
	if !onOwnMachine(t) {
		return
	}
	lab := copyLab(t, "testdata/small", "")
	started := up(t, lab)
	for _, node := range []string{"r1", "h1", "h2", "h3"} {
		holder := shell(t, lab, node, "echo ready; exec sleep 300").reaches("ready")
		path := "/run/netns/clab-small-" + node
		link := fmt.Sprintf("/proc/%d/ns/net", holder.Process.Pid)
		if err := errors.Join(syscall.Unmount(path, syscall.MNT_DETACH), os.Remove(path), os.Symlink(link, path)); err != nil {
			t.Fatal(err)
		}
	}
	t.Cleanup(func() {
		for pid := range started.processes() {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	})
	if err := os.RemoveAll("/run/phloem-lab-small"); err != nil {
		t.Fatal(err)
	}
	phloem(t, "lab", "down", lab).exits(0).says(`was not started by "phloem lab up"`)
	phloem(t, "lab", "check", lab).exits(0).says("PASS small")
	phloem(t, "lab", "exec", lab, "r1", "phloem", "show", "df").exits(0).says("10.255.0.1")
}
