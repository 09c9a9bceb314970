package deploy

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/namespace"
)

// Exec replaces this process with a command in a node's network namespace, so
// that signals and the exit status need no go-between. There "phloem" is this
// program, and talks to the node's router. On an FRR node the command sees the
// daemons' files, so vtysh reaches them. Exec returns only if it fails.
func Exec(lab, node string, ns namespace.Namespace, command []string) error {
	variables, _ := os.ReadFile(envPath(lab, node)) // most nodes have none
	for variable := range strings.SplitSeq(string(variables), "\x00") {
		if name, value, ok := strings.Cut(variable, "="); ok {
			_ = os.Setenv(name, value) // the topology's reader has checked both
		}
	}
	// Without a router the path leads nowhere, least of all to the machine's own.
	socket := filepath.Join(Record(lab), node+".sock")
	if router, err := ns.Router(); err == nil {
		socket = router.Socket()
	} else if !errors.Is(err, namespace.ErrNoRouter) {
		return err
	}
	self, err := os.Executable()
	if err := errors.Join(err, os.Setenv(control.SocketEnv, socket)); err != nil {
		return err
	}
	bin, ours := filepath.Join(Record(lab), "bin"), IsUp(lab)
	zebra, notFRR := ns.Find(frr.Zebra)
	return ns.Do(func() error {
		if notFRR == nil && command[0] != "phloem" {
			if err := zebra.JoinMounts(); err != nil {
				return err
			}
			if bin = frrBinDir; command[0] == frr.Shell {
				// A user's own build may look for the sockets elsewhere.
				command = slices.Insert(command, 1, "--vty_socket", frr.RunDir)
			}
		}
		if ours {
			if err := offerProgram(self, bin); err != nil {
				return err
			}
		}
		program := "/proc/self/exe"
		if command[0] != "phloem" {
			if program, err = exec.LookPath(command[0]); err != nil {
				return fmt.Errorf("cannot run %q: %w", command[0], errors.Unwrap(err))
			}
		}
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
func offerProgram(self, bin string) error {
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
