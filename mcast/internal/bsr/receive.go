package bsr

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/wire"
)

// The reasons for dropping a message.
const (
	dropBorder       = "bsr-border"
	dropBadBSR       = "bad-bsr"
	dropOwn          = "own-bootstrap"
	dropNotRPF       = "bootstrap-not-rpf"
	dropLate         = "bootstrap-not-needed"
	dropNotPreferred = "bsr-not-preferred"
	dropNotBSR       = "not-bsr"
	dropBadRP        = "bad-rp"
	dropGroup        = "bad-group"
	dropLimit        = "bsr-limit"
)

// maxZones bounds the administrative scopes that others can make this router remember.
const maxZones = 64

// An arrival is a Bootstrap and the way that it came.
type arrival struct {
	*wire.Bootstrap
	link *protocol.Link
	from netip.Addr
	// primer marks a copy for a new neighbour (section 3.5).
	primer bool
}

func (a arrival) hop() rpf.Hop { return rpf.Hop{Interface: a.link.Index, NextHop: a.from} }

// ReceiveBootstrap handles a message that a neighbour on the link sent to all
// PIM routers or to this one. It makes the other checks of section 3.1.3.
func (r *Router) ReceiveBootstrap(l *protocol.Link, from, to netip.Addr, m *wire.Bootstrap) (drop string) {
	r.reviewCandidacy()
	a := arrival{Bootstrap: m, link: l, from: from, primer: m.NoForward || !to.IsMulticast()}
	scope := scopeOf(m)
	z := r.zones[scope]
	switch {
	case isBorder(l, scope):
		return dropBorder
	case !r.env.Family.IsRoot(m.BSR):
		return dropBadBSR
	case scope.IsValid() && !r.isZone(scope):
		return dropGroup
	case r.env.Owns(m.BSR):
		// A BSR that has restarted goes by its own last word until it is elected.
		if a.primer && z != nil && z.state == pending && r.needsPrimer(z, a) {
			z.store(m)
			return ""
		}
		return dropOwn
	case a.primer && !r.needsPrimer(z, a):
		return dropLate
	case !a.primer && !r.isRPFNeighbor(l, from, m.BSR) && (z == nil || !z.isResignation(a)):
		return dropNotRPF
	case z == nil && len(r.zones) > maxZones:
		r.env.Warn("ignoring an administrative scope, as there are too many", "zone", scope, "limit", maxZones)
		return dropLimit
	case z == nil:
		z = r.newZone(scope)
	}
	return z.receive(a)
}

// needsPrimer reports whether a message that skips the RPF check is a "quick
// refresh on startup", or a further fragment of one. Startup is that of the
// link, which may come long after the router's. The zone may be nil.
func (r *Router) needsPrimer(z *zone, a arrival) bool {
	now := r.env.Timers.Now()
	fresh := now-max(a.link.Started, r.started) <= time.Duration(defaultPeriod)
	return fresh && (z == nil || !z.accepted || z.last.continuedBy(a.Bootstrap, now))
}

func (r *Router) isRPFNeighbor(l *protocol.Link, from, bsr netip.Addr) bool {
	path := r.pathTo(bsr)
	upstream, _ := l.Neighbors.Primary(cmp.Or(path.NextHop, bsr))
	return path.Interface == l.Index && upstream == from
}

// isResignation reports whether the current BSR's last message has come the way
// of the one before. It is spared the RPF check, because the route to a router
// that shuts down may go first. It passes only once, and so cannot loop.
func (z *zone) isResignation(a arrival) bool {
	return a.BSR == z.currentBSR() && a.Priority == 0 && z.bsr.priority > 0 && a.hop() == z.via
}

// ReceiveCandidateRP handles an offer that was sent to this router (section 3.3). It uses every range that it
// can, each in the narrowest zone whose BSR it is, and says why if it could not use them all.
func (r *Router) ReceiveCandidateRP(_, _ netip.Addr, m *wire.CandidateRP) (drop string) {
	r.reviewCandidacy()
	zones := slices.DeleteFunc(r.sortedZones(), func(z *zone) bool { return z.state != elected })
	switch slices.Reverse(zones); {
	case len(zones) == 0:
		return dropNotBSR
	case !r.env.Family.IsRoot(m.RP):
		return dropBadRP
	}
	groups := m.Groups
	if len(groups) == 0 {
		groups = []wire.GroupRange{{Prefix: r.env.Family.AllGroups()}}
	}
	for _, g := range groups {
		if at := slices.IndexFunc(zones, func(z *zone) bool { return z.holds(g.Prefix.Masked()) }); at < 0 {
			drop = dropGroup
		} else {
			drop = cmp.Or(zones[at].candidacy.offers.receive(m, g), drop)
		}
	}
	return drop
}

// pathTo asks for the present route to an address. Nothing here has to react when
// that changes.
func (r *Router) pathTo(addr netip.Addr) rpf.Path {
	r.env.RPF.Watch(addr)
	defer r.env.RPF.Unwatch(addr)
	return r.env.RPF.Path(addr)
}
