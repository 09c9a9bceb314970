package joinprune

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Lifetime is how long to keep state that came with a hold time.
func Lifetime(hold time.Duration) time.Duration {
	if hold == wire.Forever {
		return 100 * 365 * 24 * time.Hour
	}
	return hold
}

// Downstream remembers that routers on a link have joined a tree (RFC 5015,
// figure 1; RFC 7761, figures 2 and 3). It is nil in NoInfo. The timers are the other states: Join
// when the expiry timer runs, and PrunePending when both do.
type Downstream struct {
	held         **Downstream // where its owner keeps it
	overheard    bool         // whether its Joins are meant for another router
	port         *Port
	entry        Entry
	from         netip.Addr // who joined last
	expiry       timers.Timer
	prunePending timers.Timer
}

// Hear drives the machine that is kept at some place. It calls ended when a timer has taken that back to NoInfo.
func (p *Port) Hear(held **Downstream, h Heard, ended func()) {
	if h.Join && *held == nil {
		*held = p.newDownstream(held, h, ended)
	}
	if d := *held; h.Join {
		d.Join(h.From, h.HoldTime)
	} else if d.Stays() {
		d.prunePending.Set(p.PruneDelay())
	}
}

func (p *Port) newDownstream(held **Downstream, h Heard, ended func()) *Downstream {
	d := &Downstream{held: held, overheard: !h.ForUs, port: p, entry: h.Entry}
	d.expiry.Init(p.Timers, func() {
		d.end("no Join renewed it in time")
		ended()
	})
	d.prunePending.Init(p.Timers, func() {
		d.end("it was pruned, and no other router objected")
		d.sendPruneEcho()
		ended()
	})
	return d
}

// Remaining is how much longer the Join holds.
func (d *Downstream) Remaining() time.Duration { return d.expiry.Remaining() }

// Join handles a Join meant for this router, whose sender may be unknown.
//
// The expiry timer is only ever lengthened, as in RFC 7761, section 4.5.1.
// Restarting it would let a router with a short hold time cut off one with a
// long one.
func (d *Downstream) Join(from netip.Addr, hold time.Duration) {
	if d.from = cmp.Or(from, d.from); !d.expiry.Running() {
		d.tell(status.DownstreamJoined, "a Join was heard")
	}
	d.expiry.Raise(Lifetime(hold))
	d.prunePending.Stop()
}

// Stays reports whether the machine, which may be nil, has a Join that no Prune has challenged.
func (d *Downstream) Stays() bool { return d != nil && !d.prunePending.Running() }

// SenderFailed takes a neighbour that is dead and gone, and a machine that may be nil. The last Join may have
// suppressed those of other routers, so they are first given a Prune to override.
func (d *Downstream) SenderFailed(addr netip.Addr) {
	switch {
	case d == nil:
	case d.port.Neighbors.Len() == 0:
		d.prunePending.Set(0)
	case d.from == addr && d.Stays() && !d.overheard:
		propagation, override := d.port.Neighbors.Delays()
		d.prunePending.Set(propagation + override)
		d.port.queue(d.port.Neighbors.Addr, d.entry, false)
	}
}

// Clear returns to NoInfo in silence, unless the machine is nil.
func (d *Downstream) Clear() {
	if d != nil {
		d.end("the link, its forwarder or the group's range changed")
	}
}

func (d *Downstream) end(reason string) {
	*d.held = nil
	d.expiry.Stop()
	d.prunePending.Stop()
	d.tell(status.DownstreamLeft, reason)
}

func (d *Downstream) tell(kind, reason string) {
	if !d.overheard {
		d.port.tell(kind, d.entry, d.from, reason)
	}
}

// Report appends the Join, unless the machine is nil.
func (d *Downstream) Report(joins []status.Join) []status.Join {
	if d == nil {
		return joins
	}
	return append(joins, status.Join{Source: d.entry.Named(), From: d.from, Expires: status.SecondsOf(d.Remaining())})
}

// sendPruneEcho gives a router that missed the Prune a second chance to
// override it.
func (d *Downstream) sendPruneEcho() {
	if d.port.Neighbors.Len() > 1 && !d.overheard {
		d.port.queue(d.port.Neighbors.Addr, d.entry, false)
	}
}
