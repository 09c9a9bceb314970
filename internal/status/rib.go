package status

import "net/netip"

// A RIBRoute is one path that some source offers to a prefix.
type RIBRoute struct {
	Prefix netip.Prefix `json:"prefix"`
	// Origin is "connected", "static", "kernel", "ebgp" or "ibgp".
	Origin     string     `json:"origin"`
	Preference uint32     `json:"preference"`
	Metric     uint32     `json:"metric"`
	NextHop    netip.Addr `json:"next_hop,omitzero"`
	Interface  string     `json:"interface,omitempty"`
	// Multicast means that it serves only as a reverse path.
	Multicast bool `json:"multicast,omitempty"`
	// State is "best" for those that a reverse path by this prefix follows, "backup" for other
	// usable ones, and otherwise "unusable". Reason says why a route leads nowhere.
	State  string `json:"state"`
	Reason string `json:"reason,omitempty"`
}
