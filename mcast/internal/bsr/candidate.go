package bsr

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A candidacy is the state machine of section 3.1.1. It has charge of its
// zone while the router has the candidate's address.
type candidacy struct {
	zone   *zone
	mine   weight
	config Candidate
	period period
	// poll runs while the address is missing.
	poll timers.Timer

	// These serve the state elected.
	offers   offerSet
	lastSent time.Duration
	// A BSR that has taken over waits, until gathering, for the known RPs but its
	// predecessor. A range announced without one that is merely late would move.
	gathering   time.Duration
	predecessor netip.Addr
}

func newCandidacy(z *zone, config Candidate) *candidacy {
	c := &candidacy{zone: z}
	c.offers = newOfferSet(z.router.env.Timers, &z.router.env.Quota.RPs, defaultPeriod, c.hurry)
	c.configure(config)
	c.poll.Init(z.router.env.Timers, func() { c.review() })
	c.poll.Set(0)
	return c
}

func (c *candidacy) configure(config Candidate) {
	c.config, c.mine = config, weight{config.Priority, config.Address}
	c.period = cmp.Or(period(config.Interval), defaultPeriod)
	c.offers.period = c.period
}

func (r *Router) reviewCandidacy() {
	for _, z := range r.sortedZones() {
		if z.candidacy != nil {
			z.candidacy.review()
		}
	}
}

// review starts or ends the candidacy if its address has come or gone. It
// reports whether the router stands.
func (c *candidacy) review() bool {
	z := c.zone
	owned := z.router.env.Owns(c.mine.addr)
	switch {
	case owned == z.standing():
	case owned && z.state == acceptPreferred && z.bsr.addr != c.mine.addr && z.bsr.atLeast(c.mine):
		z.enter(candidate, z.bsr)
	case owned:
		c.challenge()
	case z.state == candidate:
		z.enter(acceptPreferred, z.bsr)
	default:
		c.offers.clear()
		z.loseBSR()
	}
	if owned {
		c.poll.Stop()
	} else {
		c.poll.Lower(addressPoll)
	}
	return owned
}

// receive is the columns for a message, with the events of section 3.1.4.
func (c *candidacy) receive(a arrival) (drop string) {
	z, heard := c.zone, weightOf(a.Bootstrap)
	fromCurrent := z.state == candidate && heard.addr == z.bsr.addr
	toBeat := c.mine
	if z.state == candidate && !fromCurrent {
		toBeat = z.bsr
	}
	switch {
	case heard.atLeast(toBeat): // Preferred BSM, in any state
		c.offers.clear()
		z.follow(a, candidate)
		z.timer.Set(c.period.timeout())
	case fromCurrent: // Non-preferred BSM from Elected BSR
		z.router.forward(a)
		// The table stores nothing, but the other routers do, and a BSR's last
		// message withdraws its own RPs.
		z.store(a.Bootstrap)
		c.challenge()
	case z.state == pending:
		z.router.forward(a)
	case z.state == elected:
		c.hurry()
	default:
		return dropNotPreferred
	}
	return ""
}

// expire is the columns for the Bootstrap Timer.
func (c *candidacy) expire() {
	z := c.zone
	switch {
	case !c.review():
		z.loseBSR()
	case z.state == candidate:
		c.challenge()
	default:
		if z.state != elected {
			c.gathering, c.predecessor = z.router.env.Timers.Now()+leastGathering, z.bsr.addr
		}
		z.enter(elected, c.mine)
		c.originate(c.mine.priority)
		z.timer.Set(time.Duration(c.period))
	}
}

// challenge enters the state pending. The RP-Set is refreshed as on the other
// routers, or a candidate would be the one to lose it during the election.
func (c *candidacy) challenge() {
	z := c.zone
	z.refresh()
	z.enter(pending, z.bsr)
	z.timer.Set(c.period.randOverride(c.mine, z.bsr))
}

// hurry has the next Bootstrap sent as soon as BS_Min_Interval allows (section
// 3.3).
func (c *candidacy) hurry() {
	soonest := c.lastSent + c.period.minInterval()
	if c.gathering > soonest && c.missesAnRP() {
		soonest = c.gathering
	}
	c.zone.timer.Lower(max(0, soonest-c.zone.router.env.Timers.Now()))
}

func (c *candidacy) missesAnRP() bool {
	for prefix, known := range c.zone.rps.ranges {
		for rp := range known.rps {
			if rp != c.predecessor && c.offers.ranges[prefix][rp] == nil {
				return true
			}
		}
	}
	return false
}

// originate is "Originate BSM".
func (c *candidacy) originate(priority uint8) {
	z, env := c.zone, c.zone.router.env
	m := &wire.Bootstrap{
		// A tag is random, and never the one before.
		FragmentTag:    z.last.FragmentTag + 1 + uint16(env.Dice.UintN(1<<16-1)),
		HashMaskLength: c.config.HashMaskLength, Priority: priority, BSR: c.mine.addr,
		Ranges: z.scoped(c.offers.announcement()),
	}
	c.lastSent = env.Timers.Now()
	z.router.flood(m, nil)
	z.store(m)
}

// stop sends the lowest priority there is, which starts the next election at
// once (section 3.3).
func (c *candidacy) stop() {
	if c.review() && c.zone.state == elected {
		c.originate(0)
	}
	c.offers.clear()
	c.poll.Stop()
}
