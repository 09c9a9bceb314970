package survey

import "github.com/phloem-router/phloem/labs/internal/topology"

// A Rate is in a second.
type Rate struct{ Packets, Bits float64 }

// Rates come from two readings of a lab's counters.
type Rates struct {
	// Accepted is the multicast that each Phloem router's forwarding entries took.
	Accepted map[string]Rate
	// Sent is all that left each end of a link.
	Sent map[topology.Endpoint]Rate
}
