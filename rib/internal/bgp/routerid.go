package bgp

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net/netip"
	"os"

	"github.com/phloem-router/phloem/rib/internal/bgp/filter"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// chooseRouterID returns the zero Addr if it is better to wait. It passes over
// the loopback, whose address routers share when it is a phantom or anycast RP:
// GoBGP keeps a route from every peer that has the ID of the route's sender.
func (s *Speaker) chooseRouterID() netip.Addr {
	if s.cfg.RouterID.IsValid() {
		return s.cfg.RouterID
	}
	configured := func(l table.Link) bool { return l.Configured }
	up := func(l table.Link) bool { return l.Up }
	if id := s.highest(filter.IPv4, configured); id.IsValid() {
		return id
	}
	for _, n := range s.sessions {
		if n.attachment == (attachment{}) {
			continue
		}
		if id := s.highest(filter.IPv4, up); id.IsValid() {
			return id
		}
		if n.remote().Is6() {
			return s.deriveID(cmp.Or(s.highest(filter.IPv6, configured), s.highest(filter.IPv6, up)))
		}
	}
	return netip.Addr{}
}

func (s *Speaker) highest(f filter.Family, eligible func(table.Link) bool) (best netip.Addr) {
	for _, l := range s.links {
		for _, p := range l.Addresses {
			if a := p.Addr(); !l.Loopback && eligible(l) && filter.FamilyOf(a) == f && !a.IsLoopback() && isBetterID(a, best) {
				best = a
			}
		}
	}
	return best
}

// deriveID is for a router without IPv4. Any number will do that its peers and theirs
// do not have (RFC 6286), and a link-local address alone may be the same on all.
func (s *Speaker) deriveID(from netip.Addr) netip.Addr {
	text := fmt.Sprintln(s.cfg.AS, from)
	if !isGlobal(from) {
		host, _ := os.Hostname() // The rest must do without it.
		text += fmt.Sprintln(host, s.loopbackAddress(filter.IPv6))
	}
	digest := sha256.Sum256([]byte(text))
	digest[0] = 1 + digest[0]%126 // Older routers want it to look like a unicast address.
	return netip.AddrFrom4([4]byte(digest[:4]))
}

// isBetterID prefers a routable address to a link-local one, which need not be unique, and then the higher.
func isBetterID(a, than netip.Addr) bool {
	if than.IsValid() && a.IsLinkLocalUnicast() != than.IsLinkLocalUnicast() {
		return than.IsLinkLocalUnicast()
	}
	return than.Less(a)
}
