package labs_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

// inGuest prepares scripts/in-guest, where that would have nothing to install.
func inGuest(t *testing.T, command ...string) *run {
	t.Helper()
	for _, tool := range []string{"linux.uml", "/usr/lib/frr/pimd", "/sbin/modprobe", "ip"} {
		testenv.NeedTool(t, tool)
	}
	script, err := filepath.Abs("../scripts/in-guest")
	if err != nil {
		t.Fatal(err)
	}
	r := prepare(t, command...)
	r.Path, r.Args[0], r.Dir, r.Env = script, script, t.TempDir(), append(os.Environ(), r.tag)
	return r
}

var guestFolder = regexp.MustCompile(`uml_dir=(\S+)`)

func TestTheGuestPassesEverythingThrough(t *testing.T) {
	t.Parallel()
	args := []string{"", "two  words", `'"$HOME\`, "a\nb", "*", "\xff"}
	outside := filepath.Join(t.TempDir(), "outside")
	r := inGuest(t, append([]string{"sh", "-c", `
		printf '[%s]' "$@"
		echo "$CI $PHLOEM_X $HOME" >/dev/stderr
		cat /proc/net/ip_mr_vif >here
		touch "$0"
		sleep 1000 &
		exit 7`, outside}, args...)...)
	r.Dir = filepath.Join(r.Dir, "a, b")
	if err := os.Mkdir(r.Dir, 0o755); err != nil {
		t.Fatal(err)
	}
	r.Env = append(r.Env, "CI=yes", "PHLOEM_X=x y")
	r.start().exits(7).leavesNothing()
	if r.stdout.String() != "["+strings.Join(args, "][")+"]" || r.stderr.String() != "yes x y "+os.Getenv("HOME")+"\n" {
		t.Errorf("standard output is %q, and standard error %q", &r.stdout, &r.stderr)
	}
	if text, err := os.ReadFile(filepath.Join(r.Dir, "here")); !strings.HasPrefix(string(text), "Interface") {
		t.Errorf("the guest's multicast interfaces did not reach the current folder: %q, %v", text, err)
	}
	if _, err := os.Stat(outside); err == nil {
		t.Error("the guest wrote outside the current folder")
	}
}

func TestAnInterruptedGuestLeavesNothing(t *testing.T) {
	t.Parallel()
	r := inGuest(t, "sh", "-c", "echo begun; sleep 1000")
	r.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	var folder string
	for _, line := range r.start().reaches("begun").processes() {
		if match := guestFolder.FindStringSubmatch(line); match != nil {
			folder = match[1]
		}
	}
	if _, err := os.Stat(folder); err != nil {
		t.Fatalf("no guest is among %v", r.processes())
	}
	if err := syscall.Kill(-r.Process.Pid, syscall.SIGINT); err != nil {
		t.Fatal(err)
	}
	r.exits(130).leavesNothing()
	if _, err := os.Stat(folder); err == nil {
		t.Errorf("%s is still there", folder)
	}
}
