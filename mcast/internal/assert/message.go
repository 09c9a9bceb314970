package assert

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A Mode has Asserts.
type Mode interface {
	HearAssert(Heard) (drop string)
}

// Heard is a neighbour's Assert for one of a mode's groups.
type Heard struct {
	Link *protocol.Link
	// Source is the zero Addr if the message names none.
	Group, Source, RP netip.Addr
	Claim
}

// Offer gives the Assert to the machine of its source, and reports whether it is for the (*,G) machine too.
//
// RFC 7761, section 4.6.2, keeps every Assert that a source's machine has taken from the (*,G) machine. But
// the routers on a link differ in their sources, and would then differ on who won the shared tree.
func (h Heard) Offer(m *Machine, source Contender) (forGroup bool) {
	involved := m.Active()
	m.Hear(source, h.Link, h.Claim, !h.RPT)
	return h.RPT && (!involved || !h.IsInfinite())
}

// Send puts a claim on a link.
func (c Claim) Send(l *protocol.Link, group, source netip.Addr) {
	l.Send(&wire.Assert{Group: group, Source: source, RPT: c.RPT, Metric: c.Metric})
}

// Row describes a contest that the claim has won.
func (c Claim) Row(l *protocol.Link, group, source netip.Addr, isOurs bool) status.Assert {
	row := status.Assert{Interface: l.Name, Group: group, Source: source, State: "loser", Winner: c.Addr, Metric: status.Metric(c.Metric)}
	if isOurs {
		row.State = "winner"
	}
	return row
}
