package mcast

import (
	"net/netip"
	"time"
)

// CBT tunes the mode cbt. Its zero value gives the defaults of the CBTv3 draft, section 6.
type CBT struct {
	HelloInterval, HoldTime, RtxInterval, EchoInterval time.Duration
	// Bootstrap has the router learn cores by CBT's own bootstrap, and pass its messages on.
	// Either candidacy implies it.
	Bootstrap    bool
	CandidateBSR *CandidateBSR
	// CandidateCores have their Mode ignored.
	CandidateCores []CandidateRP
}

// CBTLink tunes the mode cbt on one interface.
type CBTLink struct {
	// Preference in the election of a DR is better when lower. Zero stands for 255.
	Preference uint8
	// Border makes this a border router, which joins and prunes for the domain beyond the interface.
	Border []CBTBorder
}

// A CBTBorder is a join of (*,Core), (*,G) or (S,G), or a prune of one from a less specific join.
type CBTBorder struct {
	// Core is set in place of Groups for all groups of a core.
	Core   netip.Addr
	Groups netip.Prefix
	// Sources is the zero Prefix for every source.
	Sources netip.Prefix
	// A Unidirectional join takes packets from the interface, and sends none there.
	Unidirectional, Prune bool
}
