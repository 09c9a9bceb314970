package rib_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"net/rpc"
	"net/rpc/jsonrpc"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/rib"
)

const nodeEnv = "PHLOEM_TEST_RIB_NODE"

func TestMain(m *testing.M) {
	if os.Getenv(nodeEnv) == "" {
		os.Exit(m.Run())
	}
	service := &Node{}
	if err := rpc.Register(service); err != nil {
		panic(err)
	}
	if err := service.followLinks(); err != nil {
		panic(err)
	}
	jsonrpc.ServeConn(pipes{os.Stdin, os.Stdout})
}

type pipes struct {
	io.Reader
	io.WriteCloser
}

// Node is a process with a RIB in a network namespace of its own. It stands in
// for the router, with every interface configured but lo and mgmt.
type Node struct {
	mu  sync.Mutex
	rib *rib.RIB
	// deaf makes it miss link events.
	deaf bool
}

func (n *Node) followLinks() error {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR)
	if err != nil {
		return err
	}
	go func() {
		for {
			_, _, _ = socket.Receive()
			n.mu.Lock()
			if n.rib != nil && !n.deaf {
				n.rib.SetInterfaces(interfaces())
			}
			n.mu.Unlock()
		}
	}()
	return nil
}

func interfaces() []rib.Interface {
	links, linkErr := netlink.LinkList()
	addresses, addrErr := netlink.AddrList(nil, netlink.FAMILY_ALL)
	if linkErr != nil || addrErr != nil {
		return interfaces() // A change interrupted the dump.
	}
	var all []rib.Interface
	for _, link := range links {
		a := link.Attrs()
		x := rib.Interface{
			Index: a.Index, Name: a.Name, Up: a.RawFlags&unix.IFF_LOWER_UP != 0,
			Loopback: a.Name == "lo", Configured: a.Name != "lo" && a.Name != "mgmt",
		}
		for _, address := range addresses {
			if address.LinkIndex != a.Index || address.Flags&unix.IFA_F_TENTATIVE != 0 {
				continue
			}
			x.Addresses = append(x.Addresses, netip.MustParsePrefix(address.IPNet.String()))
			if address.Peer != nil {
				x.Peers = append(x.Peers, netip.MustParsePrefix(address.Peer.String()))
			}
		}
		all = append(all, x)
	}
	return all
}

func (n *Node) current() *rib.RIB {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.rib
}

func (n *Node) Open(cfg rib.Config, _ *bool) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	cfg.Log = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug}))
	r, err := rib.Open(cfg, interfaces())
	if err == nil {
		n.rib = r
	}
	return err
}

func (n *Node) Reconfigure(cfg rib.Config, _ *bool) error { return n.current().Reconfigure(cfg) }

func (n *Node) Close(bool, *bool) error { return n.current().Close() }

func (n *Node) Deafen(deaf bool, _ *bool) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.deaf = deaf
	return nil
}

// IP runs lines of ip(8) commands.
func (n *Node) IP(script string, output *string) error { return runIP(script, output) }

func runIP(script string, output *string, options ...string) error {
	cmd := exec.Command("ip", append(options, "-N", "-o", "-batch", "-")...)
	cmd.Stdin = strings.NewReader(script + "\n")
	out, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	*output = string(out)
	return nil
}

// Lookup describes a route in one line.
func (n *Node) Lookup(addr netip.Addr, line *string) error {
	*line = describe(n.current().Lookup(addr), interfaces())
	return nil
}

func describe(r rib.Route, links []rib.Interface) string {
	if len(r.Paths) == 0 {
		return r.Reason
	}
	line := fmt.Sprintf("%s %s %d/%d", r.Prefix, r.Origin, r.Preference, r.Metric)
	for _, p := range r.Paths {
		if i := slices.IndexFunc(links, func(l rib.Interface) bool { return l.Index == p.Interface }); i >= 0 {
			line += " " + links[i].Name
		}
		if p.NextHop.IsValid() {
			line += ":" + p.NextHop.String()
		}
	}
	return line
}

func (n *Node) BGPRoute(addr netip.Addr, line *string) error {
	*line = fmt.Sprint(n.current().BGPRoute(addr))
	return nil
}

func (n *Node) Peers(_ bool, peers *[]status.Peer) (err error) {
	*peers, err = n.current().Peers(context.Background())
	return err
}

// A node is a test's handle on a Node.
type node struct {
	t      *testing.T
	name   string
	pid    int
	client *rpc.Client
}

// isolate reports whether the caller is the process that may make nodes.
func isolate(t *testing.T) bool {
	t.Helper()
	t.Parallel()
	testenv.NeedTool(t, "ip")
	return testenv.Isolate(t)
}

func newNode(t *testing.T, name string) *node {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), nodeEnv+"=1", "GORACE=atexit_sleep_ms=0")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	var log bytes.Buffer
	cmd.Stderr = &log
	in, err := cmd.StdinPipe()
	must(t, err)
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	n := &node{t, name, cmd.Process.Pid, jsonrpc.NewClient(pipes{out, in})}
	t.Cleanup(func() {
		_ = n.client.Close()
		if err := cmd.Wait(); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		if t.Failed() {
			t.Logf("the log of %s:\n%s", name, log.Bytes()[max(0, log.Len()-8000):])
		}
	})
	n.ip("link set lo up")
	return n
}

func (n *node) try(method string, argument, reply any) error {
	return n.client.Call("Node."+method, argument, reply)
}

func (n *node) call(method string, argument, reply any) {
	n.t.Helper()
	if err := n.try(method, argument, reply); err != nil {
		n.t.Fatalf("%s: %s(%v): %v", n.name, method, argument, err)
	}
}

func (n *node) open(cfg rib.Config) { n.t.Helper(); n.call("Open", cfg, nil) }
func (n *node) close()              { n.t.Helper(); n.call("Close", true, nil) }

func (n *node) ip(lines ...string) (output string) {
	n.t.Helper()
	n.call("IP", strings.Join(lines, "\n"), &output)
	return output
}

// connect joins two nodes by a link that each names after the other. Its ends
// get different indexes, or Linux would report a lost carrier up to a second late.
func connect(a *node, addressA string, b *node, addressB string) {
	a.t.Helper()
	a.ip(fmt.Sprintf("link add name %s index %d type veth peer name %s index %d netns %d", b.name, 100+b.pid, a.name, 100+a.pid, b.pid))
	a.ip("address add "+addressA+" dev "+b.name, "link set dev "+b.name+" up")
	b.ip("address add "+addressB+" dev "+a.name, "link set dev "+a.name+" up")
}

// addStub gives a node a link that leads nowhere. Its far end is NAME-end.
func (n *node) addStub(name, address string) {
	n.t.Helper()
	n.ip("link add name "+name+" type veth peer name "+name+"-end", "link set dev "+name+"-end up",
		"link set dev "+name+" up", "address add "+address+" dev "+name)
}
