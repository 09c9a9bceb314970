package dense

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// assertSpacing limits the Asserts that data sets off.
const assertSpacing = time.Second

type assertState int

// The states of figure 4, and one more. A State Refresh makes losers of other routers while
// its sender stays in NoInfo. Here the sender is then in announced, which is NoInfo but for
// one thing: it tells those losers when its claim changes, as a winner does.
const (
	noInfo assertState = iota
	announced
	won
	lost
)

// An outcome is the machine of section 4.6.4.
type outcome struct {
	state  assertState
	winner assert.Claim
	timer  timers.Timer
	// nextAt is when data may set off another Assert, and prunedUntil when a loser's Prune runs out.
	nextAt, prunedUntil time.Duration
	// doubted is set from the winner's restart until it has asserted again.
	doubted bool
	// chosen is set once a router has asked us for the packets although we had lost.
	chosen bool
}

// Flat or static metrics let a router win whose own route to the source comes back across the link,
// and which then gets nothing. So a router whose routed neighbour has lost, to one not known to be
// nearer than itself, sends it a Join all the same. It answers with this metric, which only a first hop beats, and which ends the matter.
func chosenMetric() wire.Metric { return wire.Metric{Metric: 1} }

// couldAssert is also false without a route or on a closed link, since a winner could then forward nothing.
func (f *flow) couldAssert(l *protocol.Link) bool {
	return !l.Closed && (f.isOwn() || f.root.Link != nil && l != f.root.Link && !f.root.Link.Bars(f.group))
}

// claim is my_assert_metric.
func (b *branch) claim() assert.Claim {
	if !b.flow.couldAssert(b.link) {
		return assert.NoClaim()
	}
	c := assert.Claim{Metric: b.flow.root.Path.Metric, Addr: b.link.Addr}
	if b.flow.isOwn() {
		c.Metric = wire.Metric{}
	} else if b.assert.chosen && c.Metric.Preference != 0 {
		c.Metric = chosenMetric()
	}
	return c
}

// lostAssert is false for a nil branch.
func (b *branch) lostAssert() bool {
	return b != nil && b.assert.state == lost && b.link != b.flow.root.Link
}

func (b *branch) endAssert() {
	b.assert.state, b.assert.chosen = noInfo, false
	b.assert.timer.Stop()
}

func (b *branch) sendAssert() {
	b.assert.nextAt = b.flow.mode.env.Timers.Now() + assertSpacing
	b.claim().Send(b.link, b.flow.group, b.flow.root.Addr)
}

func (b *branch) win() {
	b.assert.state, b.assert.winner = won, b.claim()
	if b.assert.timer.Set(assert.Time); b.flow.flooded {
		b.assert.timer.Set(assert.Time - renewalMargin)
	}
	b.sendAssert()
}

func (b *branch) lose(winner assert.Claim, hold time.Duration) {
	isNew := b.assert.state != lost || b.assert.winner.Addr != winner.Addr || b.assert.doubted
	b.assert.state, b.assert.winner, b.assert.doubted = lost, winner, false
	b.assert.timer.Set(hold)
	if isNew {
		b.pruneWinner()
		b.chooseRoutedNeighbor()
	}
}

func (b *branch) chooseRoutedNeighbor() {
	f, winner := b.flow, b.assert.winner
	ours := f.root.Path.Metric
	isNearer := winner.Metric.Preference == 0 || winner.Metric.Preference == ours.Preference && winner.Metric.Metric < ours.Metric && f.behind != peer{b.link, winner.Addr}
	if routed := f.root.neighbor(); b.link == f.root.Link && routed.IsValid() && routed != winner.Addr && !isNearer &&
		b.link.Neighbors.IsPhloem(routed) {
		f.mode.outbox.add(f, peer{b.link, routed}, join, 0)
	}
}

