package mode

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// A Speaker is a mode with IP protocols of its own.
type Speaker interface {
	// Protocols is asked once.
	Protocols() []Protocol
	// Speaks reports whether the configuration has any use for them. The router
	// listens only while it has.
	Speaks() bool
}

// A Protocol is one that a Speaker sends and hears.
type Protocol struct {
	Number int
	// Name is that of its counters.
	Name string
	// Group is the link-local address of its routers, if it has one.
	Group netip.Addr
	// Parse wraps its errors in those of the package wire. The message may keep the bytes.
	Parse func(payload []byte) (Message, error)
	// Hear returns the reason for dropping a message, or "". The message is within its
	// sender's rate, and was sent either to an address of this router, or to Group by
	// a router that the link allows. That need not be a PIM neighbour.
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

// A Dispatch says where a Speaker's message goes.
type Dispatch struct {
	Protocol int
	// Link is where it is sent, with a TTL of one, from the link's address. If Link is nil the
	// system routes it, fragments it if need be, and chooses any missing From.
	Link     *Link
	From, To netip.Addr
	// TOS applies to a routed message.
	TOS uint8
}

// An Answer to a Speaker's request is kept for "phloem explain" if it has a Reason, until
// the same request is granted.
type Answer struct {
	Protocol int
	// Link may be nil, and Source the zero Addr.
	Link                *Link
	From, Group, Source netip.Addr
	Reason              string
}

// A Peer is a mode whose neighbours keep their own watch on this router.
type Peer interface {
	// Trusted and RelearningTime are the mode's parts of the Engine's.
	Trusted() time.Duration
	RelearningTime() time.Duration
	// Stop comes before the links go down for good.
	Stop()
}

// An Inspector is a mode with more to say in the explanation of one of its groups.
type Inspector interface {
	// Inspect is called when the engine has gathered all else.
	Inspect(*status.Explanation)
}
