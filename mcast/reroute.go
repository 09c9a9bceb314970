package mcast

import (
	"net/netip"
	"time"
)

// A FastReroute has some channels of the modes sparse and ssm joined on a second path (RFC 7431). The data
// plane must then pass each packet once, as fib.Tree describes.
type FastReroute struct {
	// Sources is the zero Prefix for all.
	Groups, Sources netip.Prefix
	// Timeout is how long the active path may miss the standby's packets. It is zero for 20 ms, and at most 500 ms.
	Timeout time.Duration
	// Via, if set, is the neighbour that is preferred for the second path. An IPv6 link-local one has the name of its interface.
	Via          netip.Addr
	ViaInterface string
	// ECMPOnly leaves out the Alternates of a Route.
	ECMPOnly bool
}
