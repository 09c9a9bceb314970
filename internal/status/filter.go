package status

import (
	"net/netip"
	"slices"
)

// A Filter selects rows. Its zero value selects all.
type Filter struct {
	Interface string
	Groups    netip.Prefix
}

// Elsewhere reports whether a row that concerns these interfaces is left out.
func (f Filter) Elsewhere(names ...string) bool {
	return f.Interface != "" && !slices.Contains(names, f.Interface)
}

// Outside reports whether a row that concerns these groups is left out.
func (f Filter) Outside(groups netip.Prefix) bool {
	return f.Groups.IsValid() && !f.Groups.Overlaps(groups)
}
