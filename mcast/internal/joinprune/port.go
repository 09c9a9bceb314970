// Package joinprune builds trees hop by hop. It holds the downstream and
// upstream state machines that PIM's modes have in common, and packs what they
// have to say into as few messages as possible.
package joinprune

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/compact"
	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// An Entry is one tree of one group, as a Join/Prune message names it.
type Entry struct {
	Group  netip.Addr
	Source wire.Source
	// Bidir is the group's B bit.
	Bidir bool
}

// Shared is the entry (*,G) for a group and its RP.
func Shared(group, rp netip.Addr) Entry {
	return Entry{Group: group, Source: wire.Source{Addr: rp, Sparse: true, Wildcard: true, RPT: true}}
}

// Source is the entry (S,G).
func Source(group, source netip.Addr) Entry {
	return Entry{Group: group, Source: wire.Source{Addr: source, Sparse: true}}
}

// SourceOnShared is the entry (S,G,rpt).
func SourceOnShared(group, source netip.Addr) Entry {
	return Entry{Group: group, Source: wire.Source{Addr: source, Sparse: true, RPT: true}}
}

// IsShared reports whether the entry is a (*,G).
func (e Entry) IsShared() bool { return e.Source.Wildcard && e.Source.RPT }

// Named is the source that the entry names, or the zero Addr for a (*,G).
func (e Entry) Named() netip.Addr {
	if e.IsShared() {
		return netip.Addr{}
	}
	return e.Source.Addr
}

// A Port collects the Joins and Prunes to be sent on one link.
type Port struct {
	// Period is t_periodic.
	Period    time.Duration
	Neighbors *neighbor.Table
	Timers    *timers.Queue
	// Wake is called when Drain has something new to do.
	Wake func()

	// Unsettled reports whether a neighbour may refuse a Join that it would
	// accept a moment later.
	Unsettled func() bool
	// Barred reports whether a group must not be joined on the link.
	Barred func(group netip.Addr) bool
	// Tell is given events that lack their interface.
	Tell func(status.Event)
	// Receive is given the pending Joins that are tried again.
	Receive func(Heard) (drop string)

	outbox
	pendingJoins
	courses compact.Sharer[course]
	terms   compact.Sharer[joinTerms]
	// former is a shorter Period, which Joins keep to until formerUntil.
	former, formerUntil time.Duration
}

// SetPeriod changes t_periodic. Joins are refreshed as often as before for one more hold
// time, so that a lost one does not end state that has the old (RFC 7761, section 4.11).
func (p *Port) SetPeriod(period time.Duration) {
	if period > p.Period {
		p.former, p.formerUntil = p.refreshPeriod(), max(p.formerUntil, p.Timers.Now()+p.holdTime())
	}
	p.Period = period
}

func (p *Port) refreshPeriod() time.Duration {
	if p.Timers.Now() < p.formerUntil {
		return min(p.former, p.Period)
	}
	return p.Period
}

// holdTime exceeds J/P_Override_Interval, which any neighbour can raise (RFC 7761,
// section 4.9.5).
func (p *Port) holdTime() time.Duration {
	propagation, override := p.Neighbors.Delays()
	return max(neighbor.HoldTime(p.Period), (propagation+override).Truncate(time.Second)+time.Second)
}

func (p *Port) tell(kind string, e Entry, peer netip.Addr, reason string) {
	p.Tell(status.Event{Kind: kind, Group: e.Group, Source: e.Named(), Peer: peer, Reason: reason})
}

// PruneDelay is how long a Prune waits for another router to override it.
func (p *Port) PruneDelay() time.Duration {
	if p.Neighbors.Len() <= 1 {
		return 0
	}
	propagation, override := p.Neighbors.Delays()
	return propagation + override
}

// Delays are the random waits of RFC 5015, section 3.6. They are drawn once for
// a whole message, so that the groups it names stay in step and go on sharing
// messages.
type Delays struct {
	Suppressed time.Duration // t_suppressed
	Override   time.Duration // t_override
}

// Draw picks the delays for one event on the link. RFC 5015 and RFC 7761 bound
// t_override differently, and it keeps within both.
func (p *Port) Draw(d dice.Dice) Delays {
	propagation, override := p.Neighbors.Delays()
	return Delays{
		Suppressed: d.Between(p.Period*11/10, p.Period*14/10),
		Override:   d.Between(0, min(override, (propagation+override)*9/10)),
	}
}

// promptRejoin bounds t_override toward a router that has restarted, whose links are dark meanwhile.
const promptRejoin = 500 * time.Millisecond

// DrawRejoin picks the wait before Joins are repeated to a router that has restarted. With BFD it is at most one interval.
func (p *Port) DrawRejoin(d dice.Dice) time.Duration {
	_, override := p.Neighbors.Delays()
	return d.Between(0, min(override, promptRejoin, cmp.Or(p.Neighbors.BFD, promptRejoin)))
}

// RejoinTimes are how long the link's routers would take to repeat their Joins if we restarted.
// Only Phloem's are known to be prompt. That of the others is zero if there are none.
func (p *Port) RejoinTimes() (phloem, others time.Duration) {
	_, override := p.Neighbors.Delays()
	if !p.Neighbors.AllPhloem() {
		others = override
	}
	return min(override, 2*promptRejoin), others
}

// Heard is one entry of a received message.
type Heard struct {
	Entry
	Join bool
	From netip.Addr
	// Upstream is the router that the message is meant for, and ForUs tells
	// whether that is this one.
	Upstream netip.Addr
	ForUs    bool
	HoldTime time.Duration
	// Message is the same for all entries of one message, and for no others.
	// A group's Prunes are heard before its Joins.
	Message uint64
	Delays
}

// MakesState reports whether the entry asks to be remembered: a Join, or for an
// (S,G,rpt) a Prune. The opposite only ends what is there.
func (h Heard) MakesState() bool { return h.Join != (h.Source.RPT && !h.IsShared()) }
