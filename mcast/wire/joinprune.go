package wire

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
	"time"
)

const (
	maxGroupSets = math.MaxUint8
	// countsSize is what follows the upstream address (reserved, number of
	// groups, hold time) and also what follows a group (two source counts).
	countsSize = 4
)

// A JoinPrune asks one neighbour to start or stop forwarding (RFC 7761, section
// 4.9.5). ParsePIM leaves out groups and sources that are not of Upstream's
// family, as that section advises.
type JoinPrune struct {
	Upstream netip.Addr
	HoldTime time.Duration
	// Groups may hold at most 255 sets when marshalled: see Split.
	Groups []GroupSet
}

// A GroupSet is what a JoinPrune says about one group.
type GroupSet struct {
	Group netip.Prefix
	// Bidir is the B bit of the encoded group.
	Bidir  bool
	Joins  []Source
	Prunes []Source
}

// A Source is one entry of a GroupSet. With Wildcard and RPT it is (*,G) and
// Addr is the RP. With RPT alone it is (S,G,rpt), and with neither it is (S,G).
type Source struct {
	Addr     netip.Addr
	Sparse   bool
	Wildcard bool
	RPT      bool
}

func (*JoinPrune) isMessage() {}

// Name returns "join-prune".
func (*JoinPrune) Name() string { return "join-prune" }

// Marshal implements Message.
func (m *JoinPrune) Marshal() []byte { return m.marshal(typeJoinPrune) }

func (m *JoinPrune) marshal(kind uint8) []byte {
	groups := atMost(m.Groups, maxGroupSets)
	size := m.emptySize()
	for _, g := range groups {
		size += g.size()
	}
	b := appendEncoded(pimHeader(kind, 0, size-pimHeaderSize), m.Upstream)
	b = appendHoldTime(append(b, 0, uint8(len(groups))), m.HoldTime)
	for _, g := range groups {
		joins, prunes := atMost(g.Joins, math.MaxUint16), atMost(g.Prunes, math.MaxUint16)
		b = appendGroupRange(b, GroupRange{Prefix: g.Group, Bidir: g.Bidir})
		b = binary.BigEndian.AppendUint16(b, uint16(len(joins)))
		b = binary.BigEndian.AppendUint16(b, uint16(len(prunes)))
		for _, s := range joins {
			b = appendSource(b, s)
		}
		for _, s := range prunes {
			b = appendSource(b, s)
		}
	}
	return withChecksum(b)
}

// emptySize is the size of the message without its group sets.
func (m *JoinPrune) emptySize() int {
	return pimHeaderSize + unicastPrologue + addrSize(m.Upstream) + countsSize
}

func (g GroupSet) size() int {
	return maskedPrologue + addrSize(g.Group.Addr()) + countsSize + sourcesSize(g.Joins) + sourcesSize(g.Prunes)
}

func sourcesSize(sources []Source) int {
	size := 0
	for _, s := range sources {
		size += maskedPrologue + addrSize(s.Addr)
	}
	return size
}

func parseJoinPrune(r *reader) Message { return r.joinPrune() }

func (r *reader) joinPrune() *JoinPrune {
	m := &JoinPrune{Upstream: r.unicast()}
	r.take(1) // reserved
	count := int(r.uint8())
	m.HoldTime = r.holdTime()
	if !r.holds(count, maskedPrologue+ipv4Size+countsSize, "group sets") {
		return m
	}
	var lists sourceLists
	for left := count; left > 0; left-- {
		groups := r.groupRange()
		g := GroupSet{Group: groups.Prefix, Bidir: groups.Bidir}
		joins, prunes := int(r.uint16()), int(r.uint16())
		g.Joins = r.sources(joins, m.Upstream.BitLen(), &lists, left)
		g.Prunes = r.sources(prunes, m.Upstream.BitLen(), &lists, left)
		if g.Group.Addr().BitLen() == m.Upstream.BitLen() {
			m.Groups = append(slices.Grow(m.Groups, left), g)
		}
	}
	return m
}

// sourceLists makes the lists of a message's sets. Most have one source, and those share an allocation.
type sourceLists []Source

// extend is append, given how many sets may yet need a list.
func (room *sourceLists) extend(list []Source, sets int, more ...Source) []Source {
	if list == nil && len(more) == 1 {
		if len(*room) == 0 {
			*room = make(sourceLists, min(sets, maxGroupSets))
		}
		list, *room = (*room)[:0:1], (*room)[1:]
	}
	return append(list, more...)
}

// sources reads a list and keeps the addresses that are bits long.
func (r *reader) sources(count, bits int, lists *sourceLists, left int) []Source {
	if !r.holds(count, maskedPrologue+ipv4Size, "sources") {
		return nil
	}
	var list []Source
	for range count {
		if s := r.source(); s.Addr.BitLen() == bits {
			list = lists.extend(list, left, s)
		}
	}
	return list
}
