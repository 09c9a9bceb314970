package setting

import (
	"net/netip"
	"strings"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/internal/yamlfile"
)

// LinkLocal6 holds IPv6's link-local unicast addresses.
var LinkLocal6 = netip.MustParsePrefix("fe80::/10")

var (
	linkLocalGroups = netip.MustParsePrefix("224.0.0.0/24")
	thisNetwork     = netip.MustParsePrefix("0.0.0.0/8")
	broadcast       = netip.MustParseAddr("255.255.255.255")
)

// Inside reports whether all of p lies in outer.
func Inside(p, outer netip.Prefix) bool { return p.Bits() >= outer.Bits() && outer.Contains(p.Addr()) }

// HoldsGroups reports whether p holds nothing but groups, of either family.
func HoldsGroups(p netip.Prefix) bool { return Inside(p, groupaddr.All(p.Addr())) }

// SameFamily records an error unless a, which n holds, is of the family of another address in its
// item. Other names that one for the message: "the range ff05::/16".
func SameFamily(n yamlfile.Node, a, like netip.Addr, other string) bool {
	if a.Is6() != like.Is6() {
		text, _ := n.Text()
		n.Errorf("%s is %s, and %s is %s; give an %[4]s address here, and each family an item of its own", text, words.Family(a), other, words.Family(like))
	}
	return a.Is6() == like.Is6()
}

// OnlyIPv4 records an error if n holds IPv6, which a protocol's draft does not define.
func OnlyIPv4(n yamlfile.Node, protocol, instead string) bool {
	if !n.IsScalar() {
		return true
	}
	text, _ := n.Text()
	address, _, _ := strings.Cut(text, "/")
	a, _ := netip.ParseAddr(strings.TrimSpace(address))
	if a.Is6() {
		n.Errorf("%s is IPv6, and the draft of %s defines IPv4 only; %s", yamlfile.Quote(text), protocol, instead)
	}
	return !a.Is6()
}

// CheckUnicast records an error unless a router on the same link could send to a.
func CheckUnicast(n yamlfile.Node, a netip.Addr) bool {
	switch {
	case a.IsMulticast():
		n.Errorf("%s is a multicast group; a unicast address belongs here", a)
	case a.IsLoopback() && a.Is6():
		n.Errorf("%s is the loopback address, which no other machine can reach", a)
	case a.IsLoopback():
		n.Errorf("%s is in 127.0.0.0/8, which no other machine can reach", a)
	case thisNetwork.Contains(a), a == broadcast, a.IsUnspecified():
		n.Errorf("%s is not a unicast address", a)
	default:
		return true
	}
	return false
}

// Unicast reads an address that other routers could send to, from any link.
func Unicast(n yamlfile.Node) (netip.Addr, bool) {
	a, ok := n.Addr()
	if ok && LinkLocal6.Contains(a) {
		n.Errorf("%s is link-local (fe80::/10), and means nothing beyond its link; use a global or unique local address", a)
		return a, false
	}
	return a, ok && CheckUnicast(n, a)
}

// NextHop reads the address of a router on a link. An IPv6 link-local one needs the name of
// its interface, as in fe80::1%eth1, and no other has one.
func NextHop(n yamlfile.Node) (a netip.Addr, link string, ok bool) {
	a, link, ok = n.ZonedAddr()
	if ok && LinkLocal6.Contains(a) && link == "" {
		n.Errorf(`%s is link-local, so it needs its interface, as in "%[1]s%%eth1"`, a)
		return a, "", false
	}
	return a, link, ok && CheckUnicast(n, a)
}

// SourceBlock reads a unicast address or network.
func SourceBlock(n yamlfile.Node) (netip.Prefix, bool) {
	p, ok := addressOrPrefix(n)
	if ok && HoldsGroups(p) {
		n.Errorf("%s holds groups; unicast addresses belong here", p)
		return p, false
	}
	return p, ok
}

// addressOrPrefix takes an address without a length for that address alone.
func addressOrPrefix(n yamlfile.Node) (netip.Prefix, bool) {
	if n.IsScalar() {
		if text, _ := n.Text(); !strings.Contains(text, "/") {
			a, ok := n.Addr()
			network := 24
			if a.Is6() {
				network = 64
			}
			// An address whose usual host part is zero is more likely a network that lacks its length.
			if !ok || netip.PrefixFrom(a, network).Masked().Addr() != a {
				return netip.PrefixFrom(a, a.BitLen()), ok
			}
		}
	}
	return n.Prefix()
}

// Group reads one that can be routed.
func Group(n yamlfile.Node) (netip.Addr, bool) {
	a, ok := n.Addr()
	if ok && !a.IsMulticast() {
		n.Errorf("%s is not a group; those lie in %s", a, groupaddr.All(a))
		return a, false
	}
	return a, ok && checkScope(n, netip.PrefixFrom(a, a.BitLen()), a.String())
}

// GroupRange reads a prefix of groups that can be routed.
func GroupRange(n yamlfile.Node) (netip.Prefix, bool) {
	p, ok := n.Prefix()
	return p, ok && checkGroups(n, p)
}

// GroupBlock is GroupRange that also takes one group without a length.
func GroupBlock(n yamlfile.Node) (netip.Prefix, bool) {
	p, ok := addressOrPrefix(n)
	return p, ok && checkGroups(n, p)
}

// RelayedBlock is GroupBlock for groups of a discovery protocol, whose link-local ones need other software.
func RelayedBlock(n yamlfile.Node) (netip.Prefix, bool) {
	p, ok := addressOrPrefix(n)
	if ok && HoldsGroups(p) && isNeverRouted(p) {
		text, _ := n.Text()
		n.Errorf("%s is link-local, and no router forwards it whatever its TTL; it needs a reflector, such as avahi-daemon with enable-reflector=yes for mDNS", text)
		return p, false
	}
	return p, ok && checkGroups(n, p)
}

// checkGroups records an error unless p holds groups that can be routed.
func checkGroups(n yamlfile.Node, p netip.Prefix) bool {
	if !HoldsGroups(p) {
		n.Errorf("%s is not a range of groups; those lie in %s", p, groupaddr.All(p.Addr()))
		return false
	}
	return checkScope(n, p, p.String())
}

// checkScope records an error if no group of p may leave its link.
func checkScope(n yamlfile.Node, p netip.Prefix, written string) bool {
	switch {
	case !isNeverRouted(p):
		return true
	case p.Addr().Is4():
		n.Errorf("%s is link-local (224.0.0.0/24), and routers never forward it", written)
	default:
		n.Errorf("%s has %s, and routers never forward it; make the fourth digit 3 or more, as in ff05:: for a site", written, words.NarrowScope(widestScope(p)))
	}
	return false
}

func isNeverRouted(groups netip.Prefix) bool {
	return Inside(groups, linkLocalGroups) || groups.Addr().Is6() && widestScope(groups) < groupaddr.NarrowestScope
}

func widestScope(groups netip.Prefix) uint8 {
	const scopeEnd = 16 // the bit with which an IPv6 group's scope ends
	return groupaddr.Scope(groups.Addr()) | 0x0f>>max(0, groups.Bits()-(scopeEnd-4))
}
