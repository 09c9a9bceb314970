// Package mode is the contract between the engine and its protocols: what a
// mode is told, and what all modes share.
package mode

import (
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/igmp"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A Mode routes the groups of the ranges that it is given. Methods that handle
// a message return the reason for dropping it, or "".
type Mode interface {
	// Withdraw and Adopt follow a change of Env.Ranges. First every mode lets
	// go of the ranges and groups that it no longer has, and then every mode
	// takes on its new ranges. Memberships that moved are then reported again.
	Withdraw()
	Adopt()
	// Review follows a change of the other settings in Env, or of a boundary.
	// The mode looks at all its state again, and repeats its Joins.
	Review()

	LinkUp(*Link)
	// LinkChanged says that the link's other addresses or its settings have
	// changed.
	LinkChanged(*Link)
	// LinkDown comes after reverse paths have left the link, unless LinkUp
	// follows at once. What the mode sends on it during the call still goes out.
	LinkDown(*Link)
	NeighborChanged(*Link, NeighborNews)
	PathChanged(netip.Addr)

	// These three concern a group in one of the mode's own ranges.
	MembershipChanged(l *Link, m rpmap.Mapping, group netip.Addr)
	JoinPrune(*Link, rpmap.Mapping, joinprune.Heard) (drop string)
	Data(*Link, rpmap.Mapping, fib.Upcall)

	// Receive gets any other message about one of the mode's groups. One that
	// names no group is offered to each mode until one does not say NotMine.
	Receive(Envelope, wire.Message) (drop string)

	// Report appends the mode's rows for a topic, but for those of single groups.
	Report(status.Topic, *status.Report)
	// Groups appends, in no order, the groups that have state, and ReportOn the rows of one.
	Groups([]netip.Addr) []netip.Addr
	ReportOn(topic status.Topic, group netip.Addr, r *status.Report)
	// Joins lists what the routers on a link have asked for of a group.
	Joins(l *Link, group netip.Addr) []status.Join
}

// A Claimant is a mode that elects a forwarder whether or not there is data.
type Claimant interface {
	// Reclaim repeats the router's claim to a link, if it has one, as an event shows that another
	// router may not know of it.
	Reclaim(*Link, rpmap.Mapping, fib.Upcall)
}

// NeighborNews is an event of the neighbour with a primary address.
type NeighborNews struct {
	Addr  netip.Addr
	Event neighbor.Event
	// Bystander is set if no Join goes or would go to the neighbour by a route or
	// an Assert. It then matters to groups only through the roles on the link.
	Bystander bool
}

// An Envelope says how a message came. A multicast one is from a neighbour, and
// a unicast one is for an address of this router.
type Envelope struct {
	// Link is nil for a unicast message other than a Graft.
	Link *Link
	// Via is where a Speaker's message arrived, or nil if the engine does not run there.
	Via      *Link
	From, To netip.Addr
	TOS      uint8
	// Unwrapped marks a Null-Register that stands for Registers whose packets the data
	// plane has forwarded.
	Unwrapped bool
	// Mapping is that of the group that the message names, if it names one.
	Mapping rpmap.Mapping
}

// ControlTOS is the type of service of routing protocols.
const ControlTOS = 0xc0

// IsUnicast reports whether an address can be that of a source or a router.
func IsUnicast(addr netip.Addr) bool {
	return addr.Is4() && (addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast())
}

// SparseSettings is mcast.Sparse with the defaults filled in.
type SparseSettings struct {
	NeverSwitch         bool
	Keepalive           time.Duration
	RegisterSuppression time.Duration
}

// NotMine is the reason for dropping a message that no mode knows.
const NotMine = "unsupported"

// Env is the router as a mode sees it.
type Env struct {
	Timers *timers.Queue
	Dice   dice.Dice
	RPF    *rpf.Tracker
	FIB    *Journal
	Log    *slog.Logger
	// Tell passes an event on to whoever watches.
	Tell func(status.Event)
	// Quota has to admit each new group and source.
	Quota quota.Set
	// Ranges is replaced whenever the mappings change.
	Ranges *rpmap.Map
	// Unsettled reports whether other routers may, for a moment, map groups
	// differently from this one.
	Unsettled func() bool
	Sparse    SparseSettings
	// DraftTransition makes bidirectional modes ignore every (S,G) Join.
	DraftTransition bool
	// Owns reports whether an address is on one of the router's interfaces, and Shares
	// whether another router is known to have it too.
	Owns, Shares func(netip.Addr) bool
	// Routable is the source for what a link's router sends beyond the link: its address there, or another if
	// that is link-local. It is the zero Addr if the router has no other.
	Routable func(*Link) netip.Addr
	// Unicast sends a PIM message by the system's routes, with the given type
	// of service. The system chooses the source if from is the zero Addr.
	Unicast func(from, to netip.Addr, tos uint8, m wire.Message)
	// Transmit sends a Speaker's message.
	Transmit func(Dispatch, Message)
	// Note records what a Speaker has made of a request.
	Note func(Answer)
	// Learn replaces the mappings that a mode has from a bootstrap of its own. Withdraw and
	// Adopt follow during the call, so it is best made from a timer.
	Learn func(mode string, mappings []rpmap.Learned)
	// MayRegister reports whether no boundary keeps a source's Registers from an RP.
	MayRegister func(rp, source, group netip.Addr) bool
	// WouldRegister reports whether this router is known to take a source's Registers.
	WouldRegister func(source netip.Addr) bool
	// GrantPass is for a mode that is handling a Register. It says that more like it need
	// only be forwarded, for as long as their entry has the tree.
	GrantPass func(fib.TreeID)
	// Emit sends a data packet, as it is, out of some interfaces.
	Emit func(packet []byte, out []int)
	// HandOn offers a link's Join, which may be nil, to the next mode of a group that
	// is being withdrawn. Its sender may have changed modes earlier, or never will.
	HandOn func(*Link, *joinprune.Downstream)
	// RetrySourceJoins offers the (S,G) Joins that were lately refused on a link to
	// their modes again, once the present event has been handled.
	RetrySourceJoins func(*Link)
	// Warn is for what the network can provoke, and is limited in rate.
	Warn func(message string, args ...any)
}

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
	// Room is the size of the largest PIM message that the link carries whole.
	Room int
	// Asserts counts the machines on the link that are not in NoInfo.
	Asserts int
	// Closed means that the router must not be a forwarder here. The data plane sees to
	// that; a mode need only keep from winning the role.
	Closed bool
	// Started is when PIM began on the link.
	Started time.Duration

	Neighbors *neighbor.Table
	Members   *igmp.Router
	Joins     *joinprune.Port
	// Send multicasts a PIM message to the link's routers.
	Send func(wire.Message)
	// Bars reports whether the link is a boundary for a group, and Allows whether its
	// filter lets a router be a neighbour.
	Bars, Allows func(netip.Addr) bool
	// Denies reports whether its boundary stops a source's packets in a tunnel, and counts some for the rule.
	Denies func(d fib.Direction, source, group netip.Addr, packets uint64) bool
	// IsRouted reports whether the data plane may have diverted a source's packet only for the engine to
	// see where it is from.
	IsRouted func(netip.Addr) bool
}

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
func (l *Link) Covers(addr netip.Addr) bool {
	return slices.ContainsFunc(l.Addresses, func(p netip.Prefix) bool { return p.Contains(addr) })
}
