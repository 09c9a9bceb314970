// Package setting reads the kinds of value that several sections of a router's configuration have.
package setting

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

// Number returns otherwise for a value that is absent or wrong.
func Number[T int | uint8 | uint16 | uint32](n yamlfile.Node, lowest, highest int64, otherwise T) T {
	if v, ok := n.Int(lowest, highest); ok {
		return T(v)
	}
	return otherwise
}

// A Span is the durations that a field of a packet can carry.
type Span struct{ Min, Max, Step time.Duration }

// Read sets *d if the node holds a duration in the span. It returns false if the
// node holds something else, and so nothing should be concluded from *d.
func (s Span) Read(n yamlfile.Node, d *time.Duration) bool {
	v, ok := n.Duration(s.Min, s.Max)
	if !ok {
		return !n.Exists()
	}
	if v%s.Step != 0 {
		n.Errorf("%s cannot be put in a packet; use a multiple of %s", yamlfile.Seconds(v), yamlfile.Seconds(s.Step))
		return false
	}
	*d = v
	return true
}

// OneOrMore is OneOrList for a key that an empty list would make pointless.
func OneOrMore(n yamlfile.Node, what string) []yamlfile.Node {
	items := n.OneOrList()
	if n.Exists() && len(items) == 0 {
		n.Errorf("needs at least one %s", what)
	}
	return items
}

// FirstLines remembers where each thing was first written.
type FirstLines[K comparable] map[K]int

// Add records an error at n if key has been added before.
func (f FirstLines[K]) Add(key K, n yamlfile.Node, what string) {
	if line, ok := f[key]; ok {
		n.Errorf("%s is already on line %d", what, line)
		return
	}
	f[key] = n.Line()
}

// Ranges is what the key "groups" says, which later sections are checked against.
type Ranges struct {
	Static []mcast.Range
	// SSM holds a line of each source-specific range.
	SSM map[netip.Prefix]int
	// Complete is false if a range was invalid, since that one may have been meant to make any group source-specific.
	Complete bool
	// Interface reads a name or a glob. One that no item of "interfaces" matches becomes an error once those are read.
	Interface func(yamlfile.Node) (string, bool)
}

// SSMAround finds a source-specific range that holds all of p.
func (r Ranges) SSMAround(p netip.Prefix) (netip.Prefix, bool) {
	for _, standard := range groupaddr.SSM(p.Addr()) {
		if Inside(p, standard) {
			return standard, true
		}
	}
	for bits := range p.Bits() + 1 {
		if around := netip.PrefixFrom(p.Addr(), bits).Masked(); r.SSM[around] != 0 {
			return around, true
		}
	}
	return netip.Prefix{}, false
}

// CheckShared records an error unless some group of p can have a shared tree.
func (r Ranges) CheckShared(n yamlfile.Node, p netip.Prefix) {
	switch around, ok := r.SSMAround(p); {
	case slices.Contains(groupaddr.SSM(p.Addr()), around):
		private := "239.0.0.0/8"
		if p.Addr().Is6() {
			private = fmt.Sprintf("ff1%x::/16", groupaddr.Scope(p.Addr()))
		}
		n.Errorf("%s is reserved for source-specific multicast (%s), which has no shared tree; private groups are in %s", p, around, private)
	case ok:
		n.Errorf("%s can have no rendezvous point, as line %d makes all of %s source-specific", p, r.SSM[around], around)
	}
}
