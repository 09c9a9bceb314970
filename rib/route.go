package rib

import (
	"net/netip"

	"github.com/phloem-router/phloem/rib/internal/table"
)

// A Route is the reverse path to an address.
type Route struct {
	// Prefix and the three fields after it describe the route that matched,
	// which may be a blackhole. They are zero if no usable one did.
	Prefix netip.Prefix
	// Origin is "connected", "static", "kernel", "ebgp" or "ibgp".
	Origin     string
	Preference uint32
	Metric     uint32
	// Paths are of equal cost, and ordered by next hop from the highest. There
	// are none if the address is unreachable, and then Reason says why.
	Paths  []Path
	Reason string
	// Alternates are the first hops of worse routes to the same prefix, the best first, and at most eight.
	Alternates []Path
}

// A Path is a first hop.
type Path struct {
	// Interface is the link's index.
	Interface int
	// NextHop is the zero Addr when the address is on the link itself.
	NextHop netip.Addr
}

func routeOf(a table.Answer) Route {
	r := Route{Prefix: a.Prefix, Origin: a.Origin.String(), Preference: a.Preference, Metric: a.Metric, Reason: a.Reason}
	for _, h := range a.Hops {
		r.Paths = append(r.Paths, Path(h))
	}
	for _, h := range a.Alternates {
		r.Alternates = append(r.Alternates, Path(h))
	}
	return r
}
