package survey

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/report"
)

func (r *Router) mode() protocol.Mode { return protocols.Mode(r.Mapping.Mode) }

// tunnel is that in which the router sends a packet to the RP, or "" if the packet goes upstream as it is.
func (r *Router) tunnel() string {
	switch {
	case !r.explains():
		return report.Register
	case r.IsRP:
		return ""
	}
	return r.mode().TunnelOf(r.Entry(r.Source))
}

// isElected reports whether it falls to this router to serve a link's hosts.
func (r *Router) isElected(name string) bool {
	switch l := r.Link(name); {
	case r.mode().IsDR != nil:
		return r.mode().IsDR(&r.Explanation, name)
	case l.Elects():
		return l.Address.IsValid() && l.Election.DF == l.Address
	default:
		return l.Address.IsValid() && l.DR == l.Address
	}
}

// flowUpstream is upstream for a mode with routes of its own, which only the entries show.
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
	path := r.Path(r.Mapping.RP)
	return path, cmp.Or(path.NextHop, path.Address)
}

// willFlood reports whether the first packet of a source in a mode that floods would be copied to the next hop.
func (c crossing) willFlood(source netip.Addr) bool {
	l := c.Link(c.out)
	return c.mode().Floods && !c.Entry(source).Source.IsValid() && !slices.Contains(c.FullLimits, "sources") &&
		(len(l.Neighbors) > 0 || l.Member.Wants(source))
}

// noRoute is the problem of a router that cannot send a tunnel's packets on. In a mode with routes of its own,
// the problems of that name are about those, which a tunnel does not need.
func (c crossing) noRoute() status.Problem {
	if !c.mode().OwnRoutes {
		return pick(c, func(p status.Problem) bool { return p.Cause == explain.NoRoute })
	}
	path := c.Path(c.Mapping.RP)
	if path.Reachable || path.LacksPIM() {
		return status.Problem{}
	}
	return status.Problem{
		Cause: explain.NoRoute, Text: fmt.Sprintf("Registers cannot reach the RP %s: %s.", path.Address, path.Reason),
		Mend: fmt.Sprintf(`Add a route to %s under "routes", or have BGP announce it.`, path.Address),
	}
}
