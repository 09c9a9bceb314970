package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

const (
	groupRange  = "239.0.0.0/8"
	groupRange6 = "ff05::/16"
	firstAS     = 65000
)

func (n *network) groups() string {
	if n.ipv6 {
		return groupRange6
	}
	return groupRange
}

func (r *node) loopback() netip.Addr {
	if r.ipv6 {
		return netip.MustParseAddr(fmt.Sprint("2001:db8:ff::", r.number))
	}
	return netip.AddrFrom4([4]byte{10, 255, 0, byte(r.number)})
}

// rpAddress is on a link for pimd, which does not run on the loopback.
func (n *network) rpAddress() netip.Addr {
	if n.software == topology.Pimd {
		return n.rp.ports[0].address.Addr()
	}
	return n.rp.loopback()
}

type route struct {
	to   netip.Prefix
	via  netip.Addr
	hops int
}

// routes gives the shortest paths to all that a router has no link to.
func (r *node) routes() (routes []route) {
	known := map[netip.Prefix]bool{}
	best := map[*node]route{r: {}}
	for queue := []*node{r}; len(queue) > 0 && !r.bgp; queue = queue[1:] {
		at := queue[0]
		prefixes := []netip.Prefix{netip.PrefixFrom(at.loopback(), at.loopback().BitLen())}
		for _, p := range at.ports {
			prefixes = append(prefixes, p.address.Masked())
		}
		for _, prefix := range prefixes {
			if path := best[at]; !known[prefix] && at != r {
				routes = append(routes, route{prefix, path.via, path.hops})
			}
			known[prefix] = true
		}
		for _, p := range at.ports {
			if _, seen := best[p.far.node]; !seen && (p.far.node.IsRouter() || p.far.node == r.rp) {
				best[p.far.node] = route{via: cmp.Or(best[at].via, p.far.address.Addr()), hops: best[at].hops + 1}
				queue = append(queue, p.far.node)
			}
		}
	}
	return routes
}

// peers lists the far ends of a router's BGP sessions.
func (r *node) peers() (peers []*port) {
	for _, p := range r.ports {
		if r.bgp && (p.far.node.IsRouter() || p.far.node.bgpPeer) {
			peers = append(peers, p.far)
		}
	}
	return peers
}

func (r *node) configure() {
	var text strings.Builder
	write := func(format string, args ...any) { fmt.Fprintf(&text, format+"\n", args...) }
	switch r.Software {
	case topology.Phloem:
		r.configurePhloem(write)
	case topology.FRR:
		r.configureFRR(write)
	case topology.Pimd:
		write("rp-address %s %s\nspt-threshold infinity", r.rpAddress(), groupRange)
	}
	if r.IsRouter() && !r.IsPhloem() {
		r.Sysctls = append(r.Sysctls, ipcmd.Sysctl{Key: map[bool]string{false: "net.ipv4.ip_forward", true: "net.ipv6.conf.all.forwarding"}[r.ipv6], Value: "1"})
		for _, path := range r.routes() {
			r.exec("ip route add %s via %s metric %d", path.to, path.via, path.hops)
		}
	}
	if r.Config, r.ConfigName = []byte(text.String()), r.Name; r.IsFRR() {
		r.FRR = frr.NewConfig(r.Name, r.Config)
	}
}

func (r *node) configurePhloem(write func(string, ...any)) {
	write("dataplane: %s\ngroups: [{range: %q, mode: %s, rp: %q}]", r.dataplane, r.groups(), r.mode, r.rpAddress())
	if r.limits != "" {
		write("limits: {%s}", r.limits)
	}
	if r.neverSwitch {
		write("sparse: {spt-switch: never}")
	}
	write("interfaces:\n  lo: {address: \"%s/%d\"}", r.loopback(), r.loopback().BitLen())
	for _, p := range r.ports {
		write("  %s: {address: %q%s}", p.device, p.address, r.settings)
	}
	write("routes:")
	for _, path := range r.routes() {
		write("  - {prefix: %q, via: %q, metric: %d}", path.to, path.via, path.hops)
	}
	if r.bgp {
		write("bgp:\n  as: %d\n  neighbors:", firstAS+r.number)
	}
	for _, p := range r.peers() {
		write("    - {address: %s, as: %d}", p.address.Addr(), firstAS+p.node.number)
	}
}

func (r *node) configureFRR(write func(string, ...any)) {
	ip, membership := "ip", "igmp"
	if r.ipv6 {
		ip, membership = "ipv6", "mld"
	}
	// As RP and first hop, pim6d would go on registering each packet with itself. So IPv6's members name their source.
	if write("frr defaults datacenter"); !r.ipv6 {
		write("ip pim rp %s %s", r.rpAddress(), r.groups())
	}
	write("interface lo\n %[1]s address %[2]s/%[3]d\n %[1]s pim", ip, r.loopback(), r.loopback().BitLen())
	for _, p := range r.ports {
		if write("interface %s\n %s pim", p.device, ip); !slices.Contains(r.trunks(), p) {
			write(" %s %s", ip, membership)
		}
	}
	if !r.bgp {
		return
	}
	// A pimd that has the guest's one CPU for seconds must not cost the sessions.
	write("router bgp %d\n timers bgp 30 90", firstAS+r.number)
	for _, p := range r.peers() {
		write(" neighbor %[1]s remote-as %[2]d\n neighbor %[1]s timers connect 1", p.address.Addr(), firstAS+p.node.number)
	}
	write(" address-family ipv4 unicast\n  redistribute connected")
}
