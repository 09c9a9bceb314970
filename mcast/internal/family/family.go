// Package family holds all that differs between IPv4 and IPv6, so that no state machine has to know.
package family

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A Family is IPv4 or IPv6.
type Family uint8

// The families. Count is their number.
const (
	IPv4 Family = iota
	IPv6
	Count
)

// Of is the family of an address, and IPv4 for the zero Addr.
func Of(addr netip.Addr) Family {
	if addr.Is6() {
		return IPv6
	}
	return IPv4
}

func pick[T any](f Family, ipv4, ipv6 T) T {
	if f == IPv6 {
		return ipv6
	}
	return ipv4
}

func (f Family) String() string { return pick(f, "IPv4", "IPv6") }

// Label is what a row of a report says that has no address to tell its family by.
func (f Family) Label() string { return pick(f, "", "ipv6") }

// AddrSize is in bytes.
func (f Family) AddrSize() int { return pick(f, 4, 16) }

// HeaderSize is that of an IP header with no options.
func (f Family) HeaderSize() int { return pick(f, 20, 40) }

// MinMTU is the least that a link may have (RFC 791; RFC 8200, section 5).
func (f Family) MinMTU() int { return pick(f, 68, 1280) }

// SpecificBits is the least length of a route that is no kind of default route.
func (f Family) SpecificBits() int { return pick(f, 8, 16) }

// Unspecified is 0.0.0.0 or ::.
func (f Family) Unspecified() netip.Addr {
	return pick(f, netip.IPv4Unspecified(), netip.IPv6Unspecified())
}

// AllGroups is 224.0.0.0/4 or ff00::/8.
func (f Family) AllGroups() netip.Prefix { return pick(f, groupaddr.All4, groupaddr.All6) }

// AllSystems is 224.0.0.1 or ff02::1.
func (f Family) AllSystems() netip.Addr { return f.LinkGroup(1) }

// AllPIMRouters is 224.0.0.13 or ff02::d.
func (f Family) AllPIMRouters() netip.Addr { return f.LinkGroup(13) }

// LinkGroup is one in 224.0.0.0/24 or ff02::/120.
func (f Family) LinkGroup(last byte) netip.Addr {
	return pick(f, netip.AddrFrom4([4]byte{224, 3: last}), netip.AddrFrom16([16]byte{0xff, 2, 15: last}))
}

// Has reports whether an address is of the family. One that has a zone, or is IPv4 mapped into IPv6, is of neither.
func (f Family) Has(addr netip.Addr) bool {
	return pick(f, addr.Is4(), addr.Is6() && !addr.Is4In6() && addr.Zone() == "")
}

// IsUnicast reports whether an address can be a node's own.
func (f Family) IsUnicast(addr netip.Addr) bool {
	return f.Has(addr) && (addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast())
}

// IsGroup reports whether an address is one, of whatever scope.
func (f Family) IsGroup(addr netip.Addr) bool { return f.AllGroups().Contains(addr) }

// IsGroups reports whether a prefix is one of groups.
func (f Family) IsGroups(p netip.Prefix) bool { return p.IsValid() && f.IsGroup(p.Masked().Addr()) }

// IsScoped is true of IPv6's link-local addresses. One of those names a node only together with a link,
// and other nodes may have it on other links (RFC 4007).
func IsScoped(addr netip.Addr) bool { return addr.Is6() && addr.IsLinkLocalUnicast() }

// IsLinkSource reports whether a node may send PIM or membership messages to its link from an address
// (RFC 7761, section 4.9; RFC 3810, section 5).
func (f Family) IsLinkSource(addr netip.Addr) bool {
	return f.IsUnicast(addr) && (f == IPv4 || IsScoped(addr))
}

// IsRoot reports whether an address can be that of a source, an RP or a BSR.
func (f Family) IsRoot(addr netip.Addr) bool { return f.IsUnicast(addr) && !IsScoped(addr) }

// Membership is the IP protocol of IGMP or MLD.
func (f Family) Membership() int { return pick(f, wire.ProtocolIGMP, wire.ProtocolICMPv6) }

// MembershipName is "IGMP" or "MLD".
func (f Family) MembershipName() string { return pick(f, "IGMP", "MLD") }

// PIMName is that of PIM's counters.
func (f Family) PIMName() string { return pick(f, "pim", "pim6") }

// Version gives the family's own number to a version of IGMP, whose numbers the engine uses for MLD too.
func (f Family) Version(igmp int) int { return max(0, igmp-pick(f, 0, 1)) }

// QueryOverhead is an IP header with Router Alert, and a query of the latest version with no sources.
func (f Family) QueryOverhead() int { return pick(f, 24+12, 48+28) }

// Marshal returns the IP payload of a message. One that is none of the package wire's is IPv4's alone.
func (f Family) Marshal(m interface{ Marshal() []byte }, from, to netip.Addr) []byte {
	if own, ok := m.(wire.Message); ok && f == IPv6 {
		return wire.Marshal6(own, from, to)
	}
	return m.Marshal()
}

// Parse reads a message of PIM, or else of Membership.
func (f Family) Parse(protocol int, payload []byte, from, to netip.Addr) (wire.Message, error) {
	switch {
	case f == IPv6 && protocol == wire.ProtocolPIM:
		return wire.ParsePIM6(payload, from, to)
	case f == IPv6:
		return wire.ParseMLD(payload, from, to)
	case protocol == wire.ProtocolPIM:
		return wire.ParsePIM(payload)
	}
	return wire.ParseIGMP(payload)
}
