package joinprune

import (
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
	*joinTerms
	group  netip.Addr
	held   **Downstream // where its holder keeps it
	holder Holder
	expiry timers.Timer
	// prunePending is nil unless it runs.
	prunePending *timers.Timer
}

// joinTerms are the part of a Downstream that the groups of one message have in common.
type joinTerms struct {
	port      *Port
	source    wire.Source
	bidir     bool
	overheard bool       // whether the Joins are meant for another router
	from      netip.Addr // who joined last
}

// A Holder is a group or a source.
type Holder interface {
	// Update is called when a timer has taken its machine back to NoInfo.
	Update()
}

// Hear drives the machine that is kept at some place.
func (p *Port) Hear(held **Downstream, h Heard, holder Holder) {
	if h.Join && *held == nil {
		d := &Downstream{joinTerms: p.terms.Share(joinTerms{p, h.Source, h.Bidir, !h.ForUs, h.From}), group: h.Group, held: held, holder: holder}
		d.expiry.SetOwner(d)
		*held = d
	}
	if d := *held; h.Join {
		d.Join(h.From, h.HoldTime)
	} else if d.Stays() {
		d.awaitOverride(p.PruneDelay())
	}
}

func (d *Downstream) entry() Entry { return Entry{d.group, d.source, d.bidir} }

// Timers is that of timers.Owner.
func (d *Downstream) Timers() *timers.Queue { return d.port.Timers }

// Expire is that of timers.Owner, for the expiry timer.
func (d *Downstream) Expire() {
	d.end("no Join renewed it in time")
	d.holder.Update()
}

// awaitOverride enters PrunePending.
func (d *Downstream) awaitOverride(wait time.Duration) {
	d.stopPrunePending()
	d.prunePending = &timers.Timer{}
	d.prunePending.Init(d.port.Timers, func() {
		d.end("it was pruned, and no other router objected")
		d.sendPruneEcho()
		d.holder.Update()
	})
	d.prunePending.Set(wait)
}

func (d *Downstream) stopPrunePending() {
	if d.prunePending != nil {
		d.prunePending.Stop()
		d.prunePending = nil
	}
}

// Remaining is how much longer the Join holds.
func (d *Downstream) Remaining() time.Duration { return d.expiry.Remaining() }

// Join handles a Join meant for this router, whose sender may be unknown.
//
// The expiry timer is only ever lengthened, as in RFC 7761, section 4.5.1.
// Restarting it would let a router with a short hold time cut off one with a
// long one.
func (d *Downstream) Join(from netip.Addr, hold time.Duration) {
	if terms := *d.joinTerms; from.IsValid() && from != terms.from {
		terms.from = from
		d.joinTerms = d.port.terms.Share(terms)
	}
	if !d.expiry.Running() {
		d.tell(status.DownstreamJoined, "a Join was heard")
	}
	d.expiry.Raise(Lifetime(hold))
	d.stopPrunePending()
}

// Stays reports whether the machine, which may be nil, has a Join that no Prune has challenged.
func (d *Downstream) Stays() bool { return d != nil && d.prunePending == nil }

// SenderFailed takes a neighbour that is dead and gone, and a machine that may be nil. The last Join may have
// suppressed those of other routers, so they are first given a Prune to override.
func (d *Downstream) SenderFailed(addr netip.Addr) {
	switch {
	case d == nil:
	case d.port.Neighbors.Len() == 0:
		d.awaitOverride(0)
	case d.from == addr:
		d.Challenge()
	}
}

// Challenge ends the Join, unless some router overrides a Prune of it. The machine may be nil.
func (d *Downstream) Challenge() {
	if d.Stays() && !d.overheard {
		propagation, override := d.port.Neighbors.Delays()
		d.awaitOverride(propagation + override)
		d.port.queue(d.port.Neighbors.Addr, d.entry(), false)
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
	d.stopPrunePending()
	d.tell(status.DownstreamLeft, reason)
}

func (d *Downstream) tell(kind, reason string) {
	if !d.overheard {
		d.port.tell(kind, d.entry(), d.from, reason)
	}
}

// Report appends the Join, unless the machine is nil.
func (d *Downstream) Report(joins []status.Join) []status.Join {
	if d == nil {
		return joins
	}
	return append(joins, status.Join{Source: d.entry().Named(), From: d.from, Expires: status.SecondsOf(d.Remaining())})
}

// sendPruneEcho gives a router that missed the Prune a second chance to
// override it.
func (d *Downstream) sendPruneEcho() {
	if d.port.Neighbors.Len() > 1 && !d.overheard {
		d.port.queue(d.port.Neighbors.Addr, d.entry(), false)
	}
}
