package words

import (
	"fmt"
	"net/netip"
)

// Family is "IPv4" or "IPv6".
func Family(a netip.Addr) string {
	if a.Is6() {
		return "IPv6"
	}
	return "IPv4"
}

// Membership is the protocol by which hosts ask for a group: "IGMP" or "MLD".
func Membership(group netip.Addr) string {
	if group.Is6() {
		return "MLD"
	}
	return "IGMP"
}

// NarrowScope names one of the IPv6 scopes 0 to 2, which do not reach beyond a link.
func NarrowScope(scope uint8) string {
	return fmt.Sprintf("the %s scope %d", [...]string{"reserved", "interface-local", "link-local"}[scope], scope)
}
