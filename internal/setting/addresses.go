package setting

import (
	"net/netip"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// AllGroups holds every IPv4 group.
var AllGroups = netip.MustParsePrefix("224.0.0.0/4")

var (
	linkLocalGroups = netip.MustParsePrefix("224.0.0.0/24")
	ssmGroups       = netip.MustParsePrefix("232.0.0.0/8")
	thisNetwork     = netip.MustParsePrefix("0.0.0.0/8")
	broadcast       = netip.MustParseAddr("255.255.255.255")
)

// Inside reports whether all of p lies in outer.
func Inside(p, outer netip.Prefix) bool { return p.Bits() >= outer.Bits() && outer.Contains(p.Addr()) }

// CheckUnicast records an error unless other routers could send to a.
func CheckUnicast(n yamlfile.Node, a netip.Addr) bool {
	switch {
	case a.IsMulticast():
		n.Errorf("%s is a multicast group; a unicast address belongs here", a)
	case a.IsLoopback():
		n.Errorf("%s is in 127.0.0.0/8, which no other machine can reach", a)
	case thisNetwork.Contains(a), a == broadcast:
		n.Errorf("%s is not a unicast address", a)
	default:
		return true
	}
	return false
}

// Unicast reads an address that other routers could send to.
func Unicast(n yamlfile.Node) (netip.Addr, bool) {
	a, ok := n.Addr()
	return a, ok && CheckUnicast(n, a)
}

// SourceBlock reads a unicast address or network.
func SourceBlock(n yamlfile.Node) (netip.Prefix, bool) {
	p, ok := addressOrPrefix(n)
	if ok && Inside(p, AllGroups) {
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
			// An address that ends in zero is more likely a network that lacks its length.
			if !ok || a.As4()[3] != 0 {
				return netip.PrefixFrom(a, a.BitLen()), ok
			}
		}
	}
	return n.Prefix()
}

const neverRouted = "%s is link-local (224.0.0.0/24), and routers never forward it"

// Group reads one that can be routed.
func Group(n yamlfile.Node) (netip.Addr, bool) {
	a, ok := n.Addr()
	switch {
	case !ok:
	case !a.IsMulticast():
		n.Errorf("%s is not a group; those lie in 224.0.0.0/4", a)
	case linkLocalGroups.Contains(a):
		n.Errorf(neverRouted, a)
	default:
		return a, true
	}
	return a, false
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

// checkGroups records an error unless p holds groups that can be routed.
func checkGroups(n yamlfile.Node, p netip.Prefix) bool {
	switch {
	case !Inside(p, AllGroups):
		n.Errorf("%s is not a range of groups; those lie in 224.0.0.0/4", p)
	case Inside(p, linkLocalGroups):
		n.Errorf(neverRouted, p)
	default:
		return true
	}
	return false
}
