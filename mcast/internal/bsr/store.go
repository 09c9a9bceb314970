package bsr

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/wire"
)

// leastRoom lets a Bootstrap pass a low limit on RPs by far and still refresh
// those that were admitted.
const leastRoom = 10_000

// A storedMessage is the last Bootstrap of the current BSR, put together from
// its fragments. Its zero value is no message.
type storedMessage struct {
	// Bootstrap has no Ranges.
	wire.Bootstrap
	began time.Duration
	// whole holds the ranges of which every RP has come, and partial the others.
	whole, partial map[netip.Prefix]wire.BootstrapRange
	// size counts the ranges and RPs that have come.
	size int
	// shortestHold is zero if there are no RPs.
	shortestHold time.Duration
}

// isEmpty is defined in section 3.1.5.
func isEmpty(m *wire.Bootstrap) bool {
	return len(m.Ranges) == 0 || len(m.Ranges) == 1 && m.Ranges[0].Groups.Zone && m.Ranges[0].Total == 0
}

// continuedBy reports whether m is a fragment of the stored message. The time
// tells apart the messages of a BSR that uses one tag twice.
func (s *storedMessage) continuedBy(m *wire.Bootstrap, now time.Duration) bool {
	return m.BSR == s.BSR && m.FragmentTag == s.FragmentTag && now-s.began < defaultPeriod.minInterval()
}

// period is how often the sender seems to send.
func (s *storedMessage) period() period {
	if s.shortestHold == 0 {
		return defaultPeriod
	}
	return impliedPeriod(s.shortestHold)
}

// store is "Store RP-Set" (section 3.1.5).
func (z *zone) store(m *wire.Bootstrap) {
	s, now := &z.last, z.router.env.Timers.Now()
	if m.BSR != s.BSR || !isEmpty(m) && !s.continuedBy(m, now) {
		*s = storedMessage{
			Bootstrap: wire.Bootstrap{FragmentTag: m.FragmentTag, BSR: m.BSR}, began: now,
			whole: map[netip.Prefix]wire.BootstrapRange{}, partial: map[netip.Prefix]wire.BootstrapRange{},
		}
	}
	s.HashMaskLength, s.Priority = m.HashMaskLength, m.Priority
	if isEmpty(m) {
		return
	}
	z.rps.setHashMaskLength(m.HashMaskLength)
	for _, part := range m.Ranges {
		part.Groups = wire.GroupRange{Prefix: part.Groups.Prefix.Masked(), Bidir: part.Groups.Bidir}
		if !z.holds(part.Groups.Prefix) {
			continue
		}
		if s.size += 1 + len(part.RPs); s.size > max(leastRoom, 4*z.router.env.Quota.RPs.Limit) {
			z.router.env.Warn("ignoring the rest of an overlong Bootstrap", "bsr", m.BSR)
			return
		}
		if g, complete := s.add(part); complete {
			z.rps.replace(g)
		}
	}
}

// add takes one fragment's part of a range, and returns the range if that was
// the last part missing (section 4.1.1).
func (s *storedMessage) add(part wire.BootstrapRange) (wire.BootstrapRange, bool) {
	prefix := part.Groups.Prefix
	// A BSR that lists a range in both modes should have kept the
	// bidirectional one (section 3.3).
	if other := s.whole[prefix]; other.Groups.Bidir && other.Total > 0 && !part.Groups.Bidir {
		return part, false
	}
	g := s.partial[prefix]
	if g.Groups != part.Groups || g.Total != part.Total {
		g = wire.BootstrapRange{Groups: part.Groups, Total: part.Total}
	}
	for _, rp := range part.RPs {
		// Count an RP once although its fragment came twice.
		if len(part.RPs) == int(part.Total) || !slices.Contains(g.RPs, rp) {
			g.RPs = append(g.RPs, rp)
		}
		if rp.HoldTime > 0 && (s.shortestHold == 0 || rp.HoldTime < s.shortestHold) {
			s.shortestHold = rp.HoldTime
		}
	}
	if len(g.RPs) < int(g.Total) {
		s.partial[prefix] = g
		return g, false
	}
	g.RPs = g.RPs[len(g.RPs)-int(g.Total):]
	delete(s.partial, prefix)
	s.whole[prefix] = g
	return g, true
}

// refresh is "Refresh RP-Set". It uses the stored message up.
func (z *zone) refresh() {
	for _, prefix := range sortedRanges(z.last.whole) {
		z.rps.replace(z.last.whole[prefix])
	}
	z.last = storedMessage{}
}

// primer is the stored message as a new neighbour gets it (section 3.5.1).
func (z *zone) primer() *wire.Bootstrap {
	m := z.last.Bootstrap
	for _, prefix := range sortedRanges(z.last.whole) {
		m.Ranges = append(m.Ranges, z.last.whole[prefix])
	}
	m.NoForward, m.Ranges = true, z.scoped(m.Ranges)
	return &m
}
