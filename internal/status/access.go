package status

import "net/netip"

// A Host is one that a link with immediate leave tracks for a group. Its fields are like those of a Member.
type Host struct {
	Address netip.Addr   `json:"address"`
	Filter  string       `json:"filter"`
	Sources []netip.Addr `json:"sources,omitempty"`
	Expires Seconds      `json:"expires_seconds"`
}

// The values of Member.Leave. With any but the first, a leave waits for the answers to a query.
const (
	LeaveImmediate = "immediate"
	// LeaveOlderHost is for a group with a host of IGMPv1, IGMPv2 or MLDv1.
	LeaveOlderHost = "older-host"
	// LeaveLearning holds for a moment after a start or a reload.
	LeaveLearning = "learning"
	// LeaveAnonymousHost is for a group that has been reported from 0.0.0.0.
	LeaveAnonymousHost = "anonymous-host"
	// LeaveTooManyHosts is for a group with a host that there was no room to track.
	LeaveTooManyHosts = "too-many-hosts"
	// LeaveRefusedHost is for a group that a host may still want whose report was refused.
	LeaveRefusedHost = "refused-host"
)

// MaxGroups is the reason for which a report is refused on an interface that has as many groups as it may.
const MaxGroups = "max-groups"

// MaxGroupsKey is the name of that Limit. The protocol is "igmp" or "mld".
func MaxGroupsKey(link, protocol string) string {
	return "interfaces." + link + "." + protocol + "." + MaxGroups
}

// A Raise says that a link raises the TTL of a group's packets, if they come from one of some networks.
type Raise struct {
	To   int            `json:"to"`
	From []netip.Prefix `json:"from,omitempty"`
}
