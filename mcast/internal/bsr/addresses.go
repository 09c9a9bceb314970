package bsr

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/rpf"
)

func allGroups() netip.Prefix { return netip.PrefixFrom(netip.AddrFrom4([4]byte{224}), 4) }

func inside(p, outer netip.Prefix) bool { return p.Bits() >= outer.Bits() && outer.Contains(p.Addr()) }

func isUnicast(a netip.Addr) bool { return a.Is4() && (a.IsGlobalUnicast() || a.IsLinkLocalUnicast()) }

// pathTo asks for the present way to an address. Nothing here has to react when
// that changes.
func (r *Router) pathTo(addr netip.Addr) rpf.Path {
	r.env.RPF.Watch(addr)
	defer r.env.RPF.Unwatch(addr)
	return r.env.RPF.Path(addr)
}
