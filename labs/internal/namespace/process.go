package namespace

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/control"
)

// A Process is one that was found in a namespace. It stays the same process
// even if the kernel gives its number to another.
type Process struct {
	handle    *os.Process
	namespace os.FileInfo
}

// Processes lists the processes in the namespace, the caller excepted.
func (n Namespace) Processes() ([]Process, error) {
	namespace, err := os.Stat(string(n))
	if err != nil {
		return nil, err
	}
	entries, err := os.ReadDir("/proc")
	if err != nil {
		return nil, err
	}
	var found []Process
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil || pid == os.Getpid() || !isIn(pid, namespace) {
			continue
		}
		handle, err := os.FindProcess(pid)
		if err != nil {
			return nil, err
		}
		if p := (Process{handle, namespace}); p.Running() {
			found = append(found, p)
		}
	}
	return found, nil
}

// ErrNoRouter means that a router's process is not among a namespace's.
var ErrNoRouter = errors.New("no router is running")

// Router finds the namespace's "phloem run".
func (n Namespace) Router() (Process, error) { return n.Find("phloem", "run") }

// Find returns a process of the program whose arguments begin as given.
func (n Namespace) Find(program string, args ...string) (Process, error) {
	processes, err := n.Processes()
	if err != nil {
		return Process{}, err
	}
	for _, p := range processes {
		if words := p.Command(); len(words) > len(args) && words[0] == program && slices.Equal(words[1:1+len(args)], args) {
			return p, nil
		}
	}
	return Process{}, ErrNoRouter
}

// Command returns the name of the process's program, without its folder, and then its arguments.
func (p Process) Command() []string {
	line, _ := os.ReadFile(p.path("cmdline")) // empty if it has just ended
	words := strings.Split(string(line), "\x00")
	words[0] = filepath.Base(words[0])
	return words
}

// isIn is false for a zombie, which has no namespaces.
func isIn(pid int, namespace os.FileInfo) bool {
	current, err := os.Stat(string(OfProcess(pid)))
	return err == nil && os.SameFile(current, namespace)
}

func (p Process) path(name string) string {
	return filepath.Join("/proc", strconv.Itoa(p.handle.Pid), name)
}

// ID is the process's number.
func (p Process) ID() int { return p.handle.Pid }

// Running reports whether the process is alive and still in its namespace.
func (p Process) Running() bool {
	return isIn(p.handle.Pid, p.namespace) && p.handle.Signal(syscall.Signal(0)) == nil
}

// Signal sends a signal, unless the process has ended.
func (p Process) Signal(signal syscall.Signal) error {
	if err := p.handle.Signal(signal); !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	return nil
}

// Socket is a router's control socket, as seen from outside its mounts.
func (p Process) Socket() string { return p.File(control.DefaultSocket) }

// File returns a path of the process's own, as seen from outside its mounts.
func (p Process) File(path string) string { return p.path("root" + path) }

// Program returns a path to the program that the process runs.
func (p Process) Program() string { return p.path("exe") }

// JoinMounts gives the calling thread the files that the process sees. The
// thread keeps its folder if that is among them.
func (p Process) JoinMounts() error {
	mounts, err := os.Open(p.path("ns/mnt"))
	if err != nil {
		return err
	}
	defer func() { _ = mounts.Close() }()
	dir, _ := unix.Getwd()
	if err := unix.Unshare(unix.CLONE_FS); err != nil {
		return err
	}
	if err := unix.Setns(int(mounts.Fd()), unix.CLONE_NEWNS); err != nil {
		return err
	}
	_ = unix.Chdir(dir)
	return nil
}
