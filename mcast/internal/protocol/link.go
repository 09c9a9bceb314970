package protocol

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/igmp"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A Link is an interface that is up. Its index and primary address never
// change: a new primary address takes it down and brings it up again.
type Link struct {
	Index     int
	Name      string
	Addr      netip.Addr
	Addresses []netip.Prefix
	// Networks are those of Addresses, and the far ends of point-to-point ones. The routed
	// senders that have been found on the link follow.
	Networks      []netip.Prefix
	Loopback      bool
	HelloInterval time.Duration
	BSRBorder     bool
	// Hosts is set on a loopback on which the router's own programs send and receive.
	Hosts bool
	// Passive means that no message of a routing protocol is sent or heard here.
	Passive bool
	// ProxyUpstream means that the router is a host here, and Members has no querier and hears no report.
	ProxyUpstream bool
	// IGMP has the link's settings for that protocol or MLD.
	IGMP *igmp.Config
	// Room is the size of the largest PIM message that the link carries whole.
	Room int
	// Asserts counts the machines on the link that are not in NoInfo.
	Asserts int
	// Closed means that the router must not be a forwarder here. The data plane sees to
	// that; a mode need only keep from winning the role.
	Closed bool
	// Used is set once it has had a neighbour, a member or a packet. Stopped is set when
	// it is down, and nothing more is sent on it.
	Used, Stopped bool
	// Started is when PIM began on the link.
	Started time.Duration
	// ReroutingUntil is a little after BFD last found a next hop dead here.
	ReroutingUntil time.Duration

	Neighbors *neighbor.Table
	Members   *igmp.Router
	Joins     *joinprune.Port
	// Send multicasts a PIM message to the link's routers.
	Send func(wire.Message)
	// Rules are those of its boundary. NeighborFilter holds the routers whose messages count, or is nil for all.
	Rules          fib.Rules
	NeighborFilter []netip.Prefix
	// Settings holds those of each protocol. See Find.
	Settings []any
	// Denies reports whether its boundary stops a source's packets in a tunnel, and counts some for the rule.
	Denies func(d fib.Direction, source, group netip.Addr, packets uint64) bool
	// IsRouted reports whether the data plane may have diverted a source's packet only for the engine to
	// see where it is from.
	IsRouted func(netip.Addr) bool
}

// CarriesData reports whether packets are forwarded from and to the link.
func (l *Link) CarriesData() bool { return !l.Loopback || l.Hosts }

// Owns reports whether an address is one of this router's on the link.
func (l *Link) Owns(addr netip.Addr) bool {
	return slices.ContainsFunc(l.Addresses, func(p netip.Prefix) bool { return p.Addr() == addr })
}

// Relearning reports whether the link is so new that its routers and hosts may not yet
// have said what they want.
func (l *Link) Relearning() bool {
	const longest = 4 * time.Second // a Hello each way, and the default t_override
	return l.Joins.Timers.Now()-l.Started < longest
}

// Target is the neighbour with a primary address, or nobody for the zero Addr.
func (l *Link) Target(addr netip.Addr) joinprune.Target {
	if !addr.IsValid() {
		return joinprune.Target{}
	}
	return joinprune.Target{Port: l.Joins, Addr: addr}
}

// Match is the length of the link's longest network that holds an address, or -1.
func (l *Link) Match(addr netip.Addr) int {
	longest := -1
	for _, network := range l.Networks {
		if network.Contains(addr) {
			longest = max(longest, network.Bits())
		}
	}
	return longest
}

// IsLocal is the condition fib.Local.
func (l *Link) IsLocal(source netip.Addr) bool { return l.Match(source) >= 0 }

// Covers reports whether an address belongs to one of the link's networks.
func (l *Link) Covers(addr netip.Addr) bool { return Holds(l.Addresses, addr) }

// Bars reports whether no packet of a group may cross the link, which then takes no part in its trees.
func (l *Link) Bars(group netip.Addr) bool { return l.Rules.Barring(Single(group)) >= 0 }

// Allows reports whether a router may be a neighbour.
func (l *Link) Allows(addr netip.Addr) bool {
	return !l.Passive && (l.NeighborFilter == nil || Holds(l.NeighborFilter, addr))
}
