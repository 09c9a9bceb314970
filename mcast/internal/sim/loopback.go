package sim

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast"
)

// Claim puts a further address on the router's loopback, and announces it.
func (r *Router) Claim(addr netip.Addr) {
	r.extra = append(r.extra, netip.PrefixFrom(addr, addr.BitLen()))
	r.net.converge()
	r.handle(r.attachLoopback)
}

// Release takes such an address off again.
func (r *Router) Release(addr netip.Addr) {
	r.extra = slices.DeleteFunc(r.extra, func(p netip.Prefix) bool { return p.Addr() == addr })
	r.net.converge()
	r.handle(r.attachLoopback)
}

// Claims reports whether the router has an address from Claim.
func (r *Router) Claims(addr netip.Addr) bool {
	return slices.Contains(r.extra, netip.PrefixFrom(addr, addr.BitLen()))
}

func (r *Router) attachLoopback(e *mcast.Engine) {
	must(e.SetInterface(mcast.Interface{
		Index: loopbackIndex, Name: "lo", Addresses: append([]netip.Prefix{r.Loopback}, r.extra...),
		MTU: 65536, Loopback: true, Settings: mcast.DefaultSettings(),
	}))
}
