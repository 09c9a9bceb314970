package status

import (
	"net/netip"
	"time"
)

// A Volume counts packets, and their bytes from the IP header on.
type Volume struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// Add counts another too.
func (v *Volume) Add(other Volume) {
	v.Packets, v.Bytes = v.Packets+other.Packets, v.Bytes+other.Bytes
}

// Since returns what a counter has gained. One that has fallen has started again from zero.
func (v Volume) Since(earlier Volume) Volume {
	if v.Packets < earlier.Packets || v.Bytes < earlier.Bytes {
		return v
	}
	return Volume{v.Packets - earlier.Packets, v.Bytes - earlier.Bytes}
}

// LinkTraffic is the multicast data that has arrived on an interface, whatever became of it, and that has been forwarded there.
type LinkTraffic struct {
	In  Volume `json:"in"`
	Out Volume `json:"out"`
}

// A Rate has bits from the IP header on.
type Rate struct {
	Packets float64 `json:"packets_per_second"`
	Bits    float64 `json:"bits_per_second"`
}

// Top is the traffic of one interval. Each list has the busiest first.
type Top struct {
	// Time is the interval's end.
	Time      time.Time `json:"time"`
	Interval  Seconds   `json:"interval_seconds"`
	Dataplane string    `json:"dataplane"`
	// In and Out add up the links.
	In  Rate `json:"in"`
	Out Rate `json:"out"`
	// ActiveGroups counts all that had a packet, of which Groups has as many as were asked for.
	ActiveGroups int         `json:"active_groups"`
	Groups       []GroupRate `json:"groups"`
	Links        []LinkRate  `json:"links"`
	// Drops has every reason that has ever occurred.
	Drops []DropRate `json:"drops"`
}

// A GroupRate adds up what the entries of a group have accepted.
type GroupRate struct {
	// Group is a range for the packets of those of its groups that have no entry.
	Group netip.Prefix `json:"group"`
	// Sources counts those that sent and have an entry of their own, and Source is the busiest of them.
	Sources int        `json:"sources,omitempty"`
	Source  netip.Addr `json:"source,omitzero"`
	Rate
}

// A LinkRate is the rate of a LinkTraffic.
type LinkRate struct {
	Interface string `json:"interface"`
	In        Rate   `json:"in"`
	Out       Rate   `json:"out"`
}

// A DropRate is that of a Counter of drops.
type DropRate struct {
	Protocol string  `json:"protocol"`
	Reason   string  `json:"reason"`
	Rate     float64 `json:"packets_per_second"`
	// Packets is the counter's total.
	Packets uint64 `json:"packets"`
}
