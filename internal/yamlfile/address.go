package yamlfile

import (
	"net/netip"
	"strconv"
	"strings"
)

// Addr returns an address of either family. Like all the methods that read one,
// it refuses an IPv4 address that is written as IPv6.
func (n Node) Addr() (netip.Addr, bool) {
	a, zone, ok := n.ZonedAddr()
	return a, ok && n.lacksZone(a, zone)
}

// ZonedAddr is Addr that also takes a link-local address with the name of its
// interface, as in fe80::1%eth1. The address that it returns has no zone.
func (n Node) ZonedAddr() (a netip.Addr, zone string, ok bool) {
	w, ok := n.address("an address such as 10.0.0.1 or 2001:db8::1")
	switch a = w.prefix.Addr(); {
	case !ok:
	case w.hasLength:
		n.Errorf("%s has a length, which does not belong here; did you mean \"%s\"?", Quote(n.value.text), a.WithZone(w.zone))
	case a.IsLinkLocalUnicast() || n.lacksZone(a, w.zone):
		return a, w.zone, true
	}
	return netip.Addr{}, "", false
}

func (n Node) lacksZone(a netip.Addr, zone string) bool {
	if zone != "" {
		n.Errorf("%s names an interface, which does not belong here; remove %s after %s", Quote(n.value.text), Quote("%"+zone), a)
	}
	return zone == ""
}

// HostPrefix returns an address with the length of its network, as an
// interface has it: 10.0.0.1/24.
func (n Node) HostPrefix() (netip.Prefix, bool) {
	w, ok := n.address("an address with a length, such as 10.0.0.1/24 or 2001:db8::1/64")
	switch a := w.prefix.Addr(); {
	case !ok || !n.lacksZone(a, w.zone):
	case !w.hasLength:
		usual := 24
		if a.Is6() {
			usual = 64
		}
		n.Errorf("%s needs the length of its network, as in \"%s/%d\"", Quote(n.value.text), a, usual)
	default:
		return w.prefix, true
	}
	return netip.Prefix{}, false
}

// Prefix returns a block of addresses, with no bit set beyond its length.
func (n Node) Prefix() (netip.Prefix, bool) {
	w, ok := n.address("a prefix (address/length)")
	switch p, a := w.prefix, w.prefix.Addr(); {
	case !ok || !n.lacksZone(a, w.zone):
	case !w.hasLength:
		n.Errorf("%s is an address, not a prefix; add a length, as in \"%s\"", Quote(n.value.text), likelyPrefix(a))
	case p != p.Masked():
		n.Errorf("%s has bits set beyond its length; did you mean \"%s\", or \"%s/%d\" for the one address?", Quote(n.value.text), p.Masked(), a, a.BitLen())
	default:
		return p, true
	}
	return netip.Prefix{}, false
}

// likelyPrefix takes the trailing zero fields of an address for its host part.
func likelyPrefix(a netip.Addr) netip.Prefix {
	bits, field := a.BitLen(), 8
	if a.Is6() {
		field = 16
	}
	for bits > 0 && netip.PrefixFrom(a, bits-field).Masked().Addr() == a {
		bits -= field
	}
	return netip.PrefixFrom(a, bits)
}

// A writtenAddress is an address with what may follow it.
type writtenAddress struct {
	prefix    netip.Prefix
	hasLength bool
	zone      string
}

func (n Node) address(what string) (writtenAddress, bool) {
	text, ok := n.text(what)
	if !ok {
		return writtenAddress{}, false
	}
	address, length, hasLength := strings.Cut(text, "/")
	a, err := netip.ParseAddr(strings.TrimSpace(address))
	if !hasLength {
		length = strconv.Itoa(a.BitLen())
	}
	bits, lengthErr := strconv.ParseUint(strings.TrimSpace(length), 10, 8)
	switch {
	case err != nil:
		n.Errorf("%s is not %s", Quote(text), what)
	case a.Is4In6():
		n.Errorf("%s is an IPv4 address written as IPv6; write it as %s", Quote(text), a.Unmap())
	case lengthErr != nil || int(bits) > a.BitLen():
		n.Errorf("%s needs a length from 0 to %d after the slash", Quote(text), a.BitLen())
	default:
		return writtenAddress{netip.PrefixFrom(a, int(bits)), hasLength, a.Zone()}, true
	}
	return writtenAddress{}, false
}
