package assert

import (
	"cmp"
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// StaticPreference is that of static routes.
const StaticPreference = 1

// Penalty puts a preference behind that of any routing protocol. A router that no other's route has
// chosen has it. Its own route may cross the link, which metrics need not show, and if it won it would
// feed the link from itself.
const Penalty = 1 << 30

// A Claim is an assert metric (RFC 7761, section 4.6.3).
type Claim struct {
	RPT    bool
	Metric wire.Metric
	Addr   netip.Addr
}

// NoClaim is infinite_assert_metric.
func NoClaim() Claim { return Claim{RPT: true, Metric: protocol.Infinite()} }

// IsInfinite reports whether the claim is one that cancels an earlier one.
func (c Claim) IsInfinite() bool { return c.RPT && protocol.IsInfinite(c.Metric) }

func (c Claim) isPenalized() bool { return c.Metric.Preference >= Penalty/2 }

// Beats reports whether the claim is the preferred one.
func (c Claim) Beats(other Claim) bool {
	switch {
	case c.IsInfinite() || other.IsInfinite():
		return !c.IsInfinite()
	case c.RPT != other.RPT:
		return other.RPT
	}
	return cmp.Or(protocol.CompareMetrics(c.Metric, other.Metric), other.Addr.Compare(c.Addr)) < 0
}

// isBehind reports whether a router is further from the root than we are. Its
// route may then lead through us, and if we joined through it the two Joins would
// sustain each other for ever. Metrics of different protocols say nothing, nor
// do those of static routes, which need not grow along the route.
func (c Claim) isBehind(ours wire.Metric) bool {
	return ours.Preference > StaticPreference && c.Metric.Preference == ours.Preference && c.Metric.Metric > ours.Metric
}

// isAbreast reports whether a router is as far from the root as we are.
func (c Claim) isAbreast(ours wire.Metric) bool {
	return ours.Preference > StaticPreference && c.Metric == ours
}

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
