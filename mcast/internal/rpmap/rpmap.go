// Package rpmap finds a group's mode and rendezvous point. A bare step number
// refers to RFC 6226, section 6.
package rpmap

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/family"
)

// Modes that the choice between mappings has to know by name.
const (
	Bidir    = "bidir"
	BidirUMP = "bidir-ump"
	Sparse   = "sparse"
	SSM      = "ssm"
	Dense    = "dense"
	Proxy    = "proxy"
	Static   = "static"
)

// IsBidirectional reports whether a mode is one that the B bit stands for.
func IsBidirectional(mode string) bool { return mode == Bidir || mode == BidirUMP }

// IsLocal is true of the modes in which a router builds no tree with others. They may have source-specific groups too.
func IsLocal(mode string) bool { return mode == Proxy || mode == Static }

// HasRP is false for those, and for the modes that have source trees only.
func HasRP(mode string) bool { return mode != SSM && mode != Dense && !IsLocal(mode) }

// Where a mapping comes from.
const (
	originStatic   = "static"
	originBSR      = "bsr"
	originAutoRP   = "auto-rp"
	originDefault  = "default"
	originEmbedded = "embedded"
)

// A Mapping gives a range of groups its mode and rendezvous point.
type Mapping struct {
	Range netip.Prefix
	Mode  string
	RP    netip.Addr
	// Upstream is the interface of a range in the mode Proxy.
	Upstream string
	// Flooded marks a dense group that no other mapping can claim, and that is never pruned.
	Flooded bool
}

// A Learned is a mapping that a bootstrap router announced, or a mapping agent of Auto-RP.
type Learned struct {
	Mapping
	AutoRP bool
	// Priority is better when lower.
	Priority       uint8
	HashMaskLength uint8
}

// A Map holds the mappings of one router. It never changes.
type Map struct {
	all []entry // by range, then the preferred first
	// active holds, for each range, the part of all that steps 6 to 8 leave.
	// That is more than one entry only where the hash decides.
	active bart.Table[[]entry]
	listed []Mapping // see Active
	// ssm holds the source-specific ranges, whichever mode routes them.
	ssm bart.Lite
}

type entry struct {
	Learned
	origin string
	active bool
}

// Standard lists the ranges of a family that are source-specific whatever other mappings say (RFC 4607).
func Standard(f family.Family) (mappings []Mapping) {
	for _, groups := range groupaddr.SSM(f.Unspecified()) {
		mappings = append(mappings, Mapping{Range: groups, Mode: SSM})
	}
	return mappings
}

// New chooses among mappings of one family, whose ranges must be masked. Their order does not
// matter. If embedded is set, a group that names its RP has that one.
func New(f family.Family, embedded bool, static []Mapping, learned []Learned) *Map {
	m := &Map{}
	for _, mapping := range static {
		e := entry{Learned: Learned{Mapping: mapping}, origin: originStatic}
		if mapping.Flooded {
			e.origin = originAutoRP
		}
		m.all = append(m.all, e)
	}
	for _, l := range learned {
		e := entry{Learned: l, origin: originBSR}
		if l.AutoRP {
			e.origin = originAutoRP
		}
		m.all = append(m.all, e)
	}
	for _, standard := range Standard(f) {
		if !slices.Contains(static, standard) {
			m.all = append(m.all, entry{Learned: Learned{Mapping: standard}, origin: originDefault})
		}
	}
	if embedded {
		m.all = append(m.all, entry{Learned: Learned{Mapping: Mapping{Range: groupaddr.Embedded, Mode: Sparse}}, origin: originEmbedded})
	}
	slices.SortFunc(m.all, compare)
	m.all = slices.Compact(m.all)
	for i := range m.all {
		m.consider(&m.all[i])
	}
	for _, chosen := range m.active.AllSorted() {
		m.listed = append(m.listed, ofRange(chosen, true))
	}
	return m
}

// compare puts a range before those inside it, and each range's preferred
// mapping first.
func compare(a, b entry) int {
	return cmp.Or(
		a.Range.Compare(b.Range),
		trueFirst(a.Flooded, b.Flooded),
		trueFirst(a.origin == originEmbedded, b.origin == originEmbedded), // step 1
		trueFirst(IsLocal(a.Mode), IsLocal(b.Mode)),
		trueFirst(a.Mode == SSM, b.Mode == SSM),                     // step 2
		trueFirst(a.Mode == Dense, b.Mode == Dense),                 // step 2 as well
		trueFirst(IsBidirectional(a.Mode), IsBidirectional(b.Mode)), // step 6
		trueFirst(a.origin == originBSR, b.origin == originBSR),     // step 7
		trueFirst(a.AutoRP, b.AutoRP),                               // step 7 as well
		cmp.Compare(a.Priority, b.Priority),                         // step 8
		b.RP.Compare(a.RP),                                          // step 10
		cmp.Compare(a.Mode, b.Mode),
		cmp.Compare(a.Upstream, b.Upstream),
		cmp.Compare(a.HashMaskLength, b.HashMaskLength),
	)
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	default:
		return 1
	}
}

// consider makes an entry active unless one that came before it is preferred.
func (m *Map) consider(e *entry) {
	var around entry
	if chosen, ok := m.active.LookupPrefix(e.Range); ok {
		around = chosen[0]
	}
	if e.Mode == SSM && around.origin != originEmbedded {
		m.ssm.Insert(e.Range)
	}
	switch {
	case e.origin == originEmbedded, e.Flooded, IsLocal(e.Mode):
	case around.origin == originEmbedded, around.Mode == SSM, e.Mode != SSM && m.ssm.LookupPrefix(e.Range):
		return // steps 1 and 2
	case e.origin == originDefault && IsLocal(around.Mode):
		return
	}
	chosen, taken := m.active.Get(e.Range)
	if !taken || chosen[0].sharesWith(*e) {
		e.active = true
		m.active.Insert(e.Range, append(chosen, *e))
	}
}

