package sim

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast"
)

// AddAddress gives the port an address in another subnet. The router must be off.
func (p *Port) AddAddress(address netip.Prefix) { p.subnets = append(p.subnets, address) }

// AddFirstAddress is AddAddress for one that the system lists first, and that no route leads to.
func (p *Port) AddFirstAddress(address netip.Prefix) { p.first = []netip.Prefix{address} }

// AddRoute gives the router a static route out of the port, by a gateway unless that is the zero Addr. It
// beats every other route to its prefix. Other routers learn it if it is to a host on the link.
func (p *Port) AddRoute(prefix netip.Prefix, gateway netip.Addr) {
	if p.routes == nil {
		p.routes = map[netip.Prefix]netip.Addr{}
	}
	p.routes[prefix] = gateway
	p.Router.net.converge()
}

// DeleteRoute undoes AddRoute.
func (p *Port) DeleteRoute(prefix netip.Prefix) {
	delete(p.routes, prefix)
	p.Router.net.converge()
}

func (p *Port) announced() []netip.Prefix {
	prefixes := slices.Clone(p.subnets)
	for prefix := range p.routes {
		if slices.ContainsFunc(p.Router.net.Hosts, func(h *Host) bool { return h.Link == p.Link && prefix == netip.PrefixFrom(h.Addr, h.Addr.BitLen()) }) {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes
}

func (r *Router) staticRoute(addr netip.Addr) (route mcast.Route, found bool) {
	for _, p := range r.Ports {
		for prefix, gateway := range p.routes {
			if prefix.Contains(addr) && (!found || prefix.Bits() > route.Bits) {
				route, found = mcast.Route{Preference: 1, Bits: prefix.Bits(), Paths: []mcast.Path{{Interface: p.index, NextHop: gateway}}}, true
			}
		}
	}
	return route, found
}

func (r *routerRIB) Prefixes(wanted func(mcast.Path) bool) map[mcast.Path][]netip.Prefix {
	found := map[mcast.Path][]netip.Prefix{}
	for _, p := range r.Ports {
		for prefix, gateway := range p.routes {
			if path := (mcast.Path{Interface: p.index, NextHop: gateway}); wanted(path) {
				found[path] = append(found[path], prefix)
			}
		}
	}
	return found
}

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
