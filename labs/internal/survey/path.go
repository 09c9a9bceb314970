package survey

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A leg is the way from a host's link toward the root of the tree, as far as it goes.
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

// climb follows the entries that a source's packets select. With the zero Addr it follows a
// sender's way toward the RP.
func (s *Survey) climb(host topology.Endpoint, source netip.Addr) leg {
	l := leg{start: host}
	for at, found := s.firstHop(host, source); found; {
		r := s.Routers[at.Node]
		if l.looped = slices.ContainsFunc(l.steps, func(earlier step) bool { return earlier.Router == r }); l.looped {
			break
		}
		way, next := r.upstream(source)
		_, own := r.Addresses[next]
		if own && !explain.IsBidirectional(r.Mapping.Mode) || way.Interface == "lo" {
			way.Interface = ""
		}
		l.steps = append(l.steps, step{r, at.Interface, way.Interface})
		l.rooted = way.Reachable && way.Address != s.Source && (way.Interface == "" || next == way.Address)
		if own || way.Interface == "" {
			break
		}
		at, found = s.owner(topology.Endpoint{Node: r.Name, Interface: way.Interface}, next)
	}
	return l
}

// upstream returns the path by which a source's packets come, and the address to go to next.
func (r *Router) upstream(source netip.Addr) (status.Path, netip.Addr) {
	e, way := r.Entry(source), r.Path(r.Mapping.RP)
	own := r.Path(source)
	if r.Mapping.Mode == nimpim {
		return r.flowUpstream(source)
	}
	if !way.Address.IsValid() || e.Source.IsValid() && e.Upstream == own.Interface && e.Tree != "shared" {
		way = own
	}
	if !r.Mapping.Range.IsValid() && r.explains() {
		return status.Path{}, netip.Addr{}
	}
	return way, cmp.Or(e.Neighbor, way.NextHop, way.Address)
}

func (s *Survey) owner(segment topology.Endpoint, addr netip.Addr) (topology.Endpoint, bool) {
	for _, end := range s.routersOn(segment) {
		if _, owns := s.Routers[end.Node].Addresses[addr]; owns {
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
		case (source.IsValid() || r.Mapping.Mode == cbt) && e.Upstream != end.Interface && slices.Contains(e.Out, end.Interface):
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

// A crossing is a router on a packet's way.
type crossing struct {
	*Router
	in, out string
	// wrapping is that in which the packet leaves, or "". Transit is true if it came in that too.
	wrapping string
	transit  bool
}

func descent(steps []step) (way []crossing) {
	for _, at := range slices.Backward(steps) {
		way = append(way, crossing{Router: at.Router, in: at.upper, out: at.lower})
	}
	return way
}

// route joins the sender's leg to the receiver's. If they do not meet, it lists what there is of each.
func (s *Survey) route(up, down leg) (way []crossing, whole bool) {
	if n := s.reaches(down, up.start); n >= 0 {
		return descent(down.steps[:n]), true
	}
	for n, at := range up.steps {
		if i := slices.IndexFunc(down.steps, func(other step) bool { return other.Router == at.Router }); i >= 0 {
			way = append(way, descent(down.steps[:i+1])...)
			way[len(way)-i-1].in = at.lower
			return way, true
		}
		if at.Mapping.Mode == ssm || at.Mapping.Mode == dense {
			way = append(way, crossing{Router: at.Router, in: at.lower})
			break
		}
		wrapping := at.wrapping()
		way = append(way, crossing{Router: at.Router, in: at.lower, out: at.upper, wrapping: wrapping})
		if wrapping != "" {
			for _, further := range up.steps[n+1:] {
				if !further.IsRP {
					way = append(way, crossing{further.Router, further.lower, further.upper, wrapping, true})
				}
			}
			rest := descent(down.steps)
			if down.rooted {
				rest[0].in = ""
			}
			return append(way, rest...), down.rooted
		}
		if n := s.reaches(down, topology.Endpoint{Node: at.Name, Interface: at.upper}); n >= 0 {
			return append(way, descent(down.steps[:n])...), true
		}
	}
	return append(way, descent(down.steps)...), false
}