// sharesWith reports whether step 9 decides between two mappings of one range.
// It never does between bidirectional ones (section 10).
func (e entry) sharesWith(other entry) bool {
	return e.origin == originBSR && other.origin == originBSR &&
		e.Mode == other.Mode && !IsBidirectional(e.Mode) && e.Priority == other.Priority
}

// Lookup returns the mapping of a group, with that group's own RP.
func (m *Map) Lookup(group netip.Addr) (Mapping, bool) {
	chosen, ok := m.active.Lookup(group) // steps 3 to 5
	if ok && chosen[0].origin == originEmbedded {
		if rp, valid := groupaddr.EmbeddedRP(group); valid && groupaddr.IsRoutable(group) {
			return Mapping{Range: groupaddr.Embedded, Mode: Sparse, RP: rp}, true
		}
		// The forwarding entry of the range is sparse mode's, so no other mode can stand in.
		chosen, ok = m.active.LookupPrefix(netip.PrefixFrom(group, groupaddr.Embedded.Bits()-1).Masked())
		ok = ok && chosen[0].Mode == Sparse
	}
	if !ok || !groupaddr.IsRoutable(group) {
		return Mapping{}, false
	}
	if len(chosen) == 1 {
		return chosen[0].Mapping, true
	}
	// Step 9. Of equals MaxFunc takes the first, which has the highest address.
	return slices.MaxFunc(chosen, func(a, b entry) int {
		return cmp.Compare(hash(group, a.HashMaskLength, a.RP), hash(group, b.HashMaskLength, b.RP))
	}).Mapping, true
}

// IsSSM reports whether a group may have source trees only.
func (m *Map) IsSSM(group netip.Addr) bool {
	mapping, _ := m.Lookup(group)
	return mapping.Mode == SSM || IsLocal(mapping.Mode) && m.ssm.Contains(group)
}

// Active lists, in order, one mapping for each range that Lookup can return. Its RP is the
// zero Addr if the range has none, or its groups have different ones. The list must not be changed.
func (m *Map) Active() []Mapping { return m.listed }

func ofRange(chosen []entry, found bool) (mapping Mapping) {
	if found {
		mapping = chosen[0].Mapping
	}
	if len(chosen) > 1 {
		mapping.RP = netip.Addr{}
	}
	return mapping
}

// Of is Active for one mode.
func (m *Map) Of(mode string) []Mapping {
	return slices.DeleteFunc(slices.Clone(m.listed), func(r Mapping) bool { return r.Mode != mode })
}

// At finds a range in Active, or returns the zero Mapping.
func (m *Map) At(groups netip.Prefix) Mapping { return ofRange(m.active.Get(groups)) }

// Around is At for the longest range that holds some groups.
func (m *Map) Around(groups netip.Prefix) Mapping { return ofRange(m.active.LookupPrefix(groups)) }

// IsRP reports whether an address is the RP of any in Active.
func (m *Map) IsRP(addr netip.Addr) bool {
	return slices.ContainsFunc(m.listed, func(r Mapping) bool { return r.RP == addr })
}

// Status lists every mapping, preferred or not, but for the flooded groups.
func (m *Map) Status() []status.Mapping {
	rows := []status.Mapping{}
	for _, e := range m.all {
		if !e.Flooded {
			rows = append(rows, e.status())
		}
	}
	return rows
}

// StatusOf describes a mapping from Lookup. It returns the zero value for the zero Mapping.
func (m *Map) StatusOf(mapping Mapping) (row status.Mapping) {
	chosen, _ := m.active.Get(mapping.Range)
	for _, e := range chosen {
		if e.RP == mapping.RP || !e.RP.IsValid() {
			row = e.status()
			row.RP = mapping.RP
		}
	}
	return row
}

func (e entry) status() status.Mapping {
	row := status.Mapping{Range: e.Range, Mode: e.Mode, RP: e.RP, Upstream: e.Upstream, Origin: e.origin, Active: e.active}
	if e.origin == originBSR {
		row.Priority = new(e.Priority)
	}
	return row
}

// Moved lists in order the ranges, none inside another, in which an older map may give a group another mapping.
func (m *Map) Moved(old *Map) (moved []netip.Prefix) {
	var differing bart.Table[bool]
	for _, pair := range [][2]*Map{{m, old}, {old, m}} {
		for groups, chosen := range pair[0].active.All() {
			if other, _ := pair[1].active.Get(groups); !slices.Equal(chosen, other) {
				differing.Insert(groups, true)
			}
		}
	}
	for groups := range differing.AllSorted() {
		if len(moved) == 0 || !moved[len(moved)-1].Overlaps(groups) {
			moved = append(moved, groups)
		}
	}
	return moved
}

// hash is Value(G,M,C) of RFC 7761, section 4.7.2. Overflow does no harm: the
// low 31 bits of the result depend on no higher ones.
func hash(group netip.Addr, maskLength uint8, rp netip.Addr) uint32 {
	const multiplier, increment = 1103515245, 12345
	masked := netip.PrefixFrom(group, min(int(maskLength), group.BitLen())).Masked().Addr()
	return (multiplier*((multiplier*digest(masked)+increment)^digest(rp)) + increment) % (1 << 31)
}

// digest is an IPv4 address itself, and the exclusive or of an IPv6 one's words.
func digest(a netip.Addr) uint32 {
	var sum uint32
	for b := a.AsSlice(); len(b) > 0; b = b[4:] {
		sum ^= binary.BigEndian.Uint32(b)
	}
	return sum
}
