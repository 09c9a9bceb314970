package status

import "net/netip"

// The kinds of Event that only the mode cbt has.
const (
	DRChanged  = "dr-changed"
	JoinFailed = "join-failed"
)

// CBTState is the topic cbt.
type CBTState struct {
	// Links is empty on a router that does not speak CBT.
	Links   []CBTLink  `json:"links"`
	Entries []CBTEntry `json:"entries"`
	// BSR is absent unless the router takes part in CBT's bootstrap.
	BSR []Bootstrap `json:"bsr,omitempty"`
}

// A CBTLink is the HELLO election on one interface.
type CBTLink struct {
	Interface string `json:"interface"`
	// DR is absent while none is known.
	DR   netip.Addr `json:"dr,omitzero"`
	IsDR bool       `json:"is_dr"`
	// Preference is the configured one. Lower is better.
	Preference uint8 `json:"preference"`
}

// The values of CBTEntry.State.
const (
	CBTCore    = "core"     // this router is the core
	CBTJoining = "joining"  // a join is yet to be acknowledged
	CBTFailed  = "failed"   // it has timed out, and is being repeated
	CBTJoined  = "joined"   // the parent has acknowledged it
	CBTOneWay  = "one-way"  // the parent takes packets, and sends none
	CBTCovered = "covered"  // less specific state is on the tree
	CBTPruned  = "pruned"   // the entry is cut out of that at the parent
	CBTOffTree = "off-tree" // nothing is asked of a parent, or there is no route to one
)

// A CBTEntry is one state in the forwarding cache.
type CBTEntry struct {
	// Group is absent in (*,Core), and Source where every source is meant.
	Group    netip.Prefix `json:"group,omitzero"`
	Source   netip.Prefix `json:"source,omitzero"`
	Core     netip.Addr   `json:"core"`
	State    string       `json:"state"`
	Upstream string       `json:"upstream,omitempty"`
	Parent   netip.Addr   `json:"parent,omitzero"`
	// Children leaves out those that the entry has from less specific state.
	Children []CBTChild `json:"children"`
}

// A CBTChild is what one link has asked of an entry.
type CBTChild struct {
	Interface string `json:"interface"`
	Member    bool   `json:"member,omitempty"`
	// Border is true if the configuration joins or prunes.
	Border bool `json:"border,omitempty"`
	// Router is the last to have joined or echoed, and Expires when it must next have.
	Router  netip.Addr `json:"router,omitzero"`
	Expires *Seconds   `json:"expires_seconds,omitempty"`
	// Transient is true while a join waits for its acknowledgement, and Leaving while a quit may be overridden.
	Transient bool `json:"transient,omitempty"`
	Leaving   bool `json:"leaving,omitempty"`
	Pruned    bool `json:"pruned,omitempty"`
	// ServedBy is the link's parent, where this router is DR and another is that.
	ServedBy netip.Addr `json:"served_by,omitzero"`
}

// CBTFacts is what the mode cbt adds to an Explanation.
type CBTFacts struct {
	Links []CBTLink `json:"links"`
	// Entries are those that concern the group, the least specific first.
	Entries []CBTEntry `json:"entries,omitempty"`
	OnTree  bool       `json:"on_tree"`
	// Tunnels lists the links whose senders' packets go to the core in IP-in-IP.
	Tunnels []string `json:"tunnels,omitempty"`
}
