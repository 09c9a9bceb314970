// Package topology reads containerlab's format. It takes any lab's nodes and links, and
// tells what the runner must start in place of each node, or why it cannot.
package topology

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"

	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
	"github.com/phloem-router/phloem/labs/internal/namespace"
)

// A Topology is a lab's nodes and links, in the order of its file.
type Topology struct {
	Name  string
	Nodes []*Node
	Links []Link
	Stubs []Stub
	// Prefix is what containerlab puts before a node's name to name its container.
	Prefix string
	// Gateway is the machine's address on the management network.
	Gateway netip.Prefix
	// Folder, if set, is the absolute path of the lab's. Its Phloem routers then read their files there, and not a copy.
	Folder string
	// Notes tells where the runner's lab differs from containerlab's in a way that may matter.
	Notes []string
}

// Software is a routing program, by the name that people know.
type Software string

// A router routes multicast with one of these. Pimd is troglobit's, and not the daemon of FRR.
const (
	Phloem Software = "Phloem"
	FRR    Software = "FRR"
	Pimd   Software = "pimd"
)

// A Node is a router, a host or a switch.
type Node struct {
	Name string
	// Kind is containerlab's, and Image is without its registry and tag.
	Kind, Image string
	// Software is what a router runs, and empty for any other node or a vendor's router.
	Software Software
	// Opaque is true of a router that is never asked, and is judged by its packets alone.
	Opaque bool
	// Config is that of Phloem or pimd, and ConfigName its file's name. That of pimd is plain
	// UTF-8 with Unix line ends, however it was saved.
	Config     []byte
	ConfigName string
	// ConfigFile is its path within the lab's folder.
	ConfigFile string
	// FRR is set for a node that runs FRR, whether alone or beside Phloem.
	FRR *frr.Config
	// Program is the path of a Phloem router's, or empty for the running one.
	Program string
	Sysctls []ipcmd.Sysctl
	Exec    []Exec
	// Env has an item NAME=VALUE for each variable.
	Env []string
	// Interfaces holds lo, the node's ends of links, its management interface, and those that
	// its commands make.
	Interfaces []string
	// MACs has those that links give, by interface. IPv6 makes its link-local address from the one that an interface is made with.
	MACs map[string]net.HardwareAddr
	// Management is the address of ManagementInterface, if the node has that.
	Management netip.Prefix
	// Within names the node whose namespace holds this one, a bridge.
	Within string

	// Namespace is set only for a running lab that containerlab has built.
	Namespace namespace.Namespace
	// Found holds the addresses that a running host has, which its file may not give.
	Found []Address
}

// An Address is that of an interface.
type Address struct {
	Device string
	netip.Prefix
}

// ManagementInterface is the name that Docker gives to a container's first interface.
const ManagementInterface = "eth0"

// An Exec is a command that sets a node up.
type Exec struct {
	ipcmd.Command
	// Place is the file and line that hold it.
	Place string
}

// A Link is a veth pair.
type Link struct {
	Ends [2]Endpoint
	MTU  int
}

// A Stub is a link with one end in the lab.
type Stub struct {
	End Endpoint
	// Type is containerlab's, such as "host". Far is the interface or address at the other end.
	Type, Far string
	MTU       int
}

// An Endpoint is one interface of one node.
type Endpoint struct{ Node, Interface string }

