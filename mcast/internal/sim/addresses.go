package sim

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/family"
)

// A network is of one family. Its addresses are planned in IPv4, and an IPv6 network translates them.
//
// There a port or a host has the link-local address fe80::N beside its global one, where N is its place on
// the link, so every link has the same ones. Every third link's routes name their next hop by its global address.

// NewIPv6 is New for that family.
func NewIPv6(seed uint64) *Network {
	n := New(seed)
	n.family = family.IPv6
	return n
}

// IsIPv6 reports whether the network is from NewIPv6.
func (n *Network) IsIPv6() bool { return n.family == family.IPv6 }

// Addr translates an IPv4 address. A group's scope is the site, and one in 232.0.0.0/8 stays source-specific.
func (n *Network) Addr(planned netip.Addr) netip.Addr {
	if !n.IsIPv6() || !planned.Is4() {
		return planned
	}
	switch b := planned.As4(); {
	case b[0] == 232:
		return netip.AddrFrom16([16]byte{0xff, 0x35, 12: b[0], b[1], b[2], b[3]})
	case planned.IsMulticast():
		return netip.AddrFrom16([16]byte{0xff, 0x05, 12: b[0], b[1], b[2], b[3]})
	default:
		return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 0, b[0], b[1], b[2], 15: b[3]})
	}
}

// Prefix translates an IPv4 prefix. A unicast /24 becomes a /64.
func (n *Network) Prefix(planned netip.Prefix) netip.Prefix {
	addr := n.Addr(planned.Addr())
	bits := planned.Bits() + addr.BitLen() - planned.Addr().BitLen()
	if addr != planned.Addr() && !addr.IsMulticast() && planned.Bits() <= 24 {
		bits = planned.Bits() + 40
	}
	return netip.PrefixFrom(addr, bits)
}

// linkSource gives the address from which the owner of another sends to its link.
func linkSource(addr netip.Addr) netip.Addr {
	if addr.Is4() {
		return addr
	}
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 15: addr.As16()[15]})
}

// Unnumber leaves the routers on an IPv6 link with their link-local addresses alone. They must be off.
func (l *Link) Unnumber() { l.unnumbered = true }

func (p *Port) renumber() {
	p.global = p.Link.nextAddr()
	p.Addr = linkSource(p.global)
}

// nextHop is how routes name the port.
func (p *Port) nextHop() netip.Addr {
	if p.Link.number%3 == 0 && !p.Link.unnumbered {
		return p.global
	}
	return p.Addr
}

// extended is the IPv6 link-local address that goes with an IPv4 one. Every link has the same ones.
func extended(addr netip.Addr) netip.Addr {
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 15: addr.As4()[3]})
}

func (p *Port) linkLocals() []netip.Addr {
	if !p.Router.net.ExtendedNextHops {
		return nil
	}
	return []netip.Addr{extended(p.Addr)}
}

func (n *Network) extend(route mcast.Route) mcast.Route {
	if n.ExtendedNextHops && route.Preference == learnedPreference {
		route.Paths = slices.Clone(route.Paths)
		for i, p := range route.Paths {
			route.Paths[i].NextHop = extended(p.NextHop)
		}
	}
	return route
}

func (p *Port) has(addr netip.Addr) bool { return addr == p.Addr || addr == p.global }

func (p *Port) mac() [6]byte { return macOf(p.global) }

func macOf(addr netip.Addr) [6]byte {
	a := addr.As16()
	if addr.Is6() {
		return [6]byte{2, 0, a[5], a[6], a[7], a[15]}
	}
	return [6]byte{2, 0, a[12], a[13], a[14], a[15]}
}

func (p *Port) addresses() []netip.Prefix {
	var all []netip.Prefix
	for _, addr := range []netip.Addr{p.Link.gateway, p.global} {
		if addr.Is6() {
			all = append(all, netip.PrefixFrom(linkSource(addr), 64))
		}
		if addr.IsValid() && !p.Link.unnumbered {
			all = append(all, netip.PrefixFrom(addr, p.Link.Prefix.Bits()))
		}
	}
	if p.Link.gateway.IsValid() {
		return all
	}
	return slices.Concat(p.first, all, p.subnets)
}
