package status

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"
)

// The kinds of Event.
const (
	InterfaceUp       = "interface-up"
	InterfaceDown     = "interface-down"
	NeighborUp        = "neighbor-up"
	NeighborRestarted = "neighbor-restarted"
	NeighborDown      = "neighbor-down"
	DFChanged         = "df-changed"
	RPFChanged        = "rpf-changed"
	RPFLost           = "rpf-lost"
	MemberJoined      = "member-joined"
	MemberLeft        = "member-left"
	DownstreamJoined  = "downstream-joined"
	DownstreamLeft    = "downstream-left"
	UpstreamJoined    = "upstream-joined"
	UpstreamLeft      = "upstream-left"
	LinkClosed        = "link-closed"
	LinkOpened        = "link-opened"
	LoopStopped       = "loop-stopped"
	Refused           = "refused"
	EventsLost        = "events-lost"
)

// An Event is a change of state, as "phloem watch" shows it.
type Event struct {
	Time      time.Time  `json:"time"`
	Kind      string     `json:"event"`
	Interface string     `json:"interface,omitempty"`
	Group     netip.Addr `json:"group,omitzero"`
	Source    netip.Addr `json:"source,omitzero"`
	// Root is the RP of an election, or the address that a reverse path leads to.
	Root netip.Addr `json:"root,omitzero"`
	// Peer is the neighbour, forwarder, next hop or host concerned.
	Peer netip.Addr `json:"peer,omitzero"`
	// Reason is in words that may change.
	Reason string `json:"reason"`
}

// Concerns reports whether the event is about one of some groups, or may have been. The zero Prefix stands for everything.
func (e Event) Concerns(groups netip.Prefix) bool {
	return !groups.IsValid() || groups.Contains(e.Group) || e.Kind == EventsLost
}

// String gives all but the time, for people.
func (e Event) String() string {
	text := fmt.Sprintf("%-18s %s", e.Kind, cmp.Or(e.Interface, "-"))
	if e.Source.IsValid() && e.Group.IsValid() {
		text += fmt.Sprintf(" (%s, %s)", e.Source, e.Group)
	} else if e.Group.IsValid() {
		text += " " + e.Group.String()
	}
	if e.Peer.IsValid() {
		text += " " + e.Peer.String()
	} else if e.Kind == DFChanged {
		text += " nobody"
	}
	if e.Root.IsValid() {
		text += " toward " + e.Root.String()
	}
	return text + ": " + e.Reason
}
