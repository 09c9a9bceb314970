package packet

import (
	"encoding/binary"
	"net/netip"
	"time"
)

// A FlowID is the tuple (RP, G) of section 5.3, or (source, G) of section 5.4.
type FlowID struct {
	Shared      bool
	Root, Group netip.Addr
}

// A Code says what a request or a reply is.
type Code uint8

// Requests have the first two codes, and replies the others.
const (
	Join Code = iota + 1
	Prune
	JoinAccept
	JoinRefuse
	PruneAccept
)

// A Direction says which way data flows.
type Direction uint8

// Forward is from the initiator to the target, and Reverse the other way.
const (
	Forward Direction = iota + 1
	Reverse
	Both
)

// A Head is the fields that a reply copies from its request (section 5.3), but for the Code.
type Head struct {
	Code      Code
	Direction Direction
	Flow      FlowID
	// Initiator is the S-EID and Target the T-EID.
	Initiator, Target netip.Addr
	// Serial changes with the request.
	Serial uint32
}

func (h Head) encode(b []byte) []byte {
	b = appendFlag(append(b, byte(h.Code), byte(h.Direction)), h.Flow.Shared)
	for _, addr := range [...]netip.Addr{h.Flow.Root, h.Flow.Group, h.Initiator, h.Target} {
		b = appendAddr(b, addr)
	}
	return binary.BigEndian.AppendUint32(b, h.Serial)
}

func (r *reader) head(lowest, highest Code) Head {
	h := Head{
		Code: Code(r.number(1)), Direction: Direction(r.number(1)),
		Flow:      FlowID{Shared: r.flag(), Root: r.unicast(), Group: r.addr()},
		Initiator: r.unicast(), Target: r.unicast(), Serial: uint32(r.number(4)),
	}
	r.require(lowest <= h.Code && h.Code <= highest, "the code does not suit the message")
	r.require(Forward <= h.Direction && h.Direction <= Both, "the direction is unknown")
	r.require(h.Flow.Group.IsMulticast() && !h.Flow.Group.IsLinkLocalMulticast(), "the group is not one that is routed")
	return h
}

// A Hop is an interface by which data leaves a router, with the cost from the root to its link.
type Hop struct {
	Addr netip.Addr
	Cost uint32
}

// A Request is the NMFReq of section 5.2.
type Request struct {
	Head
	Hold time.Duration
	// Precedence decides, before cost, whose route is followed where requests meet.
	Precedence uint8
	// Route is what is left of the source route. It starts at the router that is asked.
	Route []Hop
	// Exclude holds routers that the data must not cross, and Except sources that are not
	// wanted from a shared tree. Both are in rising order.
	Exclude, Except []netip.Addr
}

func (Request) kind() (byte, string) { return requestType, "flow-request" }

func (q Request) appendTo(b []byte) []byte {
	b = append(appendSeconds(q.encode(b), q.Hold), q.Precedence)
	b = appendList(b, q.Route, func(b []byte, h Hop) []byte { return binary.BigEndian.AppendUint32(appendAddr(b, h.Addr), h.Cost) })
	return appendList(appendList(b, q.Exclude, appendAddr), q.Except, appendAddr)
}

func (r *reader) request() Request {
	q := Request{
		Head: r.head(Join, Prune), Hold: r.seconds(), Precedence: uint8(r.number(1)),
		Route:   list(r, MaxHops, func(r *reader) Hop { return Hop{r.unicast(), uint32(r.number(4))} }),
		Exclude: r.set(MaxExcluded), Except: r.set(MaxExcepted),
	}
	r.require(len(q.Route) > 0, "the route is empty")
	for i := 1; i < len(q.Route); i++ {
		r.require(q.Route[i].Cost < q.Route[i-1].Cost, "the cost does not fall along the route")
	}
	r.require(q.Flow.Shared || len(q.Except) == 0, "a source's tree excepts sources")
	return q
}

// A Reason is why a join is refused.
type Reason uint8

// The reasons. An acceptance has zero.
const (
	Policy Reason = iota + 1
	NoRoute
	NoRange
	Boundary
	Limit
)

func (r Reason) String() string {
	return [...]string{"", "policy", "no-route", "no-range", "boundary", "limit"}[r]
}

// A Reply is the NMFRep of section 5.2.
type Reply struct {
	Head
	// To is the address on the link of the router that asked.
	To     netip.Addr
	Reason Reason
	// Path lists the routers from the root to the one that accepts. In a refusal it
	// ends with the one that refused, and Exclude is that of the route it follows.
	Path, Exclude []netip.Addr
}

func (Reply) kind() (byte, string) { return replyType, "flow-reply" }

func (p Reply) appendTo(b []byte) []byte {
	b = append(appendAddr(p.encode(b), p.To), byte(p.Reason))
	return appendList(appendList(b, p.Path, appendAddr), p.Exclude, appendAddr)
}

func (r *reader) reply() Reply {
	p := Reply{
		Head: r.head(JoinAccept, PruneAccept), To: r.unicast(), Reason: Reason(r.number(1)),
		Path: list(r, MaxHops, (*reader).unicast), Exclude: r.set(MaxExcluded),
	}
	r.require(p.Reason <= Limit && (p.Reason != 0) == (p.Code == JoinRefuse), "the reason does not suit the code")
	r.require(len(p.Path) > 0, "the path is empty")
	return p
}
