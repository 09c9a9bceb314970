package family

import "net/netip"

// standIn is what FRR gives Linux in place of an IPv6 next hop where it does not use nexthop objects.
var standIn = netip.AddrFrom4([4]byte{169, 254, 0, 1})

// IsExtendedNextHop reports whether the next hop of an IPv4 route is none of its router's IPv4 addresses.
func IsExtendedNextHop(addr netip.Addr) bool { return addr.Is6() || addr == standIn }
