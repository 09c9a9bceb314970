// Package survey reasons about one group across a whole lab, from what each node has said.
package survey

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A Survey is a running lab at one moment.
type Survey struct {
	Lab *topology.Topology
	// Source may be the zero Addr.
	Group, Source netip.Addr
	Routers       map[string]*Router
	// Members holds the hosts whose kernels have joined the group.
	Members map[string]bool
	// Carried says in which forms the group's packets were heard to leave each end of a link.
	Carried map[topology.Endpoint][]string
	// Sent counts the packets that a trace follows. Of those, Left counts the ones that left by each end, Packets
	// the ones that came from there to the other, and Delivered, if they are UDP, those that the receiver took.
	Sent          int
	Left, Packets map[topology.Endpoint]int
	Delivered     *int
	// Inexact is true if they came too fast to be counted.
	Inexact bool
	// Addresses has those of each node, and Rates the traffic, if a picture is to show them.
	Addresses map[string][]topology.Address
	Rates     *Rates
}

// AllPhloem reports whether every router of the lab can explain itself, if it runs.
func (s *Survey) AllPhloem() bool {
	return len(s.Lab.Names(func(n *topology.Node) bool { return n.IsRouter() && !n.IsPhloem() })) == 0
}

// A Router that is not Phloem has only some Paths and Routes.
type Router struct {
	status.Explanation
	Name     string
	Software topology.Software
	// Addresses holds those of the group's family, by interface. One that an unnumbered link has borrowed counts.
	Addresses map[string][]netip.Addr
	// LinkLocals holds those of IPv6, which can be next hops in either family.
	LinkLocals map[string][]netip.Addr
}

// Has reports whether an address that is used on an interface is the router's. A link-local one of IPv6 means nothing elsewhere.
func (r *Router) Has(address netip.Addr, device string) bool {
	for name, own := range r.Addresses {
		if slices.Contains(own, address) && (name == device || !isScoped(address)) {
			return true
		}
	}
	return slices.Contains(r.LinkLocals[device], address)
}

func isScoped(address netip.Addr) bool { return address.Is6() && address.IsLinkLocalUnicast() }

// membership names the protocol by which hosts join the group.
func (s *Survey) membership() string {
	if s.Group.Is6() {
		return "MLD"
	}
	return "IGMP"
}

func (r *Router) explains() bool { return r.Software == topology.Phloem }

// RP is the one that the first router with any has for the group, or the zero Addr.
func (s *Survey) RP() netip.Addr { return s.mapping().RP }

// RootName is the mode's word for that.
func (s *Survey) RootName() string { return protocols.Mode(s.mapping().Mode).RootName() }

func (s *Survey) mapping() status.Mapping {
	for _, n := range s.Lab.Nodes {
		if r := s.Routers[n.Name]; r != nil && r.Mapping.RP.IsValid() {
			return r.Mapping
		}
	}
	return status.Mapping{}
}

// RouterAtFault returns the first router that sees a problem of its own making, or else any, or nil.
func (s *Survey) RouterAtFault() (first *Router) {
	for _, n := range s.Lab.Nodes {
		switch r := s.Routers[n.Name]; {
		case r == nil || len(r.Problems) == 0:
		case !isSecondary(r.Problems[0]):
			return r
		default:
			first = cmp.Or(first, r)
		}
	}
	return first
}

// Attachment is where a host sends and receives.
func (s *Survey) Attachment(host string) topology.Endpoint {
	device, _ := s.Lab.Node(host).Attachment(s.Group)
	return topology.Endpoint{Node: host, Interface: device}
}

// routersOn lists the running routers' ends of a segment.
func (s *Survey) routersOn(segment topology.Endpoint) []topology.Endpoint {
	return slices.DeleteFunc(s.Lab.Segment(segment), func(end topology.Endpoint) bool {
		r := s.Routers[end.Node]
		// A bridge's port has no address, where the bridge itself has one.
		return r == nil || len(r.Addresses[end.Interface]) == 0
	})
}

// Serves reports whether a router's interface is part of the group's tree: it gets copies
// that somebody has asked for, or Joins leave by it.
func (s *Survey) Serves(end topology.Endpoint) bool {
	r := s.Routers[end.Node]
	return r != nil && slices.ContainsFunc(r.Routes, func(e status.Route) bool {
		if e.Upstream == end.Interface {
			return e.Joined
		}
		return e.Group.IsSingleIP() && slices.Contains(e.Out, end.Interface)
	})
}
