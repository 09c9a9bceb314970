package sim

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast"
)

// Reaches reports whether the link is up, and one of its routers has a route to an address.
func (l *Link) Reaches(addr netip.Addr) bool { return l.net.reaches(l, addr) }

// Consult lends out the router's engine, for what no other method asks it.
func (r *Router) Consult(ask func(*mcast.Engine)) { r.handle(ask) }
