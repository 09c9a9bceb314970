package table

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
)

// LastResort is the preference of the default route that discards, by which a VRF keeps lookups from going on to the main table.
const LastResort = 255

// Egress returns the unicast route to an address. It has no hops, and leaves is set, if it leads into another VRF.
func (t *Table) Egress(addr netip.Addr) (a Answer, leaves bool) {
	for prefix, offers := range t.unicast.Supernets(hostPrefix(addr)) {
		trail := []netip.Prefix{prefix}
		if c := t.choose(offers, trail, staysInVRF); c.found() {
			return t.answer(c, prefix), false
		}
		if reason := t.whyLeaked(offers, trail); reason != "" {
			return Answer{Reason: reason}, true
		}
	}
	return Answer{Reason: "the VRF has no route to it"}, false
}

func staysInVRF(_ Route, l Link) bool { return l.OtherVRF == "" }

// whyLeaked is empty unless one of the offers for the last prefix of trail leads into another VRF. No shorter
// prefix stands in for such a route, since the address is known to be elsewhere.
func (t *Table) whyLeaked(offers []offer, trail []netip.Prefix) (reason string) {
	if !t.links.otherVRFs {
		return ""
	}
	for _, o := range offers {
		for _, h := range t.hops(o.Route, trail) {
			if l := t.links.byIndex[h.Interface]; l.Up && l.OtherVRF != "" {
				reason = cmp.Or(reason, fmt.Sprintf("the route %s leaves by %s, %s%s", trail[0], l.Name, status.InOtherVRF, l.OtherVRF))
			}
		}
	}
	return reason
}
