package router

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/router/internal/links"
)

// prepare gives the link its configured addresses, and lists them first in their family. It takes
// away those that an earlier configuration gave it, a crashed router's too. Its error is IPv4's alone.
func (p *port) prepare(ipv6 bool) error {
	var wanted []netip.Prefix
	if p.config != nil && p.listedAs == "" {
		wanted = p.config.Addresses
	}
	p.added = append(p.added, without(p.link.Ours, p.added)...)
	if p.ipv6.disabled = nil; ipv6 {
		p.ipv6.disabled = p.whyNoIPv6()
	}
	var wanted6 []netip.Prefix
	if ipv6 && p.ipv6.disabled == nil {
		wanted6 = p.withLinkLocal(ofFamily(wanted, true))
	}
	addresses6, err6 := p.assign(wanted6, true)
	addresses, err := p.assign(ofFamily(wanted, false), false)
	if p.ipv6.err = err6; p.ipv6.disabled != nil {
		addresses6, p.link.Peers = nil, ofFamily(p.link.Peers, false)
	}
	// Another link-local address would restart PIM, so the one in use stays first unless one is configured.
	if at := slices.IndexFunc(addresses6, func(a netip.Prefix) bool { return a.Addr() == p.ipv6.linkLocal }); at > 0 && !linkLocalOf(wanted6).IsValid() {
		addresses6 = slices.Concat(addresses6[at:at+1], addresses6[:at], addresses6[at+1:])
	}
	p.link.Addresses, p.ipv6.linkLocal = slices.Concat(addresses, addresses6), linkLocalOf(addresses6)
	return err
}

// assign does that for one family, and returns those of its addresses that can be used.
func (p *port) assign(wanted []netip.Prefix, ipv6 bool) (usable []netip.Prefix, err error) {
	stale := without(ofFamily(p.added, ipv6), wanted)
	others := without(ofFamily(p.link.Addresses, ipv6), slices.Concat(wanted, stale))
	if ipv6 { // which cannot have one address with two lengths
		err = p.removeAddresses(stale)
	}
	for _, address := range wanted {
		same := func(a netip.Prefix) bool { return ipv6 && a.Addr() == address.Addr() && !slices.Contains(stale, a) }
		if slices.ContainsFunc(slices.Concat(others, p.link.Tentative, p.link.Duplicate), same) {
			continue
		}
		failure := p.addAddress(address)
		if err = errors.Join(err, failure); failure == nil {
			usable = append(usable, address)
		}
	}
	if !ipv6 && err == nil {
		err = p.removeAddresses(stale)
	}
	return append(usable, others...), err
}

func (p *port) addAddress(address netip.Prefix) error {
	if slices.Contains(p.link.Addresses, address) {
		return nil
	}
	added, err := links.AddAddress(p.link.Index, address)
	if err != nil {
		return fmt.Errorf("adding the address %s: %w", address, err)
	}
	if added && !slices.Contains(p.added, address) {
		p.added = append(p.added, address)
	}
	return nil
}

func (p *port) removeAddresses(addresses []netip.Prefix) (err error) {
	for _, address := range slices.Backward(addresses) {
		err = errors.Join(err, links.RemoveAddress(p.link.Index, address))
	}
	if err == nil {
		p.added = without(p.added, addresses)
	}
	return err
}

// withLinkLocal adds one for a tunnel to which Linux gives none, such as WireGuard's. It is
// random, but for a start by which a successor knows it.
func (p *port) withLinkLocal(wanted []netip.Prefix) []netip.Prefix {
	l, generated := p.link, netip.MustParsePrefix("fe80::50:0:0:0/80")
	if len(l.MAC) > 0 || l.Loopback || linkLocalOf(wanted).IsValid() {
		return wanted
	}
	if at := slices.IndexFunc(p.added, func(a netip.Prefix) bool { return generated.Contains(a.Addr()) }); at >= 0 {
		return append(wanted, p.added[at])
	}
	if !l.Up || linkLocalOf(without(slices.Concat(l.Addresses, l.Tentative, l.Duplicate), p.added)).IsValid() {
		return wanted
	}
	addr := generated.Addr().As16()
	for i := generated.Bits() / 8; i < len(addr); i++ {
		addr[i] = byte(rand.Uint32())
	}
	return append(wanted, netip.PrefixFrom(netip.AddrFrom16(addr), 64))
}

// canRun reports whether the port has the address that the protocols of a family need.
func (p *port) canRun(ipv6 bool) bool {
	if ipv6 {
		return linkLocalOf(p.link.Addresses).IsValid()
	}
	return slices.ContainsFunc(p.link.Addresses, func(a netip.Prefix) bool { return a.Addr().Is4() })
}

func (p *port) isUnaddressed(ipv6 bool) bool {
	return !p.canRun(ipv6) && !p.link.Loopback && p.mergedInto == nil
}

func isLinkLocal6(a netip.Prefix) bool { return a.Addr().Is6() && a.Addr().IsLinkLocalUnicast() }

// linkLocalOf returns the first of IPv6, or the zero Addr.
func linkLocalOf(addresses []netip.Prefix) netip.Addr {
	if at := slices.IndexFunc(addresses, isLinkLocal6); at >= 0 {
		return addresses[at].Addr()
	}
	return netip.Addr{}
}

func ofFamily(addresses []netip.Prefix, ipv6 bool) []netip.Prefix {
	return slices.DeleteFunc(slices.Clone(addresses), func(a netip.Prefix) bool { return a.Addr().Is6() != ipv6 })
}

func without(addresses, unwanted []netip.Prefix) []netip.Prefix {
	return slices.DeleteFunc(slices.Clone(addresses), func(a netip.Prefix) bool { return slices.Contains(unwanted, a) })
}
