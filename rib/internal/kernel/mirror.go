package kernel

import (
	"cmp"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/rib/internal/table"
)

// A mirror holds the routes that others have put in the kernel.
type mirror map[netip.Prefix][]route

// apply follows one event. It reports false if the event does not say enough,
// so that only a dump can tell what the kernel now holds.
func (m mirror) apply(kind, flags uint16, r route) bool {
	routes := m[r.prefix]
	rivals := 0
	for _, other := range routes {
		if other.priority == r.priority {
			rivals++
		}
	}
	rival := func(other route) bool { return other.priority == r.priority }
	switch {
	case kind == unix.RTM_DELROUTE || flags&unix.NLM_F_REPLACE != 0:
		// The route that went is known by its priority alone, since the
		// state of its hops may have changed without an event.
		if rivals > 1 {
			return false
		}
		// IPv6 can also lose some of a route's hops, and then names only those.
		if kind == unix.RTM_DELROUTE && r.is6() && rivals == 1 && !slices.ContainsFunc(routes, r.equal) {
			return false
		}
		routes = slices.DeleteFunc(routes, rival)
	case rivals == 1 && slices.ContainsFunc(routes, r.equal):
		return true // The last dump already had it.
	case rivals > 0:
		return false
	}
	if kind == unix.RTM_NEWROUTE {
		routes = append(routes, r)
	}
	if len(routes) == 0 {
		delete(m, r.prefix)
	} else {
		m[r.prefix] = routes
	}
	return true
}

func (r route) equal(o route) bool {
	return r.priority == o.priority && r.protocol == o.protocol && r.kind == o.kind && r.rank == o.rank && r.partial == o.partial &&
		slices.Equal(r.hops, o.hops)
}

// change returns the kernel's whole offer for a prefix.
func (m mirror) change(prefix netip.Prefix) table.Change {
	c := table.Change{Prefix: prefix, Source: table.FromKernel}
	for i, r := range m[prefix] {
		offer := table.Route{Origin: table.Kernel, Kind: r.kind, Preference: cmp.Or(distances[r.protocol], 1), Metric: r.priority}
		if r.lastResort {
			offer.Preference = table.LastResort
		}
		// Routes of one priority come only from a dump, and so in the kernel's order.
		for j, other := range m[prefix] {
			if other.priority == r.priority && (other.rank > r.rank || other.rank == r.rank && j < i) {
				offer.Position++
			}
		}
		if r.kind != table.Attached {
			c.Routes = append(c.Routes, offer)
			continue
		}
		for _, h := range r.hops {
			offer.Interface, offer.Gateway = int32(h.Interface), h.NextHop
			c.Routes = append(c.Routes, offer)
		}
	}
	return c
}

// distances are those that FRR gives the protocols. A route from any other is taken as put
// there by an administrator, and has 1.
var distances = map[uint8]uint32{
	unix.RTPROT_BGP: 20, unix.RTPROT_EIGRP: 90, unix.RTPROT_BABEL: 100, unix.RTPROT_OSPF: 110, unix.RTPROT_ISIS: 115, unix.RTPROT_RIP: 120,
}
