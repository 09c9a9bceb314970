package dense

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A branch is a flow's state on one link: the machine of section 4.4.2, and an Assert. The
// timers are the former's state: PrunePending while pending runs, and Pruned while expiry does.
type branch struct {
	flow            *flow
	link            *protocol.Link
	pending, expiry timers.Timer
	// hold is the longest of the Prunes in force, and pruner the sender of the last.
	hold   time.Duration
	pruner netip.Addr
	assert outcome
}

// branch makes one if need be. The next update removes it unless it has state by then.
func (f *flow) branch(l *protocol.Link) *branch {
	if b := f.branches[l.Index]; b != nil {
		return b
	}
	b, queue := &branch{flow: f, link: l}, f.mode.env.Timers
	b.pending.Init(queue, b.takeEffect)
	b.expiry.Init(queue, func() {
		b.hold = 0
		f.tell(status.DownstreamJoined, peer{l, b.pruner}, "its Prune ran out")
		f.update()
	})
	b.assert.timer.Init(queue, func() {
		if b.assert.state == won && f.renewsAsserts() {
			b.win()
		} else {
			b.endAssert()
		}
		f.update()
	})
	if f.branches == nil {
		f.branches = map[int]*branch{}
	}
	f.branches[l.Index] = b
	return b
}

// isPruned is false for a nil branch.
func (b *branch) isPruned() bool { return b != nil && b.expiry.Running() }

func (b *branch) isIdle() bool {
	return !b.pending.Running() && !b.expiry.Running() && b.assert.state == noInfo
}

// prune is "Receive Prune(S,G)".
func (b *branch) prune(from netip.Addr, hold time.Duration) {
	b.hold, b.pruner = max(b.hold, joinprune.Lifetime(hold)), from
	switch {
	case b.isPruned():
		b.expiry.Raise(joinprune.Lifetime(hold))
	case !b.pending.Running():
		b.pending.Set(b.link.Joins.PruneDelay())
	}
}

// takeEffect is "PPT(S,G) Expires".
func (b *branch) takeEffect() {
	f := b.flow
	b.expiry.Set(b.hold - b.link.Joins.PruneDelay())
	if b.link.Neighbors.Len() > 1 {
		f.mode.outbox.add(f, peer{b.link, b.link.Addr}, prune, b.hold) // PruneEcho
	}
	f.tell(status.DownstreamLeft, peer{b.link, b.pruner}, "it was pruned, and no other router objected")
	f.update()
}

// rejoin is "Receive Join(S,G)" and "Receive Graft(S,G)".
func (b *branch) rejoin(from netip.Addr) {
	if b.isPruned() {
		b.flow.tell(status.DownstreamJoined, peer{b.link, from}, "a Graft or a Join was heard")
	}
	b.unprune()
}

func (b *branch) unprune() {
	b.hold = 0
	b.pending.Stop()
	b.expiry.Stop()
}

func (b *branch) clear() {
	b.unprune()
	b.endAssert()
}

// review holds the rows of both machines for a change of the route.
func (b *branch) review() {
	if b.link.Bars(b.flow.group) {
		b.clear()
	}
	if b.link == b.flow.root.Link {
		b.unprune()
	}
	b.reviewAssert()
}
