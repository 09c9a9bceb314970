package instance

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	// A router that cannot be heard is given nonNeighborDelay, and a neighbour neighborDelay.
	// Either must also have been noticed minNotices times, with no gap of maxGap.
	nonNeighborDelay = 250 * time.Millisecond
	neighborDelay    = 2 * time.Second
	minNotices       = 3
	maxGap           = 5 * time.Second
	// The first minNotices each make the protocols speak, and later ones once in probeInterval.
	probeInterval = time.Second
	// minSilence of the other router opens a link again. Up to as much again is
	// drawn, so that of two routers that have both stopped only one resumes.
	minSilence = 2 * time.Second
	// After nonNeighborTime a link is opened to see whether what may be a host still repeats packets.
	nonNeighborTime = 30 * time.Second
	// maxFlows are followed on one link.
	maxFlows = 256
	// What repeats the packets of so many sources is a router. One that repeats so many flows is left all groups.
	routerSources, routerFlows = 4, 32
)

// A series is notices that have come with no long gap.
type series struct {
	since, last time.Duration
	notices     int
}

func (s *series) add(now, gap time.Duration) {
	if s.notices == 0 || now-s.last >= gap {
		*s = series{since: now}
	}
	s.last, s.notices = now, s.notices+1
}

func (s *series) hasLasted(d time.Duration, notices int) bool {
	return s.notices >= notices && s.last-s.since >= d
}

// A forwarder is a node that seems to forward a flow onto a link as we do, and takes no part in choosing one of us.
type forwarder struct {
	notices  int
	probedAt time.Duration
	mac      [6]byte
	suspect  series
	// closed is what we have left to it, since closedAt. That is more than the flow only if it cannot be a host.
	closed   fib.Key
	closedAt time.Duration
	// competing says that it sends a flow that we would. Any other forwarder's packets are in order once it is heard.
	competing bool
	// retrying is set once the link has been opened with no word from it. It is then closed again without delay.
	retrying bool
	// silence is how long it must not send for the link to open.
	silence time.Duration
	expiry  timers.Timer
}

func (r *forwarder) isClosed() bool { return r.closed.Group.IsValid() }

// noteForwarder returns the other forwarder if the protocols should speak again. Only one that is
// suspect can make the router stop.
func (l *link) noteForwarder(u fib.Upcall, mac [6]byte, suspect bool) *forwarder {
	flow, r := l.findForwarder(u, mac)
	if r == nil {
		return nil
	}
	env, unheard := &l.instance.env, l.isNonNeighbor(mac) || l.isDeaf(mac)
	now := env.Timers.Now()
	if !r.isClosed() && suspect && !l.IsLocal(u.Source) && r.isConfirmed(mac, unheard, now) {
		r.closed, r.closedAt, r.competing = l.scopeOf(flow, u, mac), now, u.Event == fib.Competing
		l.installClosed(r.closed, "another router forwards there too, and does not give way")
	}
	switch {
	case !r.isClosed():
		r.expiry.Set(maxGap)
	case r.closed == flow && l.isNonNeighbor(r.mac) && now-r.closedAt > nonNeighborTime && flow.Source.IsValid():
		l.retry(r, "to see whether packets still come twice")
	case mac == r.mac && (unheard || r.competing):
		r.expiry.Set(env.Dice.Between(r.silence, 2*r.silence))
	}
	if r.notices++; r.notices > minNotices && now-r.probedAt < probeInterval {
		return nil
	}
	r.probedAt = now
	return r
}

func (l *link) retry(r *forwarder, reason string) {
	closed := r.closed
	r.closed, r.retrying, r.suspect = fib.Key{}, true, series{}
	r.expiry.Set(maxGap)
	l.installClosed(closed, reason)
}

// isConfirmed notes a suspect packet. Of several nodes that send the flow, one is followed.
func (r *forwarder) isConfirmed(mac [6]byte, unheard bool, now time.Duration) bool {
	if mac != r.mac {
		if r.suspect.notices > 0 && now-r.suspect.last < maxGap {
			return false
		}
		r.mac, r.suspect, r.retrying = mac, series{}, false
	}
	if r.suspect.add(now, maxGap); unheard {
		return r.retrying || r.suspect.hasLasted(nonNeighborDelay, minNotices)
	}
	return r.retrying && r.suspect.notices > 1 || r.suspect.hasLasted(neighborDelay, minNotices)
}

// findForwarder returns the record that a notice belongs to, or nil. Beyond maxFlows, those of a sure router share one.
func (l *link) findForwarder(u fib.Upcall, mac [6]byte) (fib.Key, *forwarder) {
	flow := flowOf(u)
	if l.isClosedFor(u.Source, u.Group) { // where every packet is Competing, and so proves nothing new
		if r := l.forwarders[flow]; r != nil && r.isClosed() {
			return flow, r
		}
		for _, key := range sortedKeys(l.forwarders) {
			if r := l.forwarders[key]; r.mac == mac && r.closed.Covers(u.Source, u.Group) {
				return key, r
			}
		}
		return flow, nil
	}
	if l.forwarders[flow] == nil && len(l.forwarders) >= maxFlows {
		if !l.isUnheardRouter(u, mac) {
			return flow, nil
		}
		flow = l.everything()
	}
	r := l.forwarders[flow]
	if r == nil {
		r = &forwarder{silence: minSilence}
		r.expiry.Init(l.instance.env.Timers, func() {
			if !r.isClosed() {
				delete(l.forwarders, flow)
				return
			}
			// What it forwarded may have come from this router, and would then return at once.
			r.silence = min(2*r.silence, maxHold/2)
			l.retry(r, "the other router has stopped forwarding")
		})
		l.forwarders[flow] = r
	}
	return flow, r
}

// isUnheardRouter is false for a non-neighbour that may be a host which sends each packet on two links.
func (l *link) isUnheardRouter(u fib.Upcall, mac [6]byte) bool {
	if !l.isNonNeighbor(mac) {
		return l.isDeaf(mac)
	}
	sources := map[netip.Addr]bool{u.Source: true}
	for flow, r := range l.forwarders {
		if r.mac == mac && r.suspect.notices > 0 {
			sources[flow.Source] = true
		}
	}
	return u.Event == fib.Looped || len(sources) >= routerSources
}

// scopeOf says how much is to be left to another forwarder.
func (l *link) scopeOf(flow fib.Key, u fib.Upcall, mac [6]byte) fib.Key {
	if !l.isUnheardRouter(u, mac) {
		return flow
	}
	flows := 0
	for _, r := range l.forwarders {
		if r.mac == mac && r.isClosed() {
			flows++
		}
	}
	if flows >= routerFlows {
		return l.everything()
	}
	return fib.Key{Group: flow.Group}
}

func (l *link) forgetForwarder(flow fib.Key, reason string) {
	r := l.forwarders[flow]
	r.expiry.Stop()
	if delete(l.forwarders, flow); r.isClosed() {
		l.installClosed(r.closed, reason)
	}
}

// heardFrom notes that a neighbour takes part in choosing the forwarder of some groups.
func (l *link) heardFrom(addr netip.Addr, groups netip.Prefix) {
	var heard []fib.Key
	for flow, r := range l.forwarders {
		if (flow.Group.Overlaps(groups) || r.closed == l.everything()) && r.mac == l.Neighbors.MAC(addr) {
			heard = append(heard, flow)
		}
	}
	slices.SortFunc(heard, compareKeys)
	for _, flow := range heard {
		l.forgetForwarder(flow, "the other router is heard")
	}
}
