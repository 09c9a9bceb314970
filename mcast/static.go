package mcast

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/static"
)

// A StaticRoute forwards packets with no protocol, and gives its groups the mode static. Of those that match a
// packet, the one with the longest Groups applies, and of those the one with the longest Sources.
type StaticRoute struct {
	Groups netip.Prefix
	// Sources is the zero Prefix for all.
	Sources netip.Prefix
	// From and To name interfaces, and may be globs.
	From string
	To   []string
	// Join has the router report the groups on From as a host does. It takes one interface, at most
	// one source, and at most MaxJoined groups.
	Join bool
}

// MaxJoined is the most groups that one StaticRoute can join.
const MaxJoined = 1 << static.MaxJoinedBits

func (r StaticRoute) settings() static.Route {
	r.To = slices.Clone(r.To)
	return static.Route(r)
}
