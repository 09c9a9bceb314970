package status

import "net/netip"

// AnycastRP is the topic of Anycast-RP (RFC 4610).
const AnycastRP Topic = "anycast-rp"

// Its kinds of Event.
const (
	AnycastMemberUp   = "anycast-member-up"
	AnycastMemberDown = "anycast-member-down"
)

// The states of an AnycastMember.
const (
	MemberSelf    = "self"
	MemberUp      = "up"
	MemberUnknown = "unknown" // nothing has come from it, and no Register has gone to it
	MemberSilent  = "silent"  // it has not answered Registers
	MemberNoRoute = "no-route"
)

// An AnycastMember is one of the routers that share an RP's address.
type AnycastMember struct {
	RP      netip.Addr `json:"rp"`
	Address netip.Addr `json:"address"`
	State   string     `json:"state"`
	// Active is false while this router does not have the RP's address, and so has no part in the set.
	Active bool `json:"active"`
	// Local is the address from which this router sends to the member.
	Local netip.Addr `json:"local_address,omitzero"`
	// Sent and Received count Registers, and Idle is the time since anything came from the member.
	Sent     uint64   `json:"registers_sent"`
	Received uint64   `json:"registers_received"`
	Idle     *Seconds `json:"idle_seconds,omitempty"`
}
