package status

import "net/netip"

// MSDP is that protocol's topic.
const MSDP Topic = "msdp"

// MSDP's kinds of Event.
const (
	MSDPUp    = "msdp-up"
	MSDPDown  = "msdp-down"
	SAAdded   = "sa-added"
	SARemoved = "sa-removed"
)

// Reasons for which an entry of an SA is dropped, beside "boundary".
const (
	SABadEntry       = "bad-entry"
	SASourceSpecific = "ssm-range"
	SAFiltered       = "sa-filter"
	SAPeerRPF        = "peer-rpf"
	SALimit          = "sa-limit"
)

// Established is the state of an MSDPPeer that has a session.
const Established = "established"

// MSDPState is the topic msdp.
type MSDPState struct {
	Peers []MSDPPeer     `json:"peers"`
	Cache []SourceActive `json:"cache"`
}

// An MSDPPeer is a configured one.
type MSDPPeer struct {
	Address   netip.Addr `json:"address"`
	Source    netip.Addr `json:"source"`
	MeshGroup string     `json:"mesh_group,omitempty"`
	Default   bool       `json:"default,omitempty"`
	// Originator is the RP that this router's own SAs name to it.
	Originator netip.Addr `json:"originator"`
	// State is "established", or else "connecting" on the side that dials and "listen" on the other.
	State string `json:"state"`
	// Error says why it is not established, in words that may change.
	Error  string  `json:"error,omitempty"`
	Uptime Seconds `json:"uptime_seconds"`
	// Sessions counts those that have been established.
	Sessions uint64 `json:"sessions"`
	// Cached counts the cache's entries from it, and OverLimit those that were refused for lack of room.
	Cached    int    `json:"cached"`
	Limit     int    `json:"limit"`
	OverLimit uint64 `json:"over_limit"`
}

// A SourceActive is an entry of the SA cache.
type SourceActive struct {
	Group  netip.Addr `json:"group"`
	Source netip.Addr `json:"source"`
	// Local is true if this router announces the source. RP, Peer and Expires are absent then.
	Local   bool       `json:"local,omitempty"`
	RP      netip.Addr `json:"rp,omitzero"`
	Peer    netip.Addr `json:"peer,omitzero"`
	Uptime  Seconds    `json:"uptime_seconds"`
	Expires Seconds    `json:"expires_seconds,omitzero"`
}

// MSDPFacts are that protocol's part of an Explanation.
type MSDPFacts struct {
	Peers []MSDPPeer     `json:"peers"`
	Cache []SourceActive `json:"cache,omitempty"`
	// MoreSources counts those that were left out of Cache.
	MoreSources int `json:"more_sources,omitempty"`
	// Refused lists what peers have lately announced and the cache lacks, and Withheld what they are not sent.
	Refused  []RefusedSA `json:"refused,omitempty"`
	Withheld []RefusedSA `json:"withheld,omitempty"`
}

// A RefusedSA is a source that does not pass between this router and a peer.
type RefusedSA struct {
	Source netip.Addr `json:"source"`
	Peer   netip.Addr `json:"peer"`
	RP     netip.Addr `json:"rp,omitzero"`
	// Reason is that of a Counter.
	Reason string `json:"reason"`
	// RPFPeer is the one from which the RP's SAs are accepted, if there is any.
	RPFPeer netip.Addr `json:"rpf_peer,omitzero"`
}
