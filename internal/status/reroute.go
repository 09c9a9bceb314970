package status

import (
	"cmp"
	"net/netip"
)

// FastReroute is the topic that fills the field of that name.
const FastReroute Topic = "fast-reroute"

// Fast reroute's kinds of Event.
const (
	Rerouted           = "rerouted"
	ChannelProtected   = "protected"
	ChannelUnprotected = "unprotected"
)

// RerouteState is the topic fast-reroute.
type RerouteState struct {
	// Switches counts those of all channels since the router started.
	Switches uint64       `json:"switches"`
	Channels []Protection `json:"channels"`
}

// Add takes in another family's, if there is any.
func (s *RerouteState) Add(other *RerouteState) {
	if other != nil {
		s.Switches, s.Channels = s.Switches+other.Switches, append(s.Channels, other.Channels...)
	}
}

// RerouteFacts are present in the Explanation of a group that is listed for fast reroute.
type RerouteFacts struct {
	Channels []Protection `json:"channels,omitempty"`
}

// The states of a Protection.
const (
	// Protected has a standby that carries packets.
	Protected = "protected"
	// AwaitingPackets has a standby, but that is new or the source is silent.
	AwaitingPackets = "waiting"
	Unprotected     = "unprotected"
)

// The origins of a secondary path.
const (
	Configured = "configured"
	EqualCost  = "equal-cost"
	WorseRoute = "worse-route"
)

// The reasons for which a channel is Unprotected.
const (
	StandbySilent    = "standby-silent"
	NoSecondPath     = "no-second-path"
	NoSecondNeighbor = "no-second-neighbor"
	SameLink         = "same-link"
	SecondPathBarred = "second-path-barred"
	OnlyDownstream   = "only-downstream"
	DownstreamLAN    = "downstream-lan"
	CheckingJoins    = "checking-joins"
	NoSourceTree     = "no-source-tree"
	SourceAttached   = "source-attached"
	NoLongerListed   = "no-longer-listed"
	RerouteLimit     = "fast-reroute-limit"
)

// WhyUnprotected puts one of them in words.
func WhyUnprotected(reason string) string {
	return map[string]string{
		StandbySilent:    "the standby is joined, but brings no packets",
		NoSecondPath:     "there is no second path to the source",
		NoSecondNeighbor: "the next hop of the other path is not a PIM neighbour",
		SameLink:         "the other next hop is on the same link as the first",
		SecondPathBarred: "a boundary stops it on the other path's link",
		OnlyDownstream:   "nobody wants it but the router through which it would be joined again",
		DownstreamLAN:    "this router forwards it onto the other path's link, where others would get it twice",
		CheckingJoins:    "the standby is pruned for a moment, to see whether its Join is all that holds the tree",
		NoSourceTree:     "it does not come by its source tree alone",
		SourceAttached:   "the source is on one of this router's links",
		NoLongerListed:   "it is no longer listed",
		RerouteLimit:     "the limit on fast-reroute is reached",
	}[reason]
}

// A Protection is fast reroute's state for one source of one group.
type Protection struct {
	Source netip.Addr `json:"source"`
	Group  netip.Addr `json:"group"`
	State  string     `json:"state"`
	// Reason is present in the state Unprotected.
	Reason string `json:"reason,omitempty"`
	// Active is the path whose packets are forwarded, and Standby the other that is joined.
	Active  Hop `json:"active,omitzero"`
	Standby Hop `json:"standby,omitzero"`
	// Secondary is the origin of whichever of the two is not the reverse path.
	Secondary string  `json:"secondary,omitempty"`
	Timeout   Seconds `json:"timeout_seconds,omitzero"`
	Switches  uint64  `json:"switches"`
	// LastSwitch is the time since.
	LastSwitch *Seconds `json:"last_switch_seconds,omitempty"`
}

// Compare orders channels by group.
func (p Protection) Compare(other Protection) int {
	return cmp.Or(p.Group.Compare(other.Group), p.Source.Compare(other.Source))
}
