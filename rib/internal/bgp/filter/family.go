package filter

import (
	"net/netip"
	"strings"
)

// A Family is one kind of unicast route, or a set of them. No other SAFI is ever negotiated.
type Family uint8

// The families. The value of each is its AFI.
const (
	IPv4 Family = 1
	IPv6 Family = 2
)

const safiUnicast = 1

// FamilyOf returns the family of an address.
func FamilyOf(a netip.Addr) Family {
	if a.Is6() {
		return IPv6
	}
	return IPv4
}

// Unicast returns the family that an AFI and a SAFI stand for, or zero.
func Unicast(afi, safi uint32) Family {
	if safi != safiUnicast || afi > uint32(IPv6) {
		return 0
	}
	return Family(afi)
}

// All yields the members of a set.
func (f Family) All(yield func(Family) bool) {
	for _, member := range [...]Family{IPv4, IPv6} {
		if f&member != 0 && !yield(member) {
			return
		}
	}
}

func (f Family) String() string {
	var names []string
	for member := range f.All {
		names = append(names, [...]string{IPv4: "IPv4 unicast", IPv6: "IPv6 unicast"}[member])
	}
	return strings.Join(names, " or ")
}

// short writes one family as the multiprotocol attributes and graceful restart do.
func (f Family) short() []byte { return []byte{0, byte(f), safiUnicast} }

// long writes it as the multiprotocol capability and a ROUTE-REFRESH do.
func (f Family) long() []byte { return []byte{0, byte(f), 0, safiUnicast} }

// shortFamily reads what starts with the short form. It returns zero for any other family.
func shortFamily(b []byte) Family {
	if len(b) < 3 {
		return 0
	}
	return Unicast(number(b[:2]), uint32(b[2]))
}

func (f Family) addressSize() int { return [...]int{IPv4: 4, IPv6: 16}[f] }
