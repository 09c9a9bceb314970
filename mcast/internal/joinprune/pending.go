package joinprune

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	// maxPending bounds the Joins that wait on one link.
	maxPending = 4096
	// pendingTime is a Join period and a little, by when any Join has been repeated.
	pendingTime = 65 * time.Second
)

// pendingJoins came too early: before their sender's Hello, before this router had the range
// that they are for, or before it had a use for them. They count as soon as that has changed.
// Otherwise the branch would be dark until the next periodic Join.
type pendingJoins struct {
	joins         map[pendingKey]pendingJoin
	expiry, retry timers.Timer
	closed        bool
}

type pendingKey struct{ from, group, source netip.Addr }

type pendingJoin struct {
	Heard
	at time.Duration
}

func (j pendingJoin) isStale(now time.Duration) bool { return now-j.at >= min(j.HoldTime, pendingTime) }

// SetPending notes the latest Join or Prune of an entry. Only a Join that has to wait is kept.
func (p *Port) SetPending(h Heard, waits bool) {
	if p.closed || !h.ForUs || h.Source.RPT && !h.IsShared() {
		return
	}
	key := pendingKey{h.From, h.Group, h.Named()}
	delete(p.joins, key)
	delete(p.joins, pendingKey{group: key.group, source: key.source})
	if !waits || !h.Join || len(p.joins) == maxPending {
		return
	}
	if p.joins == nil {
		p.joins = map[pendingKey]pendingJoin{}
		p.expiry.Init(p.Timers, p.expirePending)
		p.expiry.Set(pendingTime)
		p.retry.Init(p.Timers, func() { p.RetryPending(func(h Heard) bool { return !h.IsShared() }) })
	}
	p.joins[key] = pendingJoin{h, p.Timers.Now()}
}

// HandOn leaves the Join, unless the machine is nil, to the next mode of a group that is being
// withdrawn. Its sender may have changed modes earlier, or never will.
func (d *Downstream) HandOn() {
	if d.Stays() {
		d.port.SetPending(Heard{Entry: d.entry(), Join: true, ForUs: true, HoldTime: d.Remaining()}, true)
	}
}

// RetrySources tries the pending (S,G) Joins again, once the present event has been handled.
func (p *Port) RetrySources() {
	if p.joins != nil {
		p.retry.Set(0)
	}
}

func (p *Port) expirePending() {
	maps.DeleteFunc(p.joins, func(_ pendingKey, j pendingJoin) bool { return j.isStale(p.Timers.Now()) })
	if p.expiry.Set(pendingTime); len(p.joins) == 0 {
		p.clearPending()
	}
}

// Close must be called before the port is discarded.
func (p *Port) Close() {
	p.closed = true
	p.clearPending()
}

func (p *Port) clearPending() {
	p.joins = nil
	p.expiry.Stop()
	p.retry.Stop()
}

// RetryPending tries again those Joins that match, unless their senders have gone.
func (p *Port) RetryPending(match func(Heard) bool) {
	now := p.Timers.Now()
	var due []pendingJoin
	for _, j := range p.joins {
		if match(j.Heard) && (!j.From.IsValid() || p.Neighbors.Has(j.From)) && !j.isStale(now) {
			due = append(due, j)
		}
	}
	slices.SortFunc(due, func(a, b pendingJoin) int {
		return cmp.Or(a.From.Compare(b.From), a.Group.Compare(b.Group), a.Named().Compare(b.Named()))
	})
	timers.Each(p.Timers, due, func(j pendingJoin) {
		if p.joins[pendingKey{j.From, j.Group, j.Named()}] != j {
			return // something has been heard since
		}
		if j.HoldTime != wire.Forever {
			j.HoldTime -= now - j.at
		}
		p.Receive(j.Heard)
	})
}
