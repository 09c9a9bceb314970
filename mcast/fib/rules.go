package fib

import (
	"net/netip"
	"slices"
)

// A Direction is the way in which a packet crosses an interface.
type Direction uint8

// The directions. Only a Rule can have Both.
const (
	Both Direction = iota
	In
	Out
)

// String returns the word that the configuration has for it.
func (d Direction) String() string { return [...]string{"both", "in", "out"}[min(d, Out)] }

// A Rule allows or denies packets at an interface's boundary.
type Rule struct {
	Allow     bool
	Direction Direction
	// Source is the zero Prefix for every source.
	Source netip.Prefix
	Group  netip.Prefix
}

// Faces reports whether the rule is about packets that go In, or Out.
func (r Rule) Faces(d Direction) bool { return r.Direction == Both || r.Direction == d }

// Rules are in order: the first that matches a packet decides, and if none does it is allowed.
type Rules []Rule

// With returns the rules followed by one for each range, which denies it both ways.
func (rs Rules) With(denied []netip.Prefix) Rules {
	rs = slices.Clip(rs)
	for _, groups := range denied {
		rs = append(rs, Rule{Group: groups})
	}
	return rs
}

// Match returns the position of the rule that decides on a packet, or -1.
func (rs Rules) Match(d Direction, source, group netip.Addr) int {
	for i := range rs {
		if r := &rs[i]; r.Group.Contains(group) && r.Faces(d) && (!r.Source.IsValid() || r.Source.Contains(source)) {
			return i
		}
	}
	return -1
}

// Barring returns the position of the rule by which a range is denied both ways for every source, or -1.
// It is also -1 if an earlier rule allows any of that.
func (rs Rules) Barring(groups netip.Prefix) int {
	in, out := true, true // whether still open
	for i, r := range rs {
		switch {
		case !r.Group.Overlaps(groups):
		case r.Allow && (in && r.Faces(In) || out && r.Faces(Out)):
			return -1
		case !r.Allow && r.Source.Bits() <= 0 && r.Group.Bits() <= groups.Bits():
			if in, out = in && !r.Faces(In), out && !r.Faces(Out); !in && !out {
				return i
			}
		}
	}
	return -1
}

// denies reports whether an interface's boundary stops a packet, and tells Matched.
func (t *Table) denies(index int, d Direction, h header) bool {
	if len(t.rules) == 0 {
		return false
	}
	rules := t.rules[index]
	at := rules.Match(d, h.source(), h.group())
	if at >= 0 && t.Matched != nil {
		t.Matched(index, at)
	}
	return at >= 0 && !rules[at].Allow
}
