package status

import "net/netip"

// AutoRP is the topic that fills Report.AutoRP.
const AutoRP Topic = "auto-rp"

// Auto-RP's kinds of Event. Root is the RP, and Peer the sender of the message or the other agent.
const (
	MappingLearned   = "mapping-learned"
	MappingLost      = "mapping-lost"
	CandidateLearned = "candidate-learned"
	CandidateLost    = "candidate-lost"
	AgentActive      = "agent-active"
	AgentStandby     = "agent-standby"
)

// The states of Auto-RP's roles, and the reason for a loss that is no drop.
const (
	AutoRPActive    = "active"
	AutoRPStandby   = "standby"
	AutoRPNoAddress = "no-address"
	AutoRPExpired   = "expired"
)

// AutoRPState is the topic auto-rp.
type AutoRPState struct {
	Listening bool `json:"listening"`
	// Agent and Candidates are this router's own roles.
	Agent      *AutoRPAgent      `json:"agent,omitempty"`
	Candidates []AutoRPCandidate `json:"candidates"`
	// Mappings come from agents, and Announcements from candidates.
	Mappings      []AutoRPRange `json:"mappings"`
	Announcements []AutoRPRange `json:"announcements"`
}

// An AutoRPAgent is a router's role of mapping agent.
type AutoRPAgent struct {
	Address netip.Addr `json:"address"`
	// State is "active", "standby" while Superior is heard, or "no-address" if the router lacks Address.
	State    string     `json:"state"`
	Superior netip.Addr `json:"superior,omitzero"`
}

// An AutoRPCandidate is an RP that a router is configured to announce.
type AutoRPCandidate struct {
	RP     netip.Addr `json:"rp"`
	Source netip.Addr `json:"source,omitzero"`
	// State is "active", or "no-address" if the router lacks Source or a sparse RP.
	State string `json:"state"`
}

// An AutoRPRange is one range of a message that is in force.
type AutoRPRange struct {
	Range netip.Prefix `json:"range"`
	// Mode is "sparse", "bidir", or "dense" for a negative prefix.
	Mode string     `json:"mode"`
	RP   netip.Addr `json:"rp"`
	From netip.Addr `json:"from"`
	// Interface is absent for the router's own messages, and those that it has kept across a restart.
	Interface string `json:"interface,omitempty"`
	// Expires is absent for a hold time of zero, which is for ever.
	Expires *Seconds `json:"expires_seconds,omitempty"`
}

// AutoRPFacts has the ranges, candidates and losses that hold one group.
type AutoRPFacts struct {
	AutoRPState
	// Agents are all whose mappings are in force.
	Agents []netip.Addr `json:"agents,omitempty"`
	Losses []AutoRPLoss `json:"losses,omitempty"`
}

// An AutoRPLoss is a range that was lately refused, or has expired.
type AutoRPLoss struct {
	// Type is "announcement" or "mapping".
	Type string     `json:"type"`
	From netip.Addr `json:"from"`
	RP   netip.Addr `json:"rp"`
	// Reason is "expired", or that of a Counter.
	Reason string  `json:"reason"`
	Age    Seconds `json:"age_seconds"`
}
