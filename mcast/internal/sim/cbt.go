package sim

import "net/netip"

// Reaches reports whether the link is up, and one of its routers has a route to an address.
func (l *Link) Reaches(addr netip.Addr) bool { return l.net.reaches(l, addr) }
