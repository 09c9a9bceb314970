package mcast

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/wire"
)

// The reasons for which the configuration refuses a message.
const (
	boundary       = "boundary"
	neighborFilter = "neighbor-filter"
	registerFilter = "register-filter"
)

func holds(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func (l *link) allowsNeighbor(addr netip.Addr) bool {
	return l.settings.Neighbors == nil || holds(l.settings.Neighbors, addr)
}

func (f RegisterFilter) allowsRouter(addr netip.Addr) bool {
	return len(f.From) == 0 || holds(f.From, addr)
}

func (f RegisterFilter) allowsSource(addr netip.Addr) bool {
	return len(f.Sources) == 0 || holds(f.Sources, addr)
}

// A sender has several budgets. That for what keeps neighbours and forwarders in place
// is apart, so that excess Joins do not cost a router those. So is that for each kind of
// message that may be unicast (RFC 5059, section 6.5).
const (
	commonLane = iota
	vitalLane
	bootstrapLane
	offerLane
	probeLane
	stopLane
	lanes
)

// withinRate charges a message to its sender.
func (e *Engine) withinRate(p Packet, m mode.Message) bool {
	lane := commonLane
	switch m := m.(type) {
	case *wire.Register:
		if !m.Null {
			return true
		}
		lane = probeLane
	case *wire.RegisterStop:
		lane = stopLane
	case *wire.Bootstrap:
		lane = bootstrapLane
	case *wire.CandidateRP:
		lane = offerLane
	case *wire.Hello, *wire.Election:
		lane = vitalLane
	}
	if carrier, ok := m.(mode.Carrier); ok && carrier.CarriesData() {
		return true
	}
	if vital, ok := m.(mode.Vital); ok && vital.IsVital() {
		lane = vitalLane
	}
	return e.meter.Admit(e.env.Timers.Now(), p.Source, lanes*p.Interface+lane)
}
