package deploy

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/labs/internal/namespace"
)

// Exec replaces this process with a command in a node's network namespace, so
// that signals and the exit status need no go-between. There "phloem" is this
// program, and talks to the node's router. Exec returns only if it fails.
func Exec(lab, node string, command []string) error {
	ns := namespace.Of(lab, node)
	// Without a router the path leads nowhere, least of all to the machine's own.
	socket := filepath.Join(Record(lab), node+".sock")
	if router, err := ns.Router(); err == nil {
		socket = router.Socket()
	} else if !errors.Is(err, namespace.ErrNoRouter) {
		return err
	}
	if err := errors.Join(os.Setenv(control.SocketEnv, socket), offerProgram(lab)); err != nil {
		return err
	}
	program := "/proc/self/exe"
	if command[0] != "phloem" {
		var err error
		if program, err = exec.LookPath(command[0]); err != nil {
			return fmt.Errorf("cannot run %q: %w", command[0], errors.Unwrap(err))
		}
	}
	return ns.Do(func() error {
		if err := privateMounts(); err != nil {
			return err
		}
		// /sys/class/net shows the namespace of whoever mounted it. Where it
		// cannot be mounted again, most commands work all the same.
		_ = unix.Mount("sysfs", "/sys", "sysfs", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")
		return fmt.Errorf("cannot run %q: %w", command[0], unix.Exec(program, command, os.Environ()))
	})
}

// offerProgram puts this program on PATH as phloem, for shells. The link is
// made anew each time because "go run" deletes its programs.
func offerProgram(lab string) error {
	if !IsUp(lab) {
		return nil
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	bin := filepath.Join(Record(lab), "bin")
	if err := os.MkdirAll(bin, 0o700); err != nil {
		return err
	}
	fresh := filepath.Join(bin, strconv.Itoa(os.Getpid()))
	if err := os.Symlink(self, fresh); err != nil {
		return err
	}
	if err := os.Rename(fresh, filepath.Join(bin, "phloem")); err != nil {
		return err
	}
	return os.Setenv("PATH", strings.TrimSuffix(bin+":"+os.Getenv("PATH"), ":"))
}
