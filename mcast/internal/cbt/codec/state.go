package codec

import (
	"cmp"
	"fmt"
	"net/netip"
)

// A State is (*,G), (S,G) or (*,Core), where S and G may be aggregates (section 4.5).
type State struct {
	// Group holds the core's unicast address in (*,Core).
	Group netip.Prefix
	// Source is the zero Prefix for every source.
	Source netip.Prefix
}

// StateOf returns (*,G), (*,Core), or with a valid source (S,G).
func StateOf(source, group netip.Addr) State {
	s := State{Group: netip.PrefixFrom(group, group.BitLen())}
	if source.IsValid() {
		s.Source = netip.PrefixFrom(source, source.BitLen())
	}
	return s
}

// IsCore reports whether the state is (*,Core).
func (s State) IsCore() bool { return !s.Group.Addr().IsMulticast() }

// IsGroup reports whether the state is about one group, whatever its sources.
func (s State) IsGroup() bool { return s.Group.IsSingleIP() && !s.IsCore() }

// IsExact reports whether the state is (*,G) or (S,G), with no aggregate.
func (s State) IsExact() bool { return s.IsGroup() && (!s.Source.IsValid() || s.Source.IsSingleIP()) }

// Covers reports whether s is equal to another state of the same core, or less specific.
func (s State) Covers(other State) bool {
	return s.IsCore() || !other.IsCore() && holds(s.Group, other.Group) && (!s.Source.IsValid() || holds(s.Source, other.Source))
}

func holds(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}

// Compare puts each state before those that it covers.
func (s State) Compare(other State) int {
	return cmp.Or(
		cmp.Compare(s.depth(), other.depth()), s.Group.Addr().Compare(other.Group.Addr()),
		cmp.Compare(s.Source.Bits(), other.Source.Bits()), s.Source.Addr().Compare(other.Source.Addr()),
	)
}

func (s State) depth() int {
	if s.IsCore() {
		return 0
	}
	return s.Group.Bits()
}

func (s State) String() string {
	if s.IsCore() {
		return fmt.Sprintf("(*, core %s)", s.Group.Addr())
	}
	return fmt.Sprintf("(%s, %s)", short(s.Source), short(s.Group))
}

func short(p netip.Prefix) string {
	switch {
	case !p.IsValid():
		return "*"
	case p.IsSingleIP():
		return p.Addr().String()
	}
	return p.String()
}
