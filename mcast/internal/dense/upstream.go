package dense

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const graftRetryPeriod = 3 * time.Second

type upstreamState int

// The states of figure 1.
const (
	forwarding upstreamState = iota
	pruned
	ackPending
)

func (s upstreamState) String() string { return [...]string{"forwarding", "pruned", "ack-pending"}[s] }

// upstream is the machine of section 4.4.1.
type upstream struct {
	state upstreamState
	// toward is RPF' as of the last update.
	toward                           peer
	graftRetry, override, pruneLimit timers.Timer
	grafts                           int // sent since the last answer
}

// A peer is a router on a link. The zero value is nobody.
type peer struct {
	link *protocol.Link
	addr netip.Addr
}

// rpf is RPF'. It is nobody for a source that is directly connected.
func (f *flow) rpf() peer {
	l := f.root.Link
	if l == nil || f.root.Direct() || l.Bars(f.group) {
		return peer{}
	}
	if b := f.branches[l.Index]; b != nil && b.assert.state == lost {
		return peer{l, b.assert.winner.Addr}
	}
	if addr := f.root.neighbor(); addr.IsValid() {
		return peer{l, addr}
	}
	return peer{}
}

// updateUpstream holds the rows for a change of olist or of RPF'.
func (f *flow) updateUpstream() {
	before := f.toward
	f.toward = f.rpf()
	moved, wanted := f.toward != before, f.wanted()
	switch {
	case moved && !wanted:
		f.enter(pruned)
	case f.toward == peer{} && wanted:
		f.enter(forwarding)
	case wanted && (moved || f.state == pruned):
		f.graft()
	case !wanted && f.state != pruned:
		if f.enter(pruned); f.mustPrune() {
			f.sendPrune()
			f.tell(status.UpstreamLeft, f.toward, "no link wants the source")
		}
	}
}

// enter leaves none of the machine's timers running.
func (f *flow) enter(state upstreamState) {
	f.state, f.grafts = state, 0
	f.graftRetry.Stop()
	f.override.Stop()
	f.pruneLimit.Stop()
}

func (f *flow) tell(kind string, p peer, reason string) {
	f.mode.env.Tell(status.Event{Kind: kind, Interface: p.link.Name, Group: f.group, Source: f.root.Addr, Peer: p.addr, Reason: reason})
}

// mustPrune reports whether a packet from upstream is to be answered with a Prune.
func (f *flow) mustPrune() bool {
	return f.state == pruned && !f.pruneLimit.Running() && f.toward != peer{}
}

func (f *flow) sendPrune() {
	f.pruneLimit.Set(f.pruneFrom(f.toward, f.mode.settings().PruneHoldTime))
}

// pruneFrom returns the hold time that it has sent. That has to outlast the wait for a Join
// (RFC 7761, section 4.9.5).
func (f *flow) pruneFrom(p peer, hold time.Duration) time.Duration {
	hold = max(hold, 2*p.link.Joins.PruneDelay())
	f.mode.outbox.add(f, p, prune, hold)
	return hold
}

func (f *flow) graft() {
	f.enter(ackPending)
	f.tell(status.UpstreamJoined, f.toward, "a Graft was sent")
	f.sendGraft()
}

func (f *flow) sendGraft() {
	f.grafts++
	f.mode.outbox.add(f, f.toward, graft, 0)
	f.graftRetry.Set(graftRetryPeriod)
}

// retryGraft gives up when any Prune that the Graft was to end has run out. A flooded flow
// has sent none, and its neighbour may know no dense mode.
func (f *flow) retryGraft() {
	if !f.flooded && time.Duration(f.grafts)*graftRetryPeriod <= f.mode.settings().PruneHoldTime {
		f.sendGraft()
	} else {
		f.enter(forwarding)
	}
	f.update()
}

// acknowledged is for a Graft-Ack, or a State Refresh that shows the link not to be pruned.
func (f *flow) acknowledged() {
	if f.state == ackPending {
		f.state = forwarding
		f.graftRetry.Stop()
	}
}

// objectWithin is "Set OT(S,G)", for a router that wants the source.
func (f *flow) objectWithin(delay time.Duration) {
	if f.state != pruned && !f.override.Running() && f.toward != (peer{}) {
		f.override.Set(delay)
	}
}

func (f *flow) sendOverride() {
	f.mode.outbox.add(f, f.toward, join, f.mode.settings().PruneHoldTime)
	f.update()
}

// refreshedBy holds the rows for a State Refresh from RPF'.
func (f *flow) refreshedBy(linkIsPruned bool) {
	switch {
	case linkIsPruned && f.state == pruned:
		f.pruneLimit.Raise(f.mode.settings().PruneHoldTime)
	case linkIsPruned:
		f.objectWithin(f.toward.link.Joins.Draw(f.mode.env.Dice).Override)
	case f.mustPrune():
		f.sendPrune()
	default:
		f.acknowledged()
	}
}
