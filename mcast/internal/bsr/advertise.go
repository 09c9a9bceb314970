package bsr

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// burst is how many C-RP-Advs a new BSR gets in quick succession.
const burst = 3

// rangesPerOffer keeps a C-RP-Adv within a datagram of 576 bytes, or in IPv6 of 1280.
var rangesPerOffer = [family.Count]int{family.IPv4: 64, family.IPv6: 60}

// An advertiser offers one RP to the BSRs (section 3.2).
type advertiser struct {
	CandidateRP
	router *Router
	period period
	// timer is the C-RP Advertisement Timer.
	timer timers.Timer
	// hurried counts the messages that are still to follow a backoff.
	hurried int
	// owned says that the address was the router's own when last offered. A
	// phantom is never withdrawn, since it outlives any router that offers it.
	owned bool
}

func newAdvertiser(r *Router, rp CandidateRP) *advertiser {
	rp.Groups = slices.Clone(rp.Groups)
	a := &advertiser{CandidateRP: rp, router: r, period: cmp.Or(period(rp.Interval), defaultPeriod)}
	a.timer.Init(r.env.Timers, a.expire)
	return a
}

// advertiseSoon introduces the router's RPs to a BSR that does not know them.
func (r *Router) advertiseSoon() {
	for _, a := range r.advertisers {
		a.hurry()
	}
}

func (a *advertiser) hurry() {
	a.hurried = burst
	a.timer.Lower(a.backoff())
}

func (a *advertiser) backoff() time.Duration {
	return a.router.env.Dice.Between(0, a.period.maxBackoff())
}

func (a *advertiser) expire() {
	owned := a.router.env.Owns(a.Address)
	if !owned && (!rpmap.IsBidirectional(a.Mode) || a.router.pathTo(a.Address) == rpf.Path{}) {
		a.withdraw()
		a.timer.Set(addressPoll)
		return
	}
	a.owned = owned
	a.send(a.period.holdTime())
	if a.hurried = max(0, a.hurried-1); a.hurried > 0 {
		a.timer.Set(a.backoff())
	} else {
		a.timer.Set(time.Duration(a.period))
	}
}

func (a *advertiser) withdraw() {
	if a.owned {
		a.owned = false
		a.send(0)
	}
}

func (a *advertiser) send(hold time.Duration) {
	r := a.router
	var from netip.Addr
	if r.env.Owns(a.Address) {
		from = a.Address
	}
	for _, z := range r.sortedZones() {
		bsr := z.currentBSR()
		if !bsr.IsValid() {
			continue
		}
		for groups := range slices.Chunk(a.rangesFor(z), rangesPerOffer[r.env.Family]) {
			m := &wire.CandidateRP{Priority: a.Priority, HoldTime: hold, RP: a.Address, Groups: groups}
			if z.state == elected {
				r.ReceiveCandidateRP(a.Address, bsr, m)
			} else {
				r.unicast(from, bsr, protocol.ControlTOS, m)
			}
		}
	}
}

// rangesFor lists what a zone's BSR is offered: the ranges that no narrower
// zone holds, and those of the zone's own that a range holds.
func (a *advertiser) rangesFor(z *zone) []wire.GroupRange {
	ranges := map[netip.Prefix]bool{}
	for _, prefix := range a.Groups {
		if prefix = prefix.Masked(); a.router.narrowestZone(prefix) == z.scope {
			ranges[prefix] = true
			continue
		}
		for _, own := range rangesOf(z.scope) {
			if inside(own, prefix) {
				ranges[own] = true
			}
		}
	}
	var list []wire.GroupRange
	for _, prefix := range sortedRanges(ranges) {
		list = append(list, wire.GroupRange{Prefix: prefix, Bidir: rpmap.IsBidirectional(a.Mode)})
	}
	return list
}

func (r *Router) narrowestZone(groups netip.Prefix) netip.Prefix {
	var narrowest netip.Prefix
	for scope, z := range r.zones {
		if scope.Bits() > narrowest.Bits() && z.holds(groups) {
			narrowest = scope
		}
	}
	return narrowest
}
