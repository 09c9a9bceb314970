package status

import "net/netip"

// How an IPv4 route's IPv6 next hop was found to be a PIM neighbour.
const (
	MatchAddressList  = "address-list"
	MatchMAC          = "mac"
	MatchOnlyNeighbor = "only-neighbor"
)

// Discovering is the State of a Peer that is named by its interface, and has yet to be heard there.
const Discovering = "discovering"

// A Choice is what the engine has made of a Path's hops.
type Choice struct {
	// Via is the route's own next hop, where that is IPv6 and NextHop the IPv4 neighbour that it belongs to. Match says how that is known.
	Via   netip.Addr `json:"via,omitzero"`
	Match string     `json:"match,omitempty"`
	// ECMP lists the neighbours over which sparse and SSM trees are spread. In an explanation
	// Interface and NextHop are then the group's, if Hashed is set.
	ECMP   []Hop `json:"ecmp,omitempty"`
	Hashed bool  `json:"hashed,omitempty"`
}
