package wire

import (
	"encoding/binary"
	"math"
	"net/netip"
	"time"
)

// A Graft asks a neighbour for sources that were pruned, or acknowledges such a request
// (RFC 3973, sections 4.7.8 and 4.7.9).
type Graft struct {
	Ack bool
	// Body has the sources among its Joins.
	Body JoinPrune
}

func (*Graft) isMessage() {}

// Name returns "graft" or "graft-ack".
func (m *Graft) Name() string {
	if m.Ack {
		return "graft-ack"
	}
	return "graft"
}

// Marshal implements Message.
func (m *Graft) Marshal() []byte {
	if m.Ack {
		return m.Body.marshal(typeGraftAck)
	}
	return m.Body.marshal(typeGraft)
}

// The flags of a State Refresh.
const (
	refreshPruned   = 0x80
	refreshPruneNow = 0x40
	refreshOverride = 0x20
)

// A StateRefresh keeps a source's Prunes and Asserts alive (RFC 3973, section 4.7.10).
type StateRefresh struct {
	Group, Source netip.Addr
	// Originator is the source's first-hop router.
	Originator netip.Addr
	// Metric and MaskLength are those of the sender's route to the source. Marshal clamps
	// the Preference to 31 bits.
	Metric     Metric
	MaskLength uint8
	TTL        uint8
	// Pruned says that the sender holds the link to be pruned. The other two flags
	// matter only to routers that predate the RFC.
	Pruned, PruneNow, AssertOverride bool
	// Interval travels in seconds, up to 255.
	Interval time.Duration
}

func (*StateRefresh) isMessage() {}

// Name returns "state-refresh".
func (*StateRefresh) Name() string { return "state-refresh" }

// Marshal implements Message.
func (m *StateRefresh) Marshal() []byte {
	b := appendEncoded(appendGroupAndSource(pimHeader(typeStateRefresh, 0, 32), m.Group, m.Source), m.Originator)
	b = binary.BigEndian.AppendUint32(b, min(m.Metric.Preference, assertRPT-1))
	b = binary.BigEndian.AppendUint32(b, m.Metric.Metric)
	flags := flag[uint8](m.Pruned, refreshPruned) | flag[uint8](m.PruneNow, refreshPruneNow) | flag[uint8](m.AssertOverride, refreshOverride)
	return withChecksum(append(b, m.MaskLength, m.TTL, flags, refreshSeconds(m.Interval)))
}

func refreshSeconds(d time.Duration) uint8 { return uint8(unitsUp(d, time.Second, math.MaxUint8)) }

func parseStateRefresh(r *reader) Message {
	m := &StateRefresh{}
	m.Group, m.Source = r.groupAndSource()
	m.Originator, m.Metric = r.unicast(), r.metric()
	m.Metric.Preference &^= assertRPT
	m.MaskLength, m.TTL = r.uint8(), r.uint8()
	flags := r.uint8()
	m.Pruned, m.PruneNow, m.AssertOverride = flags&refreshPruned != 0, flags&refreshPruneNow != 0, flags&refreshOverride != 0
	m.Interval = time.Duration(r.uint8()) * time.Second
	return m
}
