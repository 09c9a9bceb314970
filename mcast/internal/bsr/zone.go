package bsr

import (
	"cmp"
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

type state string

const (
	// The states of a router that is no candidate (section 3.1.2). A zone in
	// NoInfo does not exist.
	acceptAny       state = "accept-any"
	acceptPreferred state = "accept-preferred"
	// The states of a candidate (section 3.1.1).
	candidate state = "candidate"
	pending   state = "pending"
	elected   state = "elected"
)

// A weight ranks a BSR (section 3.1).
type weight struct {
	priority uint8
	addr     netip.Addr
}

func weightOf(m *wire.Bootstrap) weight { return weight{m.Priority, m.BSR} }

func (w weight) atLeast(other weight) bool {
	return cmp.Or(cmp.Compare(w.priority, other.priority), w.addr.Compare(other.addr)) >= 0
}

// A zone is the state of section 2 for one scope.
type zone struct {
	router *Router
	// scope is the zero Prefix for the whole domain.
	scope netip.Prefix
	state state
	// candidacy is nil unless one is configured.
	candidacy *candidacy
	// bsr is the current BSR, and in the state pending the one before.
	bsr weight
	// via is where its last message came from.
	via rpf.Hop
	// timer is the Scope-Zone Expiry Timer in the state accept-any, and the
	// Bootstrap Timer in the others.
	timer timers.Timer
	last  storedMessage
	rps   rpSet
	// accepted says that the zone has ever accepted a Bootstrap.
	accepted bool
}

func (r *Router) newZone(scope netip.Prefix) *zone {
	z := &zone{router: r, scope: scope, state: acceptAny}
	z.timer.Init(r.env.Timers, z.expire)
	z.rps = rpSet{router: r, ranges: map[netip.Prefix]*rangeRPs{}}
	r.zones[scope] = z
	return z
}

// standing reports whether the candidate's state machine is the one in force.
func (z *zone) standing() bool { return z.state != acceptAny && z.state != acceptPreferred }

// currentBSR is the zero Addr while there is none.
func (z *zone) currentBSR() netip.Addr {
	if z.state == acceptAny || z.state == pending {
		return netip.Addr{}
	}
	return z.bsr.addr
}

func (z *zone) enter(next state, bsr weight) {
	before, was := z.currentBSR(), z.state
	z.state, z.bsr = next, bsr
	now := z.currentBSR()
	if now == before && next == was {
		return
	}
	log := z.router.env.Log
	if z.scope.IsValid() {
		log = log.With("zone", z.scope)
	}
	if !now.IsValid() {
		log.Info("no bootstrap router", "state", next)
	} else {
		log.Info("bootstrap router chosen", "state", next, "bsr", now, "priority", bsr.priority)
		z.router.advertiseSoon()
	}
}

// receive handles a Bootstrap that has passed the checks. It is the columns of
// section 3.1.2 for a message.
func (z *zone) receive(a arrival) (drop string) {
	if z.standing() {
		return z.candidacy.receive(a)
	}
	if z.state == acceptPreferred && a.BSR != z.bsr.addr && !weightOf(a.Bootstrap).atLeast(z.bsr) {
		return dropNotPreferred
	}
	z.follow(a, acceptPreferred)
	z.timer.Set(z.last.period().timeout())
	return ""
}

// follow is "Forward BSM; Store RP-Set".
func (z *zone) follow(a arrival, next state) {
	z.accepted, z.via = true, a.hop()
	z.enter(next, weightOf(a.Bootstrap))
	z.router.forward(a)
	z.store(a.Bootstrap)
	if isEmpty(a.Bootstrap) {
		// A BSR that has restarted knows as little as a new one.
		z.router.advertiseSoon()
	}
}

// expire is the columns of section 3.1.2 for the timers.
func (z *zone) expire() {
	switch z.state {
	case acceptAny:
		if z.stop(); z.candidacy == nil {
			delete(z.router.zones, z.scope)
		}
	case acceptPreferred:
		z.loseBSR()
	default:
		z.candidacy.expire()
	}
}

// loseBSR is "Refresh RP-Set; Remove BSR state; Set SZT to SZ_Timeout".
func (z *zone) loseBSR() {
	z.refresh()
	z.enter(acceptAny, weight{})
	z.timer.Stop()
	if z.scope.IsValid() {
		z.timer.Set(zoneTimeout)
	}
}

func (z *zone) stop() {
	z.timer.Stop()
	z.rps.clear()
}
