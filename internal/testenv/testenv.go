// Package testenv gives tests what they need from the machine, or skips them.
package testenv

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

// Missing skips a test that cannot run here. Under CI=true it fails the test
// instead, so that a green run means that everything ran.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// NeedRoot lets the test go on only as root.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		Missing(t, "needs root to make network namespaces and load eBPF")
	}
}

// NeedTool returns the path of a program that the test cannot do without.
func NeedTool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, "needs %s, which scripts/test installs", name)
	}
	return path
}

const isolatedEnv = "PHLOEM_TEST_ISOLATED"

// Isolate runs a top-level test again, alone, in a process with an empty
// network namespace and private mounts, and reports whether the caller is that
// process:
//
//	if !testenv.Isolate(t) {
//		return
//	}
//
// A whole process is needed because a namespace entered by one thread does not
// cover the goroutines that the code under test starts.
func Isolate(t *testing.T) bool {
	t.Helper()
	if os.Getenv(isolatedEnv) == t.Name() {
		return true
	}
	NeedRoot(t)
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	child := exec.CommandContext(t.Context(), self, "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=5m")
	// The race detector would otherwise sleep for a second before each process ends.
	child.Env = append(os.Environ(), isolatedEnv+"="+t.Name(), "GORACE=atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	child.SysProcAttr = &syscall.SysProcAttr{
		Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS,
		Pdeathsig:    syscall.SIGKILL,
	}
	out, err := child.CombinedOutput()
	switch text := string(out); {
	case err != nil:
		t.Fatalf("in its own namespace: %v\n%s", err, text)
	case strings.Contains(text, "--- SKIP: "+t.Name()+" "):
		t.Skip(text)
	case !strings.Contains(text, "--- PASS: "+t.Name()+" "):
		t.Fatalf("did not run in its own namespace:\n%s", text)
	default:
		t.Log(text)
	}
	return false
}
