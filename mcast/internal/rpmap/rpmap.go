// Package rpmap finds a group's mode and rendezvous point (RFC 6226).
package rpmap

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/phloem-router/phloem/internal/status"
)

// Modes that the choice between mappings has to know by name.
const (
	Bidir = "bidir"
	// None marks groups that are not routed although a wider range holds them.
	None = "none"
)

// A Mapping gives a range of groups its mode and rendezvous point.
type Mapping struct {
	Range netip.Prefix
	Mode  string
	RP    netip.Addr
}

// A Map holds the mappings of one router.
type Map struct {
	all    []Mapping // by range, then the preferred first
	active bart.Table[Mapping]
}

// ssmRange is set aside for source-specific multicast by RFC 4607.
func ssmRange() netip.Prefix { return netip.PrefixFrom(netip.AddrFrom4([4]byte{232}), 8) }

// IsSSM reports whether a group may have source trees only.
func IsSSM(group netip.Addr) bool { return ssmRange().Contains(group) }

// New chooses among static mappings by RFC 6226, section 6.
func New(static []Mapping) *Map {
	m := &Map{all: slices.Clone(static)}
	slices.SortFunc(m.all, compare)
	for _, mapping := range m.all {
		if _, taken := m.active.Get(mapping.Range); !taken && !withinSSM(mapping.Range) {
			m.active.Insert(mapping.Range, mapping)
		}
	}
	// Step 2: the SSM range has no RP, whatever wider range covers it.
	if m.active.OverlapsPrefix(ssmRange()) {
		m.active.Insert(ssmRange(), Mapping{Range: ssmRange(), Mode: None})
	}
	return m
}

func withinSSM(p netip.Prefix) bool { return IsSSM(p.Addr()) && p.Bits() >= ssmRange().Bits() }

// compare puts the preferred mapping of each range first: bidirectional before
// other modes (step 6), then the highest RP address (step 10).
func compare(a, b Mapping) int {
	rank := func(m Mapping) int {
		if m.Mode == Bidir {
			return 0
		}
		return 1
	}
	return cmp.Or(a.Range.Compare(b.Range), cmp.Compare(rank(a), rank(b)), b.RP.Compare(a.RP))
}

// Lookup returns the mapping with the longest range that holds the group
// (steps 3 to 5).
func (m *Map) Lookup(group netip.Addr) (Mapping, bool) {
	if group.IsLinkLocalMulticast() {
		return Mapping{}, false
	}
	return m.active.Lookup(group)
}

// Active lists the mappings that Lookup can return, by range.
func (m *Map) Active() []Mapping {
	var active []Mapping
	for _, mapping := range m.active.AllSorted() {
		active = append(active, mapping)
	}
	return active
}

// Status lists every mapping, preferred or not.
func (m *Map) Status() []status.Mapping {
	rows := make([]status.Mapping, len(m.all))
	for i, mapping := range m.all {
		chosen, _ := m.active.Get(mapping.Range)
		rows[i] = status.Mapping{
			Range: mapping.Range, Mode: mapping.Mode, RP: mapping.RP,
			Origin: "static", Active: chosen == mapping,
		}
	}
	return rows
}
