// Package sandbox runs the program again as the first process of private
// mount, network and PID namespaces. When that process ends, however it ends,
// the kernel removes everything that it made.
package sandbox

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// marker is set in the sandbox's environment, to one of the two values.
const (
	marker   = "PHLOEM_LAB_SANDBOX"
	asRoot   = "root"
	rootless = "rootless"
)

// stopTimeout is how long an interrupted sandbox may take to finish its report.
const stopTimeout = 5 * time.Second

// ErrRefused means that the system does not let this user make a sandbox.
var ErrRefused = errors.New("this system does not let you make the namespaces that a lab needs")

// Inside reports whether this process is the one that Run started.
func Inside() bool { return os.Getpid() == 1 && os.Getenv(marker) != "" }

// Rootless reports whether the user who gave the command is not root.
func Rootless() bool {
	if Inside() {
		return os.Getenv(marker) == rootless
	}
	return os.Geteuid() != 0
}

// Run executes this program with the same arguments in a sandbox, and returns
// its exit status. Cancelling ctx sends it SIGTERM.
func Run(ctx context.Context, stdout io.Writer) (int, error) {
	// The link works even where the path does not, as when "go run" has put
	// the program in a folder that the sandbox hides.
	child := exec.CommandContext(ctx, "/proc/self/exe")
	child.Args = os.Args
	child.Stdout, child.Stderr = stdout, os.Stderr
	child.Cancel = func() error { return child.Process.Signal(syscall.SIGTERM) }
	child.WaitDelay = stopTimeout
	child.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWPID,
		Pdeathsig:  syscall.SIGKILL,
	}
	kind := asRoot
	if Rootless() {
		kind = rootless
		child.SysProcAttr.Cloneflags |= unix.CLONE_NEWUSER
		child.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		child.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	child.Env = append(os.Environ(), marker+"="+kind)

	// The parent-death signal comes when the starting thread ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := child.Start(); err != nil {
		return 0, refusal(err)
	}
	err := child.Wait()
	if child.ProcessState == nil || !child.ProcessState.Exited() {
		return 0, fmt.Errorf("the lab's process ended: %w", err)
	}
	return child.ProcessState.ExitCode(), nil
}

// MountFilesystems gives the sandbox a /proc that shows its own processes and an empty
// /run. What the program needs from the old /run it must have read by now.
func MountFilesystems() error {
	// A first process cannot die of SIGPIPE, so a reader that leaves early, as
	// head does, would otherwise look like a crash.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	if err := unix.Mount("", "/", "", unix.MS_PRIVATE|unix.MS_REC, ""); err != nil {
		return refusal(err)
	}
	const flags = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC
	if err := unix.Mount("proc", "/proc", "proc", flags, ""); err != nil {
		return refusal(err)
	}
	return refusal(unix.Mount("tmpfs", "/run", "tmpfs", flags, "mode=755"))
}

// refusal recognises the ways in which kernels and security modules say no.
// ENOSPC is a limit of zero namespaces, and EINVAL a kernel built without them.
func refusal(err error) error {
	for _, errno := range []unix.Errno{unix.EPERM, unix.EACCES, unix.ENOSPC, unix.EUSERS, unix.EINVAL} {
		if errors.Is(err, errno) {
			return fmt.Errorf("%w (%w)", ErrRefused, errno)
		}
	}
	return err
}
