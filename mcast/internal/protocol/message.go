package protocol

import "net/netip"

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
}

// A Dispatch says where a message goes.
type Dispatch struct {
	Protocol int
	// Link is where it is sent, with a TTL of one, from the link's address. If Link is nil the
	// system routes it, fragments it if need be, and chooses any missing From.
	Link     *Link
	From, To netip.Addr
	// TOS applies to a routed message.
	TOS uint8
}
