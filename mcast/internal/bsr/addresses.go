package bsr

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/rpf"
)

func inside(p, outer netip.Prefix) bool { return p.Bits() >= outer.Bits() && outer.Contains(p.Addr()) }

// pathTo asks for the present route to an address. Nothing here has to react when
// that changes.
func (r *Router) pathTo(addr netip.Addr) rpf.Path {
	r.env.RPF.Watch(addr)
	defer r.env.RPF.Unwatch(addr)
	return r.env.RPF.Path(addr)
}
