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
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A leg is the path from a host's link toward the root of the tree, as far as it goes.
type leg struct {
	start topology.Endpoint
	steps []step
	// rooted is true if it ends at the RP or on its link, and looped if it came back to a router.
	rooted, looped bool
}

// A step is a router, with its interfaces toward the host and the root. The RP has no upper one.
type step struct {
	*Router
	lower, upper string
}

// walkUpstream follows the entries that a source's packets select. With the zero Addr it follows a
// sender's path toward the RP.
func (s *Survey) walkUpstream(host topology.Endpoint, source netip.Addr) leg {
	l := leg{start: host}
	for at, found := s.firstHop(host, source); found; {
		r := s.Routers[at.Node]
		if l.looped = slices.ContainsFunc(l.steps, func(earlier step) bool { return earlier.Router == r }); l.looped {
			break
		}
		path, next := r.upstream(source)
		own := r.Has(next, path.Interface)
		if own && !r.mode().RPLink || path.Interface == "lo" {
			path.Interface = ""
		}
		l.steps = append(l.steps, step{r, at.Interface, path.Interface})
		l.rooted = path.Reachable && path.Address != s.Source && (path.Interface == "" || next == path.Address)
		if own || path.Interface == "" {
			break
		}
		at, found = s.owner(topology.Endpoint{Node: r.Name, Interface: path.Interface}, next)
	}
	return l
}

// upstream returns the path by which a source's packets come, and the address to go to next.
func (r *Router) upstream(source netip.Addr) (status.Path, netip.Addr) {
	e, path := r.Entry(source), r.Path(r.Mapping.RP)
	own := r.Path(source)
	if r.mode().Configured {
		return r.configuredUpstream(source)
	} else if r.mode().OwnRoutes {
		return r.flowUpstream(source)
	}
	if !path.Address.IsValid() || e.Source.IsValid() && e.Upstream == own.Interface && e.Tree != "shared" {
		path = own
	}
	if !r.Mapping.Range.IsValid() && r.explains() {
		return status.Path{}, netip.Addr{}
	}
	return path, cmp.Or(e.Neighbor, path.NextHop, path.Address)
}

func (s *Survey) owner(segment topology.Endpoint, addr netip.Addr) (topology.Endpoint, bool) {
	for _, end := range s.routersOn(segment) {
		if s.Routers[end.Node].Has(addr, end.Interface) {
			return end, true
		}
	}
	return topology.Endpoint{}, false
}

// firstHop finds the router that serves a host's link, or failing that any on it.
func (s *Survey) firstHop(host topology.Endpoint, source netip.Addr) (topology.Endpoint, bool) {
	candidates := s.routersOn(host)
	if len(candidates) == 0 {
		return topology.Endpoint{}, false
	}
	claim := func(end topology.Endpoint) int {
		r := s.Routers[end.Node]
		switch e := r.Entry(source); {
		case (source.IsValid() || r.mode().IsDR != nil) && explain.CopiesDown(e, end.Interface):
			return 2
		case r.isElected(end.Interface):
			return 1
		}
		return 0
	}
	return slices.MaxFunc(candidates, func(a, b topology.Endpoint) int { return claim(a) - claim(b) }), true
}

// reaches returns how many of a leg's steps it takes to come to a segment, or -1.
func (s *Survey) reaches(l leg, segment topology.Endpoint) int {
	ends := s.Lab.Segment(segment)
	if slices.Contains(ends, l.start) {
		return 0
	}
	for i, at := range l.steps {
		if slices.Contains(ends, topology.Endpoint{Node: at.Name, Interface: at.upper}) {
			return i + 1
		}
	}
	return -1
}

// A crossing is a router on a packet's path.
type crossing struct {
	*Router
	in, out string
	// tunnel is that in which the packet leaves, or "". Transit is true if it came in that too.
	tunnel  string
	transit bool
}

func downstream(steps []step) (path []crossing) {
	for _, at := range slices.Backward(steps) {
		path = append(path, crossing{Router: at.Router, in: at.upper, out: at.lower})
	}
	return path
}

// route joins the sender's leg to the receiver's. If they do not meet, it lists what there is of each.
func (s *Survey) route(up, down leg) (path []crossing, whole bool) {
	if n := s.reaches(down, up.start); n >= 0 {
		return downstream(down.steps[:n]), true
	}
	for n, at := range up.steps {
		if i := slices.IndexFunc(down.steps, func(other step) bool { return other.Router == at.Router }); i >= 0 {
			path = append(path, downstream(down.steps[:i+1])...)
			path[len(path)-i-1].in = at.lower
			return path, true
		}
		if !at.mode().HasRP() && at.Proxy == nil {
			path = append(path, crossing{Router: at.Router, in: at.lower})
			break
		}
		tunnel := at.tunnel()
		path = append(path, crossing{Router: at.Router, in: at.lower, out: at.upper, tunnel: tunnel})
		if tunnel != "" {
			for _, further := range up.steps[n+1:] {
				if !further.IsRP {
					path = append(path, crossing{further.Router, further.lower, further.upper, tunnel, true})
				}
			}
			if rp := up.steps[len(up.steps)-1]; rp.IsRP && rp.passesSourcesTo(down) {
				path = append(path, crossing{Router: rp.Router, in: rp.lower, tunnel: tunnel})
			}
			return fromRP(path, down), down.rooted
		}
		if at.IsRP && at.passesSourcesTo(down) {
			path[len(path)-1].tunnel = report.Register
			return fromRP(path, down), true
		}
		if n := s.reaches(down, topology.Endpoint{Node: at.Name, Interface: at.upper}); n >= 0 {
			return append(path, downstream(down.steps[:n])...), true
		}
	}
	return append(path, downstream(down.steps)...), false
}

// fromRP adds the receiver's leg to a path that comes to its RP in a tunnel.
func fromRP(path []crossing, down leg) []crossing {
	rest := downstream(down.steps)
	if down.rooted {
		rest[0].in = ""
	}
	return append(path, rest...)
}

// sharesSources reports whether the router tells other RPs of the group's sources, by Anycast-RP or MSDP.
func (r *Router) sharesSources() bool { return len(r.AnycastRP) > 0 || r.MSDP != nil }

// passesSourcesTo reports whether a leg ends at another RP, and the two take part in that.
func (r *Router) passesSourcesTo(down leg) bool {
	if !down.rooted {
		return false
	}
	other := down.steps[len(down.steps)-1].Router
	return other != r && r.sharesSources() && other.sharesSources()
}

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

// configuredUpstream is upstream for a proxy, whose querier there is the next router, and for static routes.
func (r *Router) configuredUpstream(source netip.Addr) (status.Path, netip.Addr) {
	route := r.Path(source)
	next := cmp.Or(route.NextHop, source)
	switch {
	case r.Proxy != nil && (!source.IsValid() || route.NextHop.IsValid() || !route.Reachable):
		return status.Path{Address: source, Reachable: source.IsValid(), Interface: r.Mapping.Upstream}, cmp.Or(r.Proxy.Upstream.Querier, next)
	case !source.IsValid():
		return status.Path{}, netip.Addr{}
	}
	if e := r.Entry(source); r.Static != nil && e.Upstream != "" {
		route.Interface = e.Upstream
	}
	return route, next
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
