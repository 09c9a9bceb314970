package status

import "net/netip"

// NimpimState is the topic nimpim.
type NimpimState struct {
	// Router is this one's ID. It is absent if no range has the mode.
	Router netip.Addr        `json:"router,omitzero"`
	Map    []NimpimInterface `json:"map"`
	// MapSize is the limit on records, and Refused counts those that found no room.
	MapSize int          `json:"map_size,omitempty"`
	Refused uint64       `json:"refused,omitempty"`
	Flows   []NimpimFlow `json:"flows"`
	// MoreFlows counts those that were left out, before any filter.
	MoreFlows int `json:"more_flows,omitempty"`
}

// A NimpimInterface is one record of the map.
type NimpimInterface struct {
	Router netip.Addr `json:"router"`
	// Interface is present for this router's own.
	Interface  string         `json:"interface,omitempty"`
	Addresses  []netip.Addr   `json:"addresses"`
	Networks   []netip.Prefix `json:"networks,omitempty"`
	Boundaries []netip.Prefix `json:"boundaries,omitempty"`
	// Cost is that of sending a packet out of the interface.
	Cost int `json:"cost"`
	// Peers are the IDs of the routers that it hears.
	Peers     []netip.Addr `json:"peers"`
	Reachable bool         `json:"reachable"`
	Sequence  uint64       `json:"sequence"`
	Expires   Seconds      `json:"expires_seconds"`
}

// A NimpimFlow is a router's part in one tree.
type NimpimFlow struct {
	Group netip.Addr `json:"group"`
	// Source is absent for the shared tree, whose Target is the RP.
	Source netip.Addr `json:"source,omitzero"`
	Target netip.Addr `json:"target"`
	// State is "root", "joining", "joined", "refused", "no-route", or "overheard" where other
	// routers on a link carry the flow. Reason goes with "refused".
	State  string `json:"state"`
	Reason string `json:"reason,omitempty"`
	// Forbidden is true if this router's policy keeps the data from its own receivers.
	Forbidden bool       `json:"forbidden,omitempty"`
	Upstream  string     `json:"upstream,omitempty"`
	Parent    netip.Addr `json:"parent,omitzero"`
	// These four are of the join that this router follows. Its Route lists interfaces, the parent's first.
	Initiator netip.Addr   `json:"initiator,omitzero"`
	Route     []netip.Addr `json:"route,omitempty"`
	Cost      int          `json:"cost,omitempty"`
	Exclude   []netip.Addr `json:"exclude,omitempty"`
	// Path lists the routers that data crosses, from the root to the parent. After a refusal
	// it ends with the router that refused.
	Path     []netip.Addr  `json:"path,omitempty"`
	Children []NimpimChild `json:"children"`
}

// A NimpimChild is a join that this router has to serve.
type NimpimChild struct {
	Interface string `json:"interface"`
	// Address is absent for the link's hosts, if this router speaks for them.
	Address  netip.Addr `json:"address,omitzero"`
	Accepted bool       `json:"accepted"`
}

// NimpimFacts is what the mode nimpim adds to an Explanation.
type NimpimFacts struct {
	Router  netip.Addr `json:"router,omitzero"`
	RPOnMap bool       `json:"rp_on_map"`
	// Policy lists the addresses that are excluded for the group, and Unknown those of them
	// that no reachable router has.
	Policy  []netip.Addr `json:"policy,omitempty"`
	Unknown []netip.Addr `json:"unknown,omitempty"`
	Flows   []NimpimFlow `json:"flows,omitempty"`
}
