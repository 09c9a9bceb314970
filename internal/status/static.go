package status

import "net/netip"

// Static is the topic of static multicast routes.
const Static Topic = "static"

// StaticState lists the routes in the order in which they are tried, and the links on which they join.
type StaticState struct {
	Routes []StaticRoute `json:"routes"`
	Joins  []HostLink    `json:"joins"`
}

// Add appends the rows of another family. Both may be nil.
func (s *StaticState) Add(more *StaticState) {
	if s != nil && more != nil {
		s.Routes, s.Joins = append(s.Routes, more.Routes...), append(s.Joins, more.Joins...)
	}
}

// A StaticRoute is one of the configuration's.
type StaticRoute struct {
	Groups netip.Prefix `json:"groups"`
	// Sources is absent for all.
	Sources netip.Prefix `json:"sources,omitzero"`
	// From and To are as they were written. In and Out are the interfaces that they match and that are
	// up, and Down are those of their names that are not.
	From string   `json:"from"`
	To   []string `json:"to"`
	In   []string `json:"in"`
	Out  []string `json:"out"`
	Down []string `json:"down,omitempty"`
	Join bool     `json:"join"`
}
