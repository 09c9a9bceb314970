package survey

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/report"
)

// This file holds what differs between the modes.

const (
	sparse = "sparse"
	ssm    = "ssm"
	dense  = "dense"
	cbt    = "cbt"
	nimpim = "nimpim"
)

// wrapping is that in which the router sends a packet to the RP, or "" if the packet rises as it is.
func (r *Router) wrapping() string {
	switch {
	case !r.explains() || r.Mapping.Mode == sparse || r.Mapping.Mode == nimpim || r.Entry(netip.Addr{}).Border:
		return report.Register
	case r.CBT != nil && !r.CBT.OnTree:
		return report.Tunnel
	}
	return ""
}

// isElected reports whether it falls to this router to serve a link's hosts.
func (r *Router) isElected(name string) bool {
	switch l := r.Link(name); {
	case r.CBT != nil:
		return slices.ContainsFunc(r.CBT.Links, func(l status.CBTLink) bool { return l.Interface == name && l.IsDR })
	case l.Elects():
		return l.Address.IsValid() && l.Election.DF == l.Address
	default:
		return l.Address.IsValid() && l.DR == l.Address
	}
}

// flowUpstream is upstream for Nimpim, whose trees do not follow the routes. Only Registers do.
func (r *Router) flowUpstream(source netip.Addr) (status.Path, netip.Addr) {
	switch e := r.Entry(source); {
	case source.IsValid() && e.Upstream != "":
		root := r.Mapping.RP
		if e.Tree == "source" || r.IsRP {
			root = source
		}
		return status.Path{Address: root, Reachable: true, Interface: e.Upstream}, cmp.Or(e.Neighbor, root)
	case source.IsValid() && !r.IsRP:
		return status.Path{}, netip.Addr{}
	}
	way := r.Path(r.Mapping.RP)
	return way, cmp.Or(way.NextHop, way.Address)
}

// willFlood reports whether the first packet of a source in dense mode would be copied to the next hop.
func (c crossing) willFlood(source netip.Addr) bool {
	l := c.Link(c.out)
	return c.Mapping.Mode == dense && !c.Entry(source).Source.IsValid() && !slices.Contains(c.FullLimits, "sources") &&
		(len(l.Neighbors) > 0 || l.Member.Wants(source))
}

// noRoute is the problem of a router that cannot send a tunnel's packets on. Nimpim's own problems
// of that name are about its map, which those packets do not need.
func (c crossing) noRoute() status.Problem {
	if c.Mapping.Mode != nimpim {
		return pick(c, func(p status.Problem) bool { return p.Cause == explain.NoRoute })
	}
	way := c.Path(c.Mapping.RP)
	if way.Reachable || way.LacksPIM() {
		return status.Problem{}
	}
	return status.Problem{
		Cause: explain.NoRoute, Text: fmt.Sprintf("Registers cannot reach the RP %s: %s.", way.Address, way.Reason),
		Mend: fmt.Sprintf(`Add a route to %s under "routes", or have BGP announce it.`, way.Address),
	}
}
