package config

import (
	"net/netip"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

var (
	allGroups       = netip.MustParsePrefix("224.0.0.0/4")
	linkLocalGroups = netip.MustParsePrefix("224.0.0.0/24")
	ssmGroups       = netip.MustParsePrefix("232.0.0.0/8")
	thisNetwork     = netip.MustParsePrefix("0.0.0.0/8")
	broadcast       = netip.MustParseAddr("255.255.255.255")
)

func inside(p, outer netip.Prefix) bool { return p.Bits() >= outer.Bits() && outer.Contains(p.Addr()) }

// checkUnicast records an error unless other routers could send to a.
func checkUnicast(n yamlfile.Node, a netip.Addr) bool {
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

func unicast(n yamlfile.Node) (netip.Addr, bool) {
	a, ok := n.Addr()
	return a, ok && checkUnicast(n, a)
}

// remote reads the address of another router.
func (r *reader) remote(n yamlfile.Node) (netip.Addr, bool) {
	a, ok := unicast(n)
	if owner, own := r.owners[a]; ok && own {
		n.Errorf("%s is this router's own address on %s; give the other router's", a, owner)
		return a, false
	}
	return a, ok
}

// network reads a block of unicast addresses.
func network(n yamlfile.Node) (netip.Prefix, bool) {
	if n.IsScalar() {
		if text, _ := n.Text(); text == "default" {
			n.Errorf(`write the default route as "0.0.0.0/0"`)
			return netip.Prefix{}, false
		}
	}
	p, ok := n.Prefix()
	if ok && inside(p, allGroups) {
		n.Errorf(`%s holds groups, which belong under "groups"; routes lead to sources and rendezvous points`, p)
		return p, false
	}
	return p, ok
}

// interfaceAddress reads an address that an interface can have.
func interfaceAddress(n yamlfile.Node) (netip.Prefix, bool) {
	p, ok := n.HostPrefix()
	if !ok || !checkUnicast(n, p.Addr()) {
		return p, false
	}
	switch a, bits := p.Addr(), p.Bits(); {
	case bits == 0:
		n.Errorf("%s would put every address on this link; use a length from 1 to 32", p)
	case bits < 31 && p == p.Masked():
		n.Errorf(`%s is the network itself; give this router's address in it, such as "%s/%d"`, p, a.Next(), bits)
	case bits < 31 && !p.Contains(a.Next()):
		n.Errorf(`%s is the network's broadcast address; give this router's address, such as "%s/%d"`, p, a.Prev(), bits)
	default:
		return p, true
	}
	return p, false
}

// listenAddress takes a port without an address for that port on all of them.
func listenAddress(n yamlfile.Node) netip.AddrPort {
	text, ok := n.Text()
	if !ok {
		return netip.AddrPort{}
	}
	whole := text
	if strings.HasPrefix(text, ":") {
		whole = "0.0.0.0" + text
	}
	a, err := netip.ParseAddrPort(whole)
	if err != nil || !a.Addr().Is4() || a.Addr().IsMulticast() || a.Port() == 0 {
		n.Errorf("%s is not an IPv4 address and a port, such as 127.0.0.1:9273", yamlfile.Quote(text))
	}
	return a
}
