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

// A Node is a router, a host or a switch.
type Node struct {
	Name   string
	Router bool
	// FRR is set on a router that runs FRRouting in place of Phloem.
	FRR bool
	// Config is a router's configuration, and ConfigName its file's name.
	Config     []byte
	ConfigName string
	Sysctls    []Sysctl
	Exec       []Exec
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

// IsRouter reports whether the node runs Phloem or FRR.
func (n *Node) IsRouter() bool { return n.Router }

// IsPhloem reports whether the node runs Phloem.
func (n *Node) IsPhloem() bool { return n.Router && !n.FRR }

// IsFRR reports whether the node runs FRR.
func (n *Node) IsFRR() bool { return n.FRR }

// IsHost reports whether the node can send and receive test traffic.
func (n *Node) IsHost() bool {
	_, address := n.Attachment()
	return !n.Router && address.IsValid()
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
