package bsr

import (
	"math"
	"math/big"
	"net/netip"
	"time"
)

// A period is BS_Period or C_RP_Adv_Period. The fixed waits of section 5 suit
// the default, and shrink in proportion with a shorter one.
type period time.Duration

const (
	defaultPeriod = period(60 * time.Second)
	// zoneTimeout is SZ_Timeout.
	zoneTimeout = 1300 * time.Second
	// addressPoll is how often a candidate looks for an address that it lacks.
	addressPoll = time.Second
	// leastGathering does not shrink with the period, as the network's delays do not.
	leastGathering = time.Second
)

func (p period) scale(d time.Duration) time.Duration {
	return time.Duration(float64(d) * float64(min(p, defaultPeriod)) / float64(defaultPeriod))
}

// timeout is BS_Timeout.
func (p period) timeout() time.Duration { return 2*time.Duration(p) + p.scale(10*time.Second) }

// minInterval is BS_Min_Interval.
func (p period) minInterval() time.Duration { return p.scale(10 * time.Second) }

// maxBackoff is the longest C_RP_Adv_Backoff.
func (p period) maxBackoff() time.Duration { return p.scale(3 * time.Second) }

// holdTime is that of a C-RP-Adv (section 4.2).
func (p period) holdTime() time.Duration { return time.Duration(p) * 5 / 2 }

// leastHoldTime is the shortest that a BSR may announce: the first whole second
// beyond 2.5 periods (section 3.3).
func (p period) leastHoldTime() time.Duration {
	return p.holdTime().Truncate(time.Second) + time.Second
}

// impliedPeriod undoes leastHoldTime, for a router that has no BS_Period of its
// own. If it kept to the default while a quick BSR's RP-Set ran out, it would
// turn that BSR's successor away for two minutes.
func impliedPeriod(hold time.Duration) period {
	if hold >= defaultPeriod.holdTime() {
		return defaultPeriod
	}
	return period(max(hold-time.Second, 2*time.Second) * 2 / 5)
}

// randOverride is BS_Rand_Override. Stored is zero if no BSR has been heard.
func (p period) randOverride(mine, stored weight) time.Duration {
	bestPriority, bits := max(stored.priority, mine.priority), mine.addr.BitLen()
	priorityDelay := 2 * math.Log2(1+float64(bestPriority-mine.priority))
	addrDelay := 2 - math.Ldexp(excess(mine.addr, netip.Addr{}), 1-bits)
	if bestPriority == mine.priority {
		addrDelay = math.Log2(1+excess(stored.addr, mine.addr)) / float64(bits/2)
	}
	return p.scale(time.Duration((5 + priorityDelay + addrDelay) * float64(time.Second)))
}

// excess is by how much a is greater than b, or zero. The zero Addr counts as zero.
func excess(a, b netip.Addr) float64 {
	difference, _ := new(big.Int).Sub(new(big.Int).SetBytes(a.AsSlice()), new(big.Int).SetBytes(b.AsSlice())).Float64()
	return max(0, difference)
}
