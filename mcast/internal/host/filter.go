package host

import (
	"net/netip"
	"slices"
)

// A Filter is the reception state of one group (section 3.2). Its zero value, INCLUDE({}), wants nothing.
type Filter struct {
	// Exclude wants all but the Sources, and not only those.
	Exclude bool
	// Sources are sorted, have no repeats, and are never changed in place.
	Sources []netip.Addr
}

// IsEmpty reports whether the group is not wanted at all.
func (f Filter) IsEmpty() bool { return !f.Exclude && len(f.Sources) == 0 }

// Wants reports whether a source's packets are to be received.
func (f Filter) Wants(source netip.Addr) bool {
	_, listed := slices.BinarySearchFunc(f.Sources, source, netip.Addr.Compare)
	return listed != f.Exclude
}

// Merge returns the filter that wants what either does.
func (f Filter) Merge(other Filter) Filter {
	exclude := f.Exclude || other.Exclude
	return Filter{exclude, slices.DeleteFunc(Union(f.Sources, other.Sources), func(source netip.Addr) bool {
		return (f.Wants(source) || other.Wants(source)) == exclude
	})}
}

// Union returns a new sorted list with no repeats.
func Union(a, b []netip.Addr) []netip.Addr {
	all := slices.Concat(a, b)
	slices.SortFunc(all, netip.Addr.Compare)
	return slices.Compact(all)
}

// split sorts some sources into those that are wanted and the rest.
func (f Filter) split(sources []netip.Addr) (wanted, unwanted []netip.Addr) {
	for _, source := range sources {
		if f.Wants(source) {
			wanted = append(wanted, source)
		} else {
			unwanted = append(unwanted, source)
		}
	}
	return wanted, unwanted
}