// Reclaim notes a router that has put a packet on the upstream link later than another, and after more hops.
func (m *dense) Reclaim(l *protocol.Link, _ rpmap.Mapping, u fib.Upcall) {
	f := m.flow(u.Group, u.Source)
	if f == nil || u.Event != fib.Looped || u.First != u.Interface || l != f.root.Link {
		return
	}
	f.behind = peer{l, l.Neighbors.ByMAC(u.MAC)}
	if b := f.branches[l.Index]; b != nil && b.assert.state == lost {
		b.chooseRoutedNeighbor()
	}
}

// hearJoin is addressed for a Join.
func (b *branch) hearJoin(from netip.Addr) {
	if b.lostAssert() && from != b.assert.winner.Addr {
		b.assert.chosen = true
	}
	if !b.lostAssert() || !b.claim().Beats(b.assert.winner) {
		b.addressed(from)
	}
}

// doubtWinner is for one that is gone or has restarted. If its data plane may be forwarding on,
// our Assert gives it the state from which to answer.
func (b *branch) doubtWinner(news protocol.NeighborNews) {
	if !assert.MayForwardOn(b.link, news.Addr, news.Event) {
		b.endAssert()
		return
	}
	b.assert.doubted = true
	b.assert.timer.Lower(assert.RestartTime)
	b.sendAssert()
}

func (b *branch) pruneWinner() {
	if f := b.flow; f.couldAssert(b.link) {
		b.assert.prunedUntil = f.mode.env.Timers.Now() + f.pruneFrom(peer{b.link, b.assert.winner.Addr}, b.assert.timer.Remaining())
	}
}

// hearFlooded is for a State Refresh that shows the link not to be pruned. By the figure a loser
// prunes only once. If that Prune was lost or overridden, State Refresh would keep it a loser and
// the link flooded for ever.
func (b *branch) hearFlooded(by netip.Addr) {
	if b.lostAssert() && b.assert.winner.Addr == by && b.flow.mode.env.Timers.Now() >= b.assert.prunedUntil {
		b.pruneWinner()
	}
}

// contest is for data that arrives on a downstream interface.
func (b *branch) contest() {
	if b.assert.state != lost && (b.assert.state != won || b.flow.mode.env.Timers.Now() >= b.assert.nextAt) {
		b.win()
	}
}

// hearClaim holds the rows for an Assert or a State Refresh, whose outcome lasts for hold.
func (b *branch) hearClaim(theirs assert.Claim, hold time.Duration) {
	ours := b.claim()
	switch isLoser := b.assert.state == lost; {
	case isLoser && theirs.Addr != b.assert.winner.Addr:
		if theirs.Beats(b.assert.winner) {
			b.lose(theirs, hold)
		}
	case theirs.Beats(ours):
		b.lose(theirs, hold)
	case ours.IsInfinite():
		b.endAssert()
	default:
		// A loser whose winner has fallen behind asserts too. The figure has it wait for data,
		// which need not come, and the other routers would go on following the old winner.
		b.win()
	}
}

// announce is "Send State Refresh".
func (b *branch) announce(hold time.Duration) {
	b.assert.state, b.assert.winner = max(b.assert.state, announced), b.claim()
	b.assert.timer.Set(hold)
}

// addressed is for a Prune, Join or Graft to this router. One that does not forward onto the link
// says so, and the sender corrects its RPF'.
func (b *branch) addressed(from netip.Addr) {
	switch {
	case b.lostAssert() && from == b.assert.winner.Addr: // which has turned round, and now depends on us
		b.endAssert()
	case b.lostAssert() || b.link == b.flow.root.Link:
		b.sendAssert()
	}
}

func (b *branch) reviewAssert() {
	f := b.flow
	b.assert.chosen = b.assert.chosen && f.path.Hop == f.root.Path.Hop
	ours := b.claim()
	switch b.assert.state {
	case announced, won:
		if ours.IsInfinite() {
			b.endAssert()
			b.sendAssert() // AssertCancel
		} else if ours != b.assert.winner {
			b.win()
		}
	case lost:
		// After any change of the route through this link, its winner may be behind us.
		rerouted := f.path != f.root.Path && (b.link.Index == f.path.Interface || b.link == f.root.Link)
		if ours.Beats(b.assert.winner) {
			b.win()
		} else if rerouted {
			b.endAssert()
		}
	}
}
