package status

import (
	"cmp"
	"net/netip"
)

// URD's kinds of Event.
const (
	URDRequested    = "urd-requested"
	URDEnded        = "urd-ended"
	URDIntercepting = "urd-intercepting"
	URDFailed       = "urd-failed"
)

// URDState is the topic urd.
type URDState struct {
	Interfaces []Interception `json:"interfaces"`
	Channels   []Channel      `json:"channels"`
}

// An Interception is URD on one interface that enables it.
type Interception struct {
	Interface string `json:"interface"`
	// State is "intercepting", "failed", or "down" while the interface is not up.
	State string `json:"state"`
	// Error says why the state is "failed".
	Error string `json:"error,omitempty"`
	Port  int    `json:"port"`
	// Listener is the port that the router's socket has. It differs from Port
	// where the router may not bind that, and nftables hands the connections over.
	Listener int `json:"listener,omitempty"`
	// Networks hold the hosts that count as directly attached.
	Networks    []netip.Prefix `json:"networks,omitempty"`
	Connections int            `json:"connections"`
}

// The states of a Channel.
const (
	ChannelJoined = "joined"
	AwaitsReport  = "awaits-report"
	AwaitsRequest = "awaits-request"
)

// A Channel is a source and group that a host has asked for by URD, or a group whose
// host has yet to.
type Channel struct {
	Interface string     `json:"interface"`
	Group     netip.Addr `json:"group"`
	// Source is absent in the state AwaitsRequest.
	Source netip.Addr `json:"source,omitzero"`
	// Host is the one that asked last.
	Host  netip.Addr `json:"host"`
	State string     `json:"state"`
	// Expires holds if no host speaks again.
	Expires Seconds `json:"expires_seconds"`
}

// Compare orders the channels of one interface.
func (c Channel) Compare(other Channel) int {
	return cmp.Or(c.Group.Compare(other.Group), c.Source.Compare(other.Source))
}
