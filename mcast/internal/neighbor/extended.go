package neighbor

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/family"
)

// On an unnumbered link an IPv4 route names its next hop by an IPv6 address (RFC 8950), and a Join names it by an IPv4 one.

// NextHop is Primary for the next hop of a route. If that is extended, it also says how the neighbour was found.
func (t *Table) NextHop(addr netip.Addr) (primary netip.Addr, match string) {
	if primary, ok := t.Primary(addr); ok || !t.Addr.Is4() || !family.IsExtendedNextHop(addr) {
		return primary, ""
	}
	var listed netip.Addr
	for _, n := range t.neighbors {
		if slices.Contains(n.hello.Addresses, addr) && (!listed.IsValid() || n.addr.Less(listed)) {
			listed = n.addr
		}
	}
	mac, fromMAC := macIn(addr)
	switch {
	case listed.IsValid():
		return listed, status.MatchAddressList
	case fromMAC && t.ByMAC(mac).IsValid():
		return t.ByMAC(mac), status.MatchMAC
	case len(t.neighbors) != 1:
		return netip.Addr{}, ""
	}
	// The only neighbour is taken unless it is seen to be another router.
	only := t.neighbors[t.Addrs()[0]]
	isAlike := func(a netip.Addr) bool {
		return a.Is6() && addr.Is6() && a.IsLinkLocalUnicast() == addr.IsLinkLocalUnicast()
	}
	if slices.ContainsFunc(only.hello.Addresses, isAlike) || fromMAC && only.mac != [6]byte{} {
		return netip.Addr{}, ""
	}
	return only.addr, status.MatchOnlyNeighbor
}

// macIn reads the Ethernet address from which an IPv6 one was made (RFC 4291, appendix A).
func macIn(addr netip.Addr) (mac [6]byte, ok bool) {
	const universal = 0x02
	a := addr.As16()
	return [6]byte{a[8] ^ universal, a[9], a[10], a[13], a[14], a[15]}, addr.Is6() && a[11] == 0xff && a[12] == 0xfe
}
