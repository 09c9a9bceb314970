package autorp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	// firstGap is the time between a change and its first repetition.
	firstGap = time.Second
	// withdrawals is how often an RP is sent with no ranges.
	withdrawals = 3
)

// An origin sends the router's own messages of one type from one address.
type origin struct {
	router *Router
	kind   Type
	from   netip.Addr
	// sent is what others may hold, in the order of the RPs.
	sent      []RP
	withdrawn ordered.Map[*withdrawal]
}

type withdrawal struct {
	rp   netip.Addr
	left int
}

func sameRP(a, b RP) bool { return a.Addr == b.Addr && slices.Equal(a.Ranges, b.Ranges) }

func find(rps []RP, addr netip.Addr) (RP, bool) {
	at, found := slices.BinarySearchFunc(rps, addr, func(rp RP, addr netip.Addr) int { return rp.Addr.Compare(addr) })
	if !found {
		return RP{}, false
	}
	return rps[at], true
}

// replace notes what is now to be said, in the order of the RPs, and reports whether that is news.
func (o *origin) replace(rps []RP) (changed bool) {
	for _, rp := range o.sent {
		if _, stays := find(rps, rp.Addr); !stays {
			o.withdrawn.Put(rp.Addr, &withdrawal{rp.Addr, withdrawals})
		}
	}
	for _, rp := range rps {
		o.withdrawn.Delete(rp.Addr)
	}
	changed, o.sent = !slices.EqualFunc(o.sent, rps, sameRP), rps
	return changed
}

// send gives some RPs, and the withdrawals that are due, to every link and to the router's other roles.
func (o *origin) send(rps []RP) {
	r, all := o.router, slices.Clone(rps)
	for w := range o.withdrawn.All() {
		all = append(all, RP{Addr: w.rp})
		if w.left--; w.left == 0 {
			o.withdrawn.Delete(w.rp)
		}
	}
	for _, m := range pack(o.kind, r.settings.holdTime(), all) {
		r.transmit(nil, o.from, int(r.settings.Scope), m)
		r.take(arrival{from: o.from, ttl: int(r.settings.Scope)}, m)
	}
}

func (o *origin) isIdle() bool { return len(o.sent)+o.withdrawn.Len() == 0 }

// A schedule repeats news at gaps that double up to the interval, since the routes
// by which it floods may be as new as it is.
type schedule struct {
	timer timers.Timer
	gap   time.Duration
	// interval and scope are those of the last message.
	interval time.Duration
	scope    uint8
}

// isDue reports whether a message is to be sent now, and if so sets the time of the next.
func (s *schedule) isDue(news bool, settings *Settings) bool {
	if news || s.interval != settings.Interval || s.scope != settings.Scope {
		s.gap, s.interval, s.scope = firstGap, settings.Interval, settings.Scope
	} else if s.timer.Running() {
		return false
	}
	s.timer.Set(s.gap)
	s.gap = min(2*s.gap, s.interval)
	return true
}
