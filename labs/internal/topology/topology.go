// Package topology reads the part of containerlab's format that labs need, and
// refuses the rest by name.
package topology

import (
	"net/netip"
	"regexp"
	"slices"

	"github.com/phloem-router/phloem/labs/internal/ipcmd"
)

// A Topology is a lab's nodes and links, in the order of its file.
type Topology struct {
	Name  string
	Nodes []*Node
	Links []Link
}

// Software is a routing program, by the name that people know.
type Software string

// A router runs one of these. Pimd is troglobit's, and not the daemon of FRR.
const (
	Phloem Software = "Phloem"
	FRR    Software = "FRR"
	Pimd   Software = "pimd"
)

// A Node is a router, a host or a switch.
type Node struct {
	Name string
	// Software is what a router runs, and empty for any other node.
	Software Software
	// Config is a router's configuration, and ConfigName its file's name. That of
	// FRR or pimd is plain UTF-8 with Unix line ends, however it was saved.
	Config     []byte
	ConfigName string
	// Program is the path of a Phloem router's, or empty for the running one.
	Program string
	Sysctls []Sysctl
	Exec    []Exec
	// Interfaces holds lo, the node's ends of links, and its bridges.
	Interfaces []string
}

// A Sysctl is a kernel setting of the node's network namespace.
type Sysctl struct{ Key, Value string }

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

// An Endpoint is one interface of one node.
type Endpoint struct{ Node, Interface string }

// String returns NODE:INTERFACE.
func (e Endpoint) String() string { return e.Node + ":" + e.Interface }

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,62}$`)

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

// IsRouter reports whether the node runs any Software.
func (n *Node) IsRouter() bool { return n.Software != "" }

// IsPhloem reports whether the node runs Phloem.
func (n *Node) IsPhloem() bool { return n.Software == Phloem }

// IsFRR reports whether the node runs FRR.
func (n *Node) IsFRR() bool { return n.Software == FRR }

// IsPimd reports whether the node runs troglobit's pimd.
func (n *Node) IsPimd() bool { return n.Software == Pimd }

// IsHost reports whether the node can send and receive test traffic.
func (n *Node) IsHost() bool {
	_, address := n.Attachment()
	return !n.IsRouter() && address.IsValid()
}

// Attachment returns the first address that the node's commands give to an
// interface other than lo. That is where a host sends and receives.
func (n *Node) Attachment() (device string, address netip.Prefix) {
	for _, c := range n.Exec {
		if c.Verb == ipcmd.AddAddress && c.Device != "lo" {
			return c.Device, c.Prefix
		}
	}
	return "", netip.Prefix{}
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
	next := &Topology{Name: t.Name, Links: slices.Clone(t.Links)}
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

// Segment lists the interfaces that share a link with start, directly or
// through bridges. The first is start itself.
func (t *Topology) Segment(start Endpoint) []Endpoint {
	var joints [][2]Endpoint
	for _, link := range t.Links {
		joints = append(joints, link.Ends)
	}
	for _, n := range t.Nodes {
		for _, c := range n.Exec {
			if c.Master != "" {
				joints = append(joints, [2]Endpoint{{n.Name, c.Device}, {n.Name, c.Master}})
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
