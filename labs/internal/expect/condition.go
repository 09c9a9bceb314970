package expect

import (
	"net/netip"

	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A Condition is one item under "wait" or "expect".
type Condition struct {
	// Kind is its key in the file, and Claim one of the types below.
	Kind  string
	Claim any
}

// At lists the routers whose state a claim is about.
type At []string

func (at At) routers() []string { return at }

// BGP holds if the routers' sessions, or those with Neighbor, are in one state.
type BGP struct {
	At
	Neighbor    netip.Addr
	Established bool
}

// Neighbors holds if each router has so many PIM neighbours in one family.
type Neighbors struct {
	At
	Count int
	IPv6  bool
}

// BFD holds if each router has so many sessions that are up.
type BFD struct {
	At
	Up int
}

// RPF holds if each router has a path to Address. The other fields narrow it
// unless they are zero.
type RPF struct {
	At
	Address   netip.Addr
	Interface string
	NextHop   netip.Addr
	Prefix    netip.Prefix
	// Paths is the number of first hops of equal cost, or zero for any.
	Paths int
}

// DF holds if each of Winners is the designated forwarder of its link in the
// eyes of all routers there, each of RPLink is on the RP's own link, and each of
// Shared holds no election because an old router is on its link.
type DF struct {
	RP                      netip.Addr
	Winners, RPLink, Shared []topology.Endpoint
}

// DR holds if each of Winners is the designated router of its link in the eyes
// of all routers there.
type DR struct {
	Winners []topology.Endpoint
	IPv6    bool
}

// RP holds if an active mapping of the longest range that covers Group is the
// one described. RP or Mode may be zero.
type RP struct {
	At
	Group, RP netip.Addr
	Mode      string
}

// BSR holds if each router takes Address for the bootstrap router of the Zone, or without one of the domain.
type BSR struct {
	At
	Zone    netip.Prefix
	Address netip.Addr
}

// A Channel is a group, or what one source sends to it.
type Channel struct{ Group, Source netip.Addr }

// String returns the group, or (SOURCE, GROUP).
func (c Channel) String() string {
	if !c.Source.IsValid() {
		return c.Group.String()
	}
	return "(" + c.Source.String() + ", " + c.Group.String() + ")"
}

const (
	// None is the State of an Assert that is not held, the Register of an Entry
	// that has no such state, and the router that Packets do not name.
	None = "none"
	// Any is whichever router Packets name.
	Any = "any"
)

// Assert holds if each router is in State on its Interface.
type Assert struct {
	At
	Channel
	Interface, State string
}

// Entry holds if each router has a forwarding entry for exactly the channel.
type Entry struct {
	At
	Channel
	// Out is sorted, and nil if any will do.
	Out []string
	// These are those of a status.Route, and empty if any will do.
	Mode, Upstream, Tree, Register string
}

// Member holds if each router has a membership of the group on the interface.
type Member struct {
	At
	Interface string
	Group     netip.Addr
	// ImmediateLeave also requires that the router would end it as soon as its last host left.
	ImmediateLeave bool
}

// NoEntry holds if none of the routers has an entry for the channel. Without a
// source that also rules out the entries of the group's sources.
type NoEntry struct {
	At
	Channel
}

// Entries holds if each router has so many forwarding entries of all kinds.
type Entries struct {
	At
	Count int
}

// A Tap is the link on which a claim is judged by listening.
type Tap struct{ Link topology.Endpoint }

func (t Tap) link() topology.Endpoint { return t.Link }

// Packets describes routable multicast data. Its fields narrow it unless they
// are zero.
type Packets struct {
	Channel
	// UMP is the router that the UMP option names, or Any, or None.
	UMP string
	// By is the node that put the frame on the link.
	By string
	// UnicastTo is the router to whose MAC address the frame went, or Any, or
	// None for a multicast frame.
	UnicastTo string
}

// Silence holds if no such packet passed Link during the step.
type Silence struct {
	Tap
	Packets
}

// Data holds if Count such packets passed Link during the step, or with a Count
// of zero, if any did.
type Data struct {
	Tap
	Packets
	Count int
}

// NoMessages holds if none of these PIM messages passed Link during the step.
type NoMessages struct {
	Tap
	Any []Message
	// Group, unless it is zero, leaves out the messages that are not about it.
	Group netip.Addr
}

// Messages holds if these PIM messages passed Link during the step, in this
// order. Others may come between them.
type Messages struct {
	Tap
	InOrder []Message
	// Group, unless it is zero, leaves out the messages that are not about it.
	Group netip.Addr
}

// A Message is a type of PIM message from one router, or from any.
type Message struct{ Type, From string }

func (m Message) String() string {
	if m.From == "" {
		return m.Type
	}
	return m.Type + " from " + m.From
}

// These types of Message stand for entries in a Join/Prune.
const (
	SharedJoin  = "shared-join"
	SharedPrune = "shared-prune"
	SourceJoin  = "source-join"
	SourcePrune = "source-prune"
	RPTJoin     = "rpt-join"
	RPTPrune    = "rpt-prune"
)
