package main

import (
	"fmt"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
	"github.com/phloem-router/phloem/labs/internal/namespace"
	labreport "github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A network is a lab that is described in code. Link number N is 10.N.0.0/16, with the
// address .1 at its first end and .2 at its second. In IPv6 it is 2001:db8:N::/64.
type network struct {
	s        *session
	name     string
	software topology.Software
	nodes    []*node
	links    []topology.Link

	// These go into the routers' configurations, for 239.0.0.0/8 or ff05::/16.
	ipv6        bool
	rp          *node
	mode        string
	bgp         bool
	neverSwitch bool
	dataplane   string
	settings    string // of each Phloem interface, after a comma
	limits      string
}

type node struct {
	topology.Node
	*network
	number int
	ports  []*port
	// bgpPeer makes a host a BGP neighbour of its router.
	bgpPeer bool
}

// A port is a node's end of a link.
type port struct {
	node    *node
	device  string
	address netip.Prefix
	far     *port
}

func (s *session) network(software topology.Software) *network {
	s.networks++
	return &network{s: s, name: fmt.Sprint(s.name, s.networks), software: software, mode: "bidir", dataplane: "ebpf"}
}

func (n *network) add(kind string, software topology.Software) *node {
	number := len(n.nodes) + 1
	added := &node{network: n, number: number}
	added.Name, added.Software, added.Program = fmt.Sprint(kind, number), software, n.s.phloem
	// A host would otherwise solicit routers and probe its addresses during a trial.
	if n.ipv6 {
		added.Sysctls = []ipcmd.Sysctl{{Key: "net.ipv6.conf.default.accept_dad", Value: "0"}, {Key: "net.ipv6.conf.default.router_solicitations", Value: "0"}}
	} else if n.s.hasSysctl("net/ipv6") {
		added.Sysctls = []ipcmd.Sysctl{{Key: "net.ipv6.conf.default.disable_ipv6", Value: "1"}}
	}
	n.nodes = append(n.nodes, added)
	return added
}

// router adds one with links to others. The first is the RP.
func (n *network) router(neighbors ...*node) *node {
	r := n.add("r", n.software)
	for _, other := range neighbors {
		n.connect(other, r)
	}
	if n.rp == nil {
		n.rp = r
	}
	return r
}

func (n *network) host(r *node) *node {
	h := n.add("h", "")
	n.connect(r, h)
	h.exec("ip route add default via %s", h.ports[0].far.address.Addr())
	return h
}

// line makes routers in a row, with a host at each end.
func (n *network) line(routers int) (from, to *node) {
	last := n.router()
	for range routers - 1 {
		last = n.router(last)
	}
	return n.host(n.rp), n.host(last)
}

func (n *network) connect(a, b *node) {
	n.links = append(n.links, topology.Link{MTU: 1500})
	var ends [2]*port
	for side, each := range []*node{a, b} {
		address := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(len(n.links)), 0, byte(side + 1)}), 16)
		if n.ipv6 {
			address = netip.MustParsePrefix(fmt.Sprintf("2001:db8:%d::%d/64", len(n.links), side+1))
		}
		p := &port{node: each, device: fmt.Sprint("eth", len(each.ports)+1), address: address}
		ends[side], each.ports = p, append(each.ports, p)
		n.links[len(n.links)-1].Ends[side] = topology.Endpoint{Node: each.Name, Interface: p.device}
		each.exec("ip address add %s dev %s", address, p.device)
	}
	ends[0].far, ends[1].far = ends[1], ends[0]
}

func (n *network) routers() []*node {
	return slices.DeleteFunc(slices.Clone(n.nodes), func(each *node) bool { return !each.IsRouter() })
}

// start builds the network, and waits for its neighbours and sessions.
func (n *network) start() {
	t := &topology.Topology{Name: n.name, Links: n.links}
	for _, each := range n.nodes {
		each.configure()
		t.Nodes = append(t.Nodes, &each.Node)
	}
	n.s.must(deploy.Up(n.s.ctx, t, ""))
	n.s.later(func() {
		for _, r := range n.routers() {
			if n.s.failure != nil && len(n.routers()) < 10 {
				fmt.Fprintln(os.Stderr, labreport.Excerpt(r.Name, deploy.LogTail(n.name, r.Name)))
			}
		}
		_ = deploy.Discard(n.name) // or else the sandbox's end does it
	})
	for _, r := range n.routers() {
		n.s.await("the neighbours of "+r.Name, r.isAdjacent)
		if r.IsFRR() {
			version, err := r.frr().Version(n.s.ctx, frr.PIMOf(n.rpAddress()))
			n.s.must(err)
			n.s.frr = version
		}
	}
}

func (r *node) isAdjacent() bool {
	trunks := len(r.trunks())
	if trunks == 0 {
		return true
	}
	if len(r.show(status.Neighbors).Neighbors) < trunks {
		return false
	}
	return !r.bgp || len(slices.DeleteFunc(r.show(status.BGP).BGP, func(p status.Peer) bool { return p.State != "established" })) >= trunks
}

// trunks lists the ports that lead to routers.
func (r *node) trunks() []*port {
	return slices.DeleteFunc(slices.Clone(r.ports), func(p *port) bool { return !p.far.node.IsRouter() })
}

// exec adds a command to those that set the node up.
func (r *node) exec(format string, args ...any) {
	c, err := ipcmd.Parse(fmt.Sprintf(format, args...))
	r.s.must(err)
	r.Exec = append(r.Exec, topology.Exec{Command: c})
}

func (r *node) namespace() namespace.Namespace { return namespace.Of(r.name, r.Name) }

// do calls f in a running node, where its sockets stay.
func (r *node) do(f func() error) { r.s.must(r.namespace().Do(f)) }

// netlink returns a connection that lasts as long as the scope.
func (r *node) netlink() (h *netlink.Handle) {
	r.do(func() (err error) { h, err = netlink.NewHandle(unix.NETLINK_ROUTE); return err })
	r.s.later(h.Close)
	return h
}

func (p *port) link() netlink.Link {
	var link netlink.Link
	p.node.do(func() (err error) { link, err = netlink.LinkByName(p.device); return err })
	return link
}

// received counts the frames that have come in by a port, and their bytes.
func (p *port) received() (frames, bytes uint64) {
	counts := p.link().Attrs().Statistics
	return counts.RxPackets, counts.RxBytes
}

// counter returns a quicker way to count the frames.
func (p *port) counter() func() uint64 {
	links, index := p.node.netlink(), p.link().Attrs().Index
	return func() uint64 {
		link, err := links.LinkByIndex(index)
		p.node.s.must(err)
		return link.Attrs().Statistics.RxPackets
	}
}

func (s *session) hasSysctl(path string) bool {
	_, err := os.Stat("/proc/sys/" + path)
	return err == nil
}
