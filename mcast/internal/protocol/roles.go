// Package protocol is the contract between an instance and its protocols. A protocol is any value.
// It takes up a role by having that role's methods, and reaches the instance through an Env.
// Two more roles are assert.Mode and register.Mode. A method that handles a message returns the
// reason for dropping it, or "".
//
// An event that concerns many groups or sources visits them by a timers.Sweep. The instance has
// caught up with the group and the source of any event that names them.
package protocol

import (
	"iter"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A Mode routes the groups of the ranges that have its name.
type Mode interface {
	// Withdraw and Adopt follow a change of Env.Ranges. First every mode lets
	// go of the ranges and groups that it no longer has, and then every mode
	// takes on its new ranges. Memberships that moved are then reported again.
	// Only the groups in Env.Moved need a visit.
	Withdraw()
	Adopt()
	MembershipChanged(l *Link, m rpmap.Mapping, group netip.Addr)
	Data(*Link, rpmap.Mapping, fib.Upcall)
}

// A JoinHandler is a mode that hears PIM's Join/Prune messages.
type JoinHandler interface {
	JoinPrune(*Link, rpmap.Mapping, joinprune.Heard) (drop string)
}

// A Clearer is a mode that has state of a group beyond its members.
type Clearer interface {
	// Clear has all of that confirmed within a few seconds or dropped, and repeats the router's own Joins.
	Clear(group netip.Addr)
}

// A Claimant is a mode that elects a forwarder whether or not there is data.
type Claimant interface {
	// Reclaim repeats the router's claim to a link, if it has one, as an event shows that another
	// router may not know of it.
	Reclaim(*Link, rpmap.Mapping, fib.Upcall)
}

// A Bidirectional mode sends packets toward the RP as well as away from it.
type Bidirectional interface {
	// MayReturn reports whether another router can put a source's packets back on the link that brought them.
	MayReturn(l *Link, source netip.Addr) bool
}

// A PIMHandler is offered the PIM messages that no other role covers, until one does not say NotMine.
// A mode is offered one that names a group only if the group is its own.
type PIMHandler interface {
	Receive(Envelope, wire.Message) (drop string)
}

// A PacketHandler has IP protocols of its own.
type PacketHandler interface {
	// IPProtocols is asked once.
	IPProtocols() []IPProtocol
	// Enabled reports whether the configuration has any use for them. The router listens only while it has.
	Enabled() bool
}

// An RPSource learns mappings of ranges to RPs from the network.
type RPSource interface {
	// Publish gives it the function that replaces its mappings. Withdraw and Adopt
	// follow during that call, which is therefore made from a timer.
	Publish(func([]rpmap.Learned))
}

// A LinkObserver follows the interfaces.
type LinkObserver interface {
	LinkUp(*Link)
	// LinkChanged says that the link's other addresses or its settings have changed.
	LinkChanged(*Link)
	// LinkDown comes after reverse paths have left the link, unless LinkUp
	// follows at once. What is sent on it during the call still goes out.
	LinkDown(*Link)
}

// A QueryObserver is told of each query of IGMP or MLD on a link, this router's own included, once Link.Members has handled it.
type QueryObserver interface {
	Queried(l *Link, from netip.Addr, q *wire.Query)
}

// A Host reports groups on some interfaces, beside serving their members.
type Host interface{ IsHostOn(name string) bool }

// A SenderObserver is told when a routed sender has joined or left a link's Networks.
type SenderObserver interface{ SendersChanged(*Link) }

// A NeighborObserver follows PIM's neighbours.
type NeighborObserver interface {
	NeighborChanged(*Link, NeighborNews)
}

// NeighborNews is an event of the neighbour with a primary address.
type NeighborNews struct {
	Addr  netip.Addr
	Event neighbor.Event
	// Bystander is set if no Join goes or would go to the neighbour by a route or
	// an Assert. It then matters to groups only through the roles on the link.
	Bystander bool
	// Failed is set on a Down that BFD has caused. The Joins that only the neighbour has made are to end.
	Failed bool
}

// A PathObserver follows the reverse paths to the addresses that it watches.
type PathObserver interface{ PathChanged(netip.Addr) }

// A Spreader is a mode whose trees are spread over paths of equal cost.
type Spreader interface {
	// ECMPKey is that of a group's tree toward its RP or a source.
	ECMPKey(root netip.Addr, isRP bool, group netip.Addr) rpf.Key
	// CandidatesChanged says that a watched address has other such paths, though its first is the same.
	CandidatesChanged(netip.Addr)
}

// A Rerouter uses hops beside those of the reverse paths.
type Rerouter interface {
	// HopsChanged says that the route to a watched address has other hops, though its reverse path is the same.
	HopsChanged(netip.Addr)
	// NeighborFollowed comes once the reverse paths and the modes know of a neighbour that has come, gone or restarted.
	NeighborFollowed(*Link, NeighborNews)
	// Selected takes a notice of that event.
	Selected(fib.Upcall)
}

// A Reviewer looks at all its state again after a change of its settings, of those in Env, or of a boundary.
type Reviewer interface{ Review() }

// A HelloContributor has options in PIM's Hellos.
type HelloContributor interface{ AddToHello(*neighbor.Settings) }

// A Peer has neighbours that keep their own watch on this router. The methods are its parts of the instance's.
type Peer interface {
	Trusted() time.Duration
	RelearningTime() time.Duration
}

// A Forgetter is told when its family has been switched off, and has lost its links and settings.
type Forgetter interface{ Forget() }

// A Stopper is told before the links go down for good.
type Stopper interface{ Stop() }

// A Reporter appends its rows for a topic of "phloem show", but for those of single groups.
type Reporter interface {
	Report(status.Topic, *status.Report)
}

// A GroupReporter gives the rows of single groups.
type GroupReporter interface {
	// Groups appends, in no order, the groups that have state.
	Groups([]netip.Addr) []netip.Addr
	ReportOn(topic status.Topic, group netip.Addr, r *status.Report)
}

// A JoinReporter is a mode that can list what the routers on a link have asked for of a group.
type JoinReporter interface {
	Joins(l *Link, group netip.Addr) []status.Join
}

// An Inspector adds facts to the explanation of a group, once the instance's are in. A mode is asked only about its own groups, and first.
type Inspector interface{ Inspect(*status.Explanation) }

// All yields the values that have a type or a role.
func All[T any](values []any) iter.Seq[T] {
	return func(yield func(T) bool) {
		for _, value := range values {
			if v, ok := value.(T); ok && !yield(v) {
				return
			}
		}
	}
}

// Find returns the first of All, or the zero value.
func Find[T any](values []any) (first T) {
	for first = range All[T](values) {
		break
	}
	return first
}

// ControlTOS is the type of service of routing protocols.
const ControlTOS = 0xc0

// Reasons for dropping a message that several protocols have.
const (
	NotMine          = "unsupported"
	Boundary         = "boundary"
	WrongDestination = "wrong-destination"
	NotANeighbor     = "not-a-neighbor"
)

// An IPProtocol is one that a PacketHandler sends and hears.
type IPProtocol struct {
	Number int
	// Name is that of its counters.
	Name string
	// Group is the link-local address of its routers, if it has one.
	Group netip.Addr
	// Port is set for one in UDP. Its messages go only to Group and SecondGroup, which are routed. They are heard
	// from any sender, and sent with the Dispatch's From and TTL on its Link, or if that is nil on every link.
	Port        uint16
	SecondGroup netip.Addr
	// Parse wraps its errors in those of the package wire. The message may keep the bytes.
	Parse func(payload []byte) (Message, error)
	// Hear gets a message that is within its sender's rate, and was sent either to an address of
	// this router, or to Group by a router that the link allows. That need not be a PIM neighbour.
	Hear func(Envelope, Message) (drop string)
}

// A Message is one of any protocol.
type Message interface {
	Name() string
	Marshal() []byte
}

// A Carrier is a Message that is exempt from its sender's rate while it carries data.
type Carrier interface{ CarriesData() bool }

// A Vital is a Message that may keep neighbours in place, and then has a rate of its own.
type Vital interface{ IsVital() bool }

// An Envelope says how a message came. A multicast one of PIM is from a neighbour, and
// a unicast one is for an address of this router.
type Envelope struct {
	// Link is nil for a unicast message, but for one of PIM that only a neighbour may send.
	Link *Link
	// Via is where a unicast message arrived, or nil if the instance does not run there.
	Via      *Link
	From, To netip.Addr
	TOS      uint8
	// TTL is given for a unicast message of PIM, and for those of a PacketHandler.
	TTL int
}

// A Dispatch says where a message goes.
type Dispatch struct {
	Protocol int
	// Link is where it is sent, with a TTL of one, by default from the link's address. If Link is nil
	// the system routes it and fragments it if need be, and any missing From is chosen for it.
	Link     *Link
	From, To netip.Addr
	// TOS applies to a routed message, and so does TTL unless it is zero.
	TOS uint8
	TTL int
}