// String returns NODE:INTERFACE.
func (e Endpoint) String() string { return e.Node + ":" + e.Interface }

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.|-]{0,62}$`)

// ValidName reports whether a lab or node may be called so. Such a name is safe
// in a path and on a terminal.
func ValidName(name string) bool { return validName.MatchString(name) }

// Node returns the node of that name, or nil.
func (t *Topology) Node(name string) *Node {
	if i := slices.IndexFunc(t.Nodes, func(n *Node) bool { return n.Name == name }); i >= 0 {
		return t.Nodes[i]
	}
	return nil
}

// Names lists the nodes for which keep is true.
func (t *Topology) Names(keep func(*Node) bool) []string {
	var names []string
	for _, n := range t.Nodes {
		if keep(n) {
			names = append(names, n.Name)
		}
	}
	return names
}

// Namespace returns that of a node.
func (t *Topology) Namespace(node string) namespace.Namespace {
	switch n := t.Node(node); {
	case n.Within != "":
		return t.Namespace(n.Within)
	case n.Namespace != "":
		return n.Namespace
	}
	return namespace.Of(t.Name, node)
}

// IsRouter reports whether the node is one, of any software.
func (n *Node) IsRouter() bool { return n.Software != "" || n.Opaque }

// Runs says what routes multicast on a router, or as much as is known of that.
func (n *Node) Runs() string {
	if n.Answers() {
		return string(n.Software)
	}
	if n.Kind == "linux" && n.Image != "" {
		return n.Image
	}
	return n.Kind
}

// Answers reports whether the node is a router that can be asked for its state.
func (n *Node) Answers() bool { return n.Software != "" && !n.Opaque }

// IsPhloem reports whether Phloem answers for the node.
func (n *Node) IsPhloem() bool { return n.Answers() && n.Software == Phloem }

// IsFRR reports whether FRR answers for the node.
func (n *Node) IsFRR() bool { return n.Answers() && n.Software == FRR }

// IsPimd reports whether troglobit's pimd answers for the node.
func (n *Node) IsPimd() bool { return n.Answers() && n.Software == Pimd }

// IsBridge reports whether the node is a bridge that containerlab runs no container for.
func (n *Node) IsBridge() bool { return n.Kind == "bridge" || n.Kind == "ovs-bridge" }

// IsMachine reports whether containerlab leaves the node in the machine's own network namespace.
func (n *Node) IsMachine() bool { return n.Kind == machineKind || n.IsBridge() && n.Within == "" }

// CouldBeHost reports whether the node is a host, or would be one with an address. A node that
// is given none and makes a bridge is a switch.
func (n *Node) CouldBeHost() bool {
	return !n.IsRouter() && !n.IsBridge() && !n.IsMachine() &&
		(len(n.Addresses()) > 0 || !slices.ContainsFunc(n.Exec, func(e Exec) bool { return e.Master != "" }))
}

// IsHost reports whether the node is one that has an address.
func (n *Node) IsHost() bool { return n.CouldBeHost() && len(n.Addresses()) > 0 }

// TakesTraffic reports whether the node can send and receive test traffic: a host, or a router whose commands give it an address.
func (n *Node) TakesTraffic() bool { return (n.CouldBeHost() || n.Answers()) && len(n.Addresses()) > 0 }

// IsLabInterface is false of lo and of the management interface, by which packets could leave the lab.
func (n *Node) IsLabInterface(device string) bool {
	return device != "lo" && (device != ManagementInterface || !n.Management.IsValid())
}

// Addresses lists those that the node has on interfaces of the lab, or a router on lo: the file's, and then those that were Found.
func (n *Node) Addresses() (all []Address) {
	for _, c := range n.Exec {
		if c.Verb == ipcmd.AddAddress && (n.IsLabInterface(c.Device) || n.IsRouter() && c.Device == "lo") {
			all = append(all, Address{c.Device, c.Prefix})
		}
	}
	return append(all, n.Found...)
}

// Attachment returns where a host sends to a group and receives from it: its first address of that family,
// which in IPv6 is link-local only if it has no other. Without any, only the device is set.
func (n *Node) Attachment(group netip.Addr) (device string, address netip.Prefix) {
	all := n.Addresses()
	for _, orLinkLocal := range []bool{!group.Is6(), true} {
		for _, a := range all {
			if a.Addr().Is6() == group.Is6() && (orLinkLocal || !a.Addr().IsLinkLocalUnicast()) {
				return a.Device, a.Prefix
			}
		}
	}
	if len(all) > 0 {
		device = all[0].Device
	}
	return device, address
}

// Source returns the address from which a host sends to a group.
func (n *Node) Source(group netip.Addr) (netip.Addr, error) {
	_, address := n.Attachment(group)
	if !address.IsValid() {
		return netip.Addr{}, fmt.Errorf("%s has no address of the family of %s to send from; add one under its exec", n.Name, group)
	}
	return address.Addr(), nil
}

// IsIPv6Only reports whether the lab has hosts, and none of them an IPv4 address.
func (t *Topology) IsIPv6Only() bool {
	with4 := t.Names(func(n *Node) bool {
		_, address := n.Attachment(netip.IPv4Unspecified())
		return n.IsHost() && address.IsValid()
	})
	return len(with4) == 0 && len(t.Names((*Node).IsHost)) > 0
}

// Peer returns the other end of a link.
func (t *Topology) Peer(end Endpoint) (Endpoint, bool) {
	for _, link := range t.Links {
		if side := slices.Index(link.Ends[:], end); side >= 0 {
			return link.Ends[1-side], true
		}
	}
	return Endpoint{}, false
}

// Cables lists a node's ends of links.
func (t *Topology) Cables(node string) []string {
	var devices []string
	for _, link := range t.Links {
		for _, end := range link.Ends {
			if end.Node == node {
				devices = append(devices, end.Interface)
			}
		}
	}
	return devices
}

// Recabled returns the topology as it is once one node's Cables have moved to
// another.
func (t *Topology) Recabled(from, to string) *Topology {
	moved := t.Cables(from)
	next := new(*t)
	next.Nodes, next.Links = nil, slices.Clone(t.Links)
	for _, old := range t.Nodes {
		n := *old
		switch n.Interfaces = slices.Clone(n.Interfaces); n.Name {
		case from:
			n.Interfaces = slices.DeleteFunc(n.Interfaces, func(device string) bool { return slices.Contains(moved, device) })
		case to:
			n.Interfaces = append(n.Interfaces, moved...)
		}
		next.Nodes = append(next.Nodes, &n)
	}
	for i := range next.Links {
		for side, end := range next.Links[i].Ends {
			if end.Node == from {
				next.Links[i].Ends[side].Node = to
			}
		}
	}
	return next
}

// MakesVRF reports whether the node's commands make one of a name.
func (n *Node) MakesVRF(name string) bool {
	return slices.ContainsFunc(n.Exec, func(e Exec) bool { return e.Kind == "vrf" && e.Device == name })
}

// Segment lists the interfaces that share a link with start, directly or
// through bridges. The first is start itself.
func (t *Topology) Segment(start Endpoint) []Endpoint {
	var joints [][2]Endpoint
	for _, link := range t.Links {
		joints = append(joints, link.Ends)
	}
	for _, n := range t.Nodes {
		for _, c := range n.Exec {
			if c.Master != "" && !n.MakesVRF(c.Master) {
				joints = append(joints, [2]Endpoint{{n.Name, c.Device}, {n.Name, c.Master}})
			}
			if c.Verb == ipcmd.AddLink && n.Within != "" {
				joints = append(joints, [2]Endpoint{{n.Name, c.Device}, {n.Within, c.Device}})
			}
		}
	}
	segment := []Endpoint{start}
	for i := 0; i < len(segment); i++ {
		for _, joint := range joints {
			if side := slices.Index(joint[:], segment[i]); side >= 0 && !slices.Contains(segment, joint[1-side]) {
				segment = append(segment, joint[1-side])
			}
		}
	}
	return segment
}
