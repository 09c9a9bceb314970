package filter

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/rib/internal/table"
)

// chooseNextHop reads one address, or a global and a link-local one (RFC 2545, section 3). GoBGP
// keeps a single next hop, so it is given the one to use: the link-local one if that can be.
func (s *Session) chooseNextHop(field []byte) netip.Addr {
	first, _ := netip.AddrFromSlice(field[:min(len(field), 16)])
	second, _ := netip.AddrFromSlice(field[min(len(field), 16):])
	if s.OnLink && table.NeedsLink(second) && table.IsGateway(second) {
		return second
	}
	return first
}

func (s *Session) checkNextHop(x announcement) string {
	switch hop := x.nextHop; {
	case FamilyOf(hop) != x.family && !s.ExtendedNextHop:
		return "the next hop is not IPv4"
	case hop.Is4() && (hop.As4()[0] == 0 || hop.As4()[0] >= 224), hop.Is6() && !table.IsGateway(hop), hop.IsLoopback(), hop == s.LocalAddress:
		return fmt.Sprintf("%s cannot be a next hop", hop)
	case table.NeedsLink(hop) && !s.OnLink:
		return fmt.Sprintf("the next hop %s is link-local, and the peer is not on a link of ours", hop)
	}
	return ""
}

// NextHops are this router's IPv6 next hops toward one peer. Either may be zero.
type NextHops struct{ Global, LinkLocal netip.Addr }

// Rewrite takes a message from GoBGP, which names our end of the session as the next hop
// of multiprotocol routes, whatever its family. It puts these in its place, or withdraws the routes if there are none.
func (n NextHops) Rewrite(m []byte, local netip.Addr) []byte {
	if m[headerLength-1] != typeUpdate {
		return m
	}
	withdrawn, rest, _ := cut(m[headerLength:], 2)
	field, nlri, _ := cut(rest, 2)
	for b := field; len(b) > 0; {
		value, after, ok := cutAttribute(b)
		if !ok {
			break
		}
		f := shortFamily(value)
		if b[1] != mpReachNLRI || f == 0 {
			b = after
			continue
		}
		hop, routes, _ := cut(value[3:], 1)
		if named, _ := netip.AddrFromSlice(hop); named.Unmap() != local || len(routes) == 0 {
			break
		}
		// Without a global address the link-local one goes twice, for those who read only the first.
		hops := append(cmp.Or(n.Global, n.LinkLocal).AsSlice(), n.LinkLocal.AsSlice()...)
		// It goes first, as RFC 7606, section 5.1, asks.
		field = slices.Concat(appendAttribute(nil, optional, mpReachNLRI, reach(f, hops, routes[1:])), field[:len(field)-len(b)], after)
		if m = updateMessage(withdrawn, field, nlri); len(hops) == 0 || len(m) > maxLength {
			return withdrawalOf(f, routes[1:])
		}
		break
	}
	return m
}
