package bsr

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A zone is named by its scope, which is the zero Prefix for the whole domain. In IPv4 that is the range of
// its groups. In IPv6 it is ff0x::/16, and the zone has every group of the scope x, whatever its flags (section 1.3).

const scopeBits = 16

// zoneOf takes an IPv6 scope, or zero for the whole domain.
func zoneOf(scope uint8) netip.Prefix {
	if scope == 0 {
		return netip.Prefix{}
	}
	return ipv6Range(scope)
}

func ipv6Range(flagsAndScope uint8) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0xff, flagsAndScope}), scopeBits)
}

// scopeOf is that of a message (section 3.1). It need not be that of any zone.
func scopeOf(m *wire.Bootstrap) netip.Prefix {
	if len(m.Ranges) == 0 || !m.Ranges[0].Groups.Zone {
		return netip.Prefix{}
	}
	first := m.Ranges[0].Groups.Prefix.Masked()
	if family.IPv6.IsGroups(first) && first.Bits() >= scopeBits {
		return ipv6Range(groupaddr.Scope(first.Addr()))
	}
	return first
}

// isZone reports whether a scope may cross a router.
func (r *Router) isZone(scope netip.Prefix) bool {
	return inside(scope, r.env.Family.AllGroups()) && (scope.Addr().Is4() || scope.Bits() == scopeBits && groupaddr.IsRoutable(scope.Addr()))
}

// rangesOf lists those of a zone's groups, and none for the whole domain.
func rangesOf(scope netip.Prefix) (ranges []netip.Prefix) {
	if scope.Addr().Is4() {
		return []netip.Prefix{scope}
	}
	for flags := uint8(0); scope.IsValid() && flags < 16; flags++ {
		ranges = append(ranges, ipv6Range(flags<<4|groupaddr.Scope(scope.Addr())))
	}
	return ranges
}

// holds reports whether the zone's BSR has a say over a range.
func (z *zone) holds(groups netip.Prefix) bool {
	switch {
	case !inside(groups, z.router.env.Family.AllGroups()):
		return false
	case z.scope.Addr().Is6():
		return groups.Bits() >= scopeBits && groupaddr.Scope(groups.Addr()) == groupaddr.Scope(z.scope.Addr())
	}
	return !z.scope.IsValid() || inside(groups, z.scope)
}

func inside(p, outer netip.Prefix) bool { return p.Bits() >= outer.Bits() && outer.Contains(p.Addr()) }

// scoped makes the first of a zone's ranges, which are in order, name the zone (section 3.3).
func (z *zone) scoped(ranges []wire.BootstrapRange) []wire.BootstrapRange {
	if !z.scope.IsValid() {
		return ranges
	}
	if len(ranges) == 0 || ranges[0].Groups.Prefix != z.scope {
		ranges = slices.Insert(ranges, 0, wire.BootstrapRange{Groups: wire.GroupRange{Prefix: z.scope}})
	}
	ranges[0].Groups.Zone = true
	return ranges
}

// isBorder reports whether a zone's messages must not cross a link. A boundary for ff0x::/16 is one
// for the scope x and for the narrower ones (section 3.4).
func isBorder(l *protocol.Link, scope netip.Prefix) bool {
	if l.BSRBorder || !scope.Addr().Is6() {
		return l.BSRBorder
	}
	for wider := groupaddr.Scope(scope.Addr()); wider <= groupaddr.WidestScope; wider++ {
		if l.Rules.Barring(ipv6Range(wider)) >= 0 {
			return true
		}
	}
	return false
}
