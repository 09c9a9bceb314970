package status

import (
	"fmt"
	"net/netip"
)

// The actions of a Rule.
const (
	Allow = "allow"
	Deny  = "deny"
)

// A Rule is one of an interface's boundary.
type Rule struct {
	Interface string `json:"interface"`
	// Number is its place in the list, from 1.
	Number int    `json:"rule"`
	Action string `json:"action"`
	// Direction is "in", "out" or "both".
	Direction string `json:"direction"`
	// Source is absent for every source.
	Source netip.Prefix `json:"source,omitzero"`
	Group  netip.Prefix `json:"group"`
	// Packets counts those on which it has decided.
	Packets uint64 `json:"packets"`
}

// String spells the rule as the configuration does.
func (r Rule) String() string {
	source := ""
	if r.Source.IsValid() {
		source = ", source: " + r.Source.String()
	}
	return fmt.Sprintf("{action: %s%s, group: %s, direction: %s}", r.Action, source, r.Group, r.Direction)
}
