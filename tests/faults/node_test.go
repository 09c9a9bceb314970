// Package faults_test puts real routers through crashes, reloads, floods and odd
// networks, and judges them by what ordinary sockets receive.
//
// Every node is a network namespace without a name, held by one thread of the test
// binary. When that thread ends, so do the node's processes and links.
package faults_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/testenv"
)

const (
	// patience bounds a wait for something that must happen.
	patience = 45 * time.Second
	glance   = 20 * time.Millisecond
)

var (
	phloem string
	addr   = netip.MustParseAddr
)

// The main thread cannot end, so it must never become a node's.
func init() { runtime.LockOSThread() }

// binaryEnv names a build of the router, for tests that run again in the guest, where building is slow.
const binaryEnv = "PHLOEM_TEST_BINARY"

func TestMain(m *testing.M) {
	if phloem = os.Getenv(binaryEnv); phloem != "" {
		m.Run()
		return
	}
	dir, err := os.MkdirTemp("", "phloem")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	phloem = filepath.Join(dir, "phloem")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", phloem, "../../cmd/phloem").CombinedOutput(); err != nil {
		log.Panicf("%v\n%s", err, out)
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// await polls until a condition holds, and returns how long that took.
func await(t *testing.T, what string, holds func() bool) time.Duration {
	t.Helper()
	began := time.Now()
	for ; !holds(); time.Sleep(glance) {
		if time.Since(began) > patience {
			t.Fatalf("waited in vain for %s", what)
		}
	}
	return time.Since(began)
}

// measured logs a figure for the manual. No test asserts one.
func measured(t *testing.T, what string, d time.Duration) {
	t.Helper()
	t.Logf("measured: %s: %d ms", what, d.Milliseconds())
}

type node struct {
	t      *testing.T
	name   string
	thread int
	jobs   chan func()
}

func newNode(t *testing.T, name string) *node {
	t.Helper()
	testenv.NeedRoot(t)
	testenv.NeedTool(t, "ip")
	n := &node{t: t, name: name, jobs: make(chan func())}
	made := make(chan error)
	go func() {
		runtime.LockOSThread()
		n.thread = unix.Gettid()
		made <- unix.Unshare(unix.CLONE_NEWNET)
		for job := range n.jobs {
			job()
		}
	}()
	t.Cleanup(func() { close(n.jobs) })
	must(t, <-made)
	n.ip("link set lo up")
	n.do(func() error { // so that IPv6 addresses can be used at once, if the kernel has any
		_ = os.WriteFile(ipv6Sysctls+"default/accept_dad", []byte("0"), 0)
		return nil
	})
	return n
}

// do calls f in the node. The sockets and processes that it makes stay there.
func (n *node) do(f func() error) {
	n.t.Helper()
	result := make(chan error)
	n.jobs <- func() { result <- f() }
	if err := <-result; err != nil {
		n.t.Fatalf("%s: %v", n.name, err)
	}
}

// try runs a command to its end.
func (n *node) try(input string, command ...string) (output string, err error) {
	n.t.Helper()
	ctx, cancel := context.WithTimeout(n.t.Context(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Stdin = strings.NewReader(input)
	var out []byte
	n.do(func() error { out, err = cmd.CombinedOutput(); return nil })
	return string(out), err
}

func (n *node) run(input string, command ...string) string {
	n.t.Helper()
	out, err := n.try(input, command...)
	if err != nil {
		n.t.Fatalf("%s: %v %.200q: %v\n%s", n.name, command, input, err, out)
	}
	return out
}

// ip runs lines of ip(8) commands.
func (n *node) ip(lines ...string) string {
	n.t.Helper()
	return n.run(strings.Join(lines, "\n")+"\n", "ip", "-batch", "-")
}

func (n *node) sysctl(name, value string) {
	n.t.Helper()
	n.do(func() error { return os.WriteFile("/proc/sys/net/ipv4/"+name, []byte(value), 0) })
}

func (n *node) index(name string) (index int) {
	n.t.Helper()
	n.do(func() error {
		i, err := net.InterfaceByName(name)
		if err == nil {
			index = i.Index
		}
		return err
	})
	return index
}

// lastIndex gives the ends of a link different indexes, or Linux would report a lost
// carrier up to a second late.
var lastIndex atomic.Int64

// veth is the command by which a node makes a link to another.
func veth(name string, peer *node, peerName string) string {
	index := 1000 + lastIndex.Add(2)
	return fmt.Sprintf("link add name %s index %d up type veth peer name %s index %d netns %d", name, index, peerName, index+1, peer.thread)
}

// connect joins two nodes by a link that each names after the other.
func connect(a, b *node) {
	a.t.Helper()
	a.ip(veth(b.name, b, a.name))
	b.ip("link set dev " + a.name + " up")
}
