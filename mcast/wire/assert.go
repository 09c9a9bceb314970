package wire

import (
	"encoding/binary"
	"net/netip"
)

const assertRPT = 1 << 31

// An Assert claims the right to forward onto a link (RFC 7761, section 4.9.6).
type Assert struct {
	Group netip.Addr
	// Source may be the zero Addr if RPT is set.
	Source netip.Addr
	// RPT says that the claim is for the shared tree.
	RPT bool
	// Metric is the sender's, to the RP if RPT is set and else to the source.
	// Marshal clamps its Preference to 31 bits.
	Metric Metric
}

func (*Assert) isMessage() {}

// Name returns "assert".
func (*Assert) Name() string { return "assert" }

// Marshal implements Message.
func (m *Assert) Marshal() []byte {
	b := appendGroupAndSource(pimHeader(typeAssert, 0, 24), m.Group, m.Source)
	b = binary.BigEndian.AppendUint32(b, flag[uint32](m.RPT, assertRPT)|min(m.Metric.Preference, assertRPT-1))
	return withChecksum(binary.BigEndian.AppendUint32(b, m.Metric.Metric))
}

func parseAssert(r *reader) Message {
	m := &Assert{}
	m.Group, m.Source = r.groupAndSource()
	m.Metric = r.metric()
	m.RPT = m.Metric.Preference&assertRPT != 0
	m.Metric.Preference &^= assertRPT
	return m
}
