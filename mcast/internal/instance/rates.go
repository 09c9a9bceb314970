package instance

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

const neighborFilter = "neighbor-filter"

// A sender has several budgets. That for what keeps neighbours and forwarders in place
// is apart, so that excess Joins do not cost a router those. So is that for each kind of
// message that may be unicast (RFC 5059, section 6.5).
const (
	commonBudget = iota
	vitalBudget
	bootstrapBudget
	offerBudget
	probeBudget
	stopBudget
	budgets
)

// withinRate charges a message to its sender.
func (in *Instance) withinRate(p Packet, m protocol.Message) bool {
	budget := commonBudget
	switch m := m.(type) {
	case *wire.Register:
		if !m.Null {
			return true
		}
		budget = probeBudget
	case *wire.RegisterStop:
		budget = stopBudget
	case *wire.Bootstrap:
		budget = bootstrapBudget
	case *wire.CandidateRP:
		budget = offerBudget
	case *wire.Hello, *wire.Election:
		budget = vitalBudget
	}
	if carrier, ok := m.(protocol.Carrier); ok && carrier.CarriesData() {
		return true
	}
	if vital, ok := m.(protocol.Vital); ok && vital.IsVital() {
		budget = vitalBudget
	}
	return in.meter.Admit(in.env.Timers.Now(), p.Source, budgets*p.Interface+budget)
}

// Charge counts a request of a host against the rate of its IGMP reports, and reports whether it is within that.
func (in *Instance) Charge(index int, host netip.Addr) bool {
	return in.meter.Admit(in.env.Timers.Now(), host, budgets*index+commonBudget)
}
