// Package assert chooses one of several routers that forward the same packets
// onto a link (RFC 7761, section 4.6).
package assert

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Time is Assert_Time, for which an outcome holds unless the winner repeats it.
const Time = 180 * time.Second

const (
	assertOverrideInterval = 3 * time.Second
	// contestTime is ample for the Asserts that one packet sets off.
	contestTime = time.Second
)

// A Contender is a group, for (*,G) Asserts, or a source.
type Contender interface {
	CouldAssert(*protocol.Link) bool
	TracksAssert(*protocol.Link) bool // AssertTrackingDesired
	MyClaim(*protocol.Link) Claim     // my_assert_metric
	Subject() Subject
	// Update is called when a timer has changed a machine.
	Update()
}

// A Subject is the tree that a contender speaks for.
type Subject struct {
	// Source is the zero Addr for the shared tree.
	Group, Source netip.Addr
	// Path leads to the tree's root.
	Path   rpf.Path
	Timers *timers.Queue
}

// A Machine is figure 8 or 9 on one link. The two figures differ only in what a
// contender supplies. Its zero value is in NoInfo, and it must not be moved.
type Machine struct{ outcome *outcome }

// An outcome is the state Winner or Loser.
type outcome struct {
	link   *protocol.Link
	won    bool
	winner Claim
	timer  timers.Timer
	// path is our route to the root when we won or lost.
	path rpf.Path
	// since is when we first lost to this winner, and confirmed whether it has
	// won again after that contest.
	since     time.Duration
	confirmed bool
	repeat    func()
	// doubted is set from the winner's restart until it has been challenged.
	doubted bool
	// rerouted is set from a change of the winner's route until its next Join. Those that it
	// has may all be due to the Assert, and its new route may cross the link.
	rerouted bool
	// unrouted is set if we lost while the routed neighbour was missing, which so had no part in the contest.
	unrouted bool
}

// Active is false in NoInfo.
func (m *Machine) Active() bool { return m.outcome != nil }

// Won is true in the state Winner.
func (m *Machine) Won() bool { return m.Active() && m.outcome.won }

// Lost is true in the state Loser.
func (m *Machine) Lost() bool { return m.Active() && !m.outcome.won }

// LostToPenalized is Lost, to a claim with a penalty.
func (m *Machine) LostToPenalized() bool { return m.Lost() && m.outcome.winner.isPenalized() }

// LostTo reports whether the winner is another router with a better claim.
func (m *Machine) LostTo(ours Claim) bool { return m.Lost() && m.outcome.winner.Beats(ours) }

// WinnerOr is the rule of RPF': the winner of an Assert replaces the neighbour.
func (m *Machine) WinnerOr(l *protocol.Link, neighbor joinprune.Target) joinprune.Target {
	if m.Lost() {
		return l.Target(m.outcome.winner.Addr)
	}
	return neighbor
}

// JoinThrough is WinnerOr, but passes over a winner that is further from the
// root than our own metric says that we are.
//
// One that is just as far may join through us on another link, and is passed over
// until it is confirmed. The routed neighbour, which has our Join meanwhile, will have
// beaten it by then unless metrics do not grow along the route.
func (m *Machine) JoinThrough(l *protocol.Link, neighbor joinprune.Target, ours wire.Metric) joinprune.Target {
	if m.Lost() && (m.outcome.winner.isBehind(ours) || m.outcome.winner.isAbreast(ours) && !m.outcome.confirmed) {
		return neighbor
	}
	return m.WinnerOr(l, neighbor)
}

func (m *Machine) begin(o *outcome) {
	o.rerouted = m.Active() && m.outcome.rerouted
	m.End()
	m.outcome = o
	o.link.Asserts++
}

// End is the actions A5.
func (m *Machine) End() {
	if m.Active() {
		m.outcome.timer.Stop()
		m.outcome.link.Asserts--
		m.outcome = nil
	}
}

func send(c Contender, l *protocol.Link, ours Claim, cause netip.Addr) {
	s := c.Subject()
	ours.Send(l, s.Group, cmp.Or(s.Source, cause))
}

// win is the actions A1 and A3. Cause is the source of the packet, if any, that
// led to it.
func (m *Machine) win(c Contender, l *protocol.Link, cause netip.Addr) {
	ours := c.MyClaim(l) // which may rest on our being the winner already
	m.begin(&outcome{link: l, won: true, winner: ours, path: c.Subject().Path, repeat: func() { m.win(c, l, netip.Addr{}) }})
	m.outcome.timer.Init(c.Subject().Timers, m.outcome.repeat)
	m.outcome.timer.Set(Time - assertOverrideInterval)
	send(c, l, ours, cause)
}

// lose is the actions A2.
func (m *Machine) lose(c Contender, l *protocol.Link, winner Claim) {
	s := c.Subject()
	o := &outcome{link: l, winner: winner, path: s.Path, since: s.Timers.Now(), unrouted: lacksNeighbor(l, s.Path)}
	if m.Lost() && m.outcome.winner == winner {
		o.since, o.confirmed = m.outcome.since, o.since-m.outcome.since > contestTime
	}
	m.begin(o)
	m.outcome.timer.Init(s.Timers, func() { m.loserExpired(c) })
	m.outcome.timer.Set(Time)
}

// Contest handles data that arrives on a link that we forward it to.
//
// The figures ignore this in the state Winner, and would so leave the link with
// duplicates for three minutes if our Assert was lost. We repeat it, at most
// once a second.
func (m *Machine) Contest(c Contender, l *protocol.Link, source netip.Addr) {
	if !m.Active() || m.Won() && m.outcome.timer.Remaining() < Time-assertOverrideInterval-time.Second {
		m.win(c, l, source)
	}
}

// Hear holds the columns for a received Assert. A contender's own kind is an
// Assert with the RPT bit for a group, and one without it for a source.
func (m *Machine) Hear(c Contender, l *protocol.Link, theirs Claim, ownKind bool) {
	ours := c.MyClaim(l)
	acceptable := ownKind && theirs.Beats(ours)
	switch {
	case !m.Active() && acceptable && tracks(c, l):
		m.lose(c, l, theirs)
	case !m.Active():
		if ours.Beats(theirs) && c.CouldAssert(l) {
			m.win(c, l, netip.Addr{})
		}
	case m.Won() && acceptable:
		m.lose(c, l, theirs)
	case m.Won():
		if ours.Beats(theirs) {
			m.win(c, l, netip.Addr{})
		}
	case theirs.Addr != m.outcome.winner.Addr:
		if ownKind && theirs.Beats(m.outcome.winner) {
			m.lose(c, l, theirs)
		}
	case acceptable:
		m.lose(c, l, theirs)
	case theirs.IsInfinite() || ours.Beats(theirs):
		m.End()
	}
}

func lacksNeighbor(l *protocol.Link, path rpf.Path) bool {
	_, known := l.Neighbors.Primary(path.NextHop)
	return l.Index == path.Interface && path.NextHop.IsValid() && !known
}

// isStale reports whether the route has changed since we lost, or its neighbour has
// come, on a link that is or was upstream.
//
// The figures give up a winner only when the link ceases to be upstream. But
// after any change the winner may be behind us, so we return to the routed
// neighbour and let a new contest decide.
func (o *outcome) isStale(l *protocol.Link, now rpf.Path) bool {
	return o.path != now && (l.Index == o.path.Interface || l.Index == now.Interface) || o.unrouted && !lacksNeighbor(l, now)
}

// Review holds the columns for a macro that has changed, and reports whether the
// machine has returned to NoInfo.
func (m *Machine) Review(c Contender, l *protocol.Link) (ended bool) {
	switch o := m.outcome; {
	case o == nil:
		return false
	case o.won && !c.CouldAssert(l):
		send(c, l, NoClaim(), netip.Addr{}) // AssertCancel
	case o.won:
		if now := c.Subject().Path; now.Hop != o.path.Hop {
			o.path, o.rerouted = now, true
		}
		if o.winner != c.MyClaim(l) {
			m.win(c, l, netip.Addr{}) // tell the losers our new metric
		}
		return false
	case tracks(c, l) && !c.MyClaim(l).Beats(o.winner) && !o.isStale(l, c.Subject().Path):
		return false
	}
	m.End()
	return true
}

// Report appends the machine's row, unless it is in NoInfo.
func (m *Machine) Report(c Contender, l *protocol.Link, r *status.Report) {
	if m.Active() {
		r.Asserts = append(r.Asserts, m.outcome.winner.Row(l, c.Subject().Group, c.Subject().Source, m.Won()))
	}
}

// IsChosen reports whether some router's route leads through us, given our Join, which may be nil.
// It outlasts the Join, or a router that joins only to settle the Assert would do so again and again.
func (m *Machine) IsChosen(joined *joinprune.Downstream) bool {
	return (joined.Stays() || m.Won() && !m.outcome.winner.isPenalized()) && (!m.Active() || !m.outcome.rerouted)
}

// Rank adds the penalty to our claim unless we are chosen. A Join whose Prune may yet be overridden halves it.
func (m *Machine) Rank(c Claim, joined *joinprune.Downstream) Claim {
	switch {
	case m.IsChosen(joined):
	case joined != nil && !joined.Stays():
		c.Metric.Preference |= Penalty / 2
	default:
		c.Metric.Preference |= Penalty
	}
	return c
}

// HearJoin takes one that is for us.
func (m *Machine) HearJoin() {
	if m.Won() {
		m.outcome.rerouted = false
	} else {
		m.End() // the joining router may know that the winner is gone
	}
}

// RFC 7761 has losers resume as soon as the winner restarts. But a Phloem router's data plane
// may have outlived it, and then forwards on while its successor sees no packet to contest.
// So the losers wait, and ask it to assert again. Both times count from its new Hello.
const (
	// By challengeTime it has heard its Joins and members again.
	challengeTime = 1200 * time.Millisecond
	// By RestartTime it has replaced the old data plane, and the link is free unless it has asserted.
	RestartTime = 2300 * time.Millisecond
)

// MayForwardOn reports whether an event is the restart of a router whose data plane can outlive it.
// An old router cannot tell.
func MayForwardOn(l *protocol.Link, addr netip.Addr, event neighbor.Event) bool {
	return event == neighbor.Restarted && !l.Neighbors.Old && l.Neighbors.IsPhloem(addr)
}

// NeighborChanged holds the columns for a winner that is gone or has restarted. A winner
// repeats its Assert for a router that has missed it, and would join through a loser.
func (m *Machine) NeighborChanged(addr netip.Addr, event neighbor.Event) {
	switch o := m.outcome; {
	case o == nil:
	case o.won:
		if event == neighbor.Up || event == neighbor.Restarted {
			o.repeat()
		}
	case o.winner.Addr != addr:
	case MayForwardOn(o.link, addr, event):
		o.doubted = true
		o.timer.Set(challengeTime)
	case event == neighbor.Down || event == neighbor.Restarted:
		m.End()
	}
}

// loserExpired challenges with an infinite metric, which any router that could assert answers
// and nobody follows.
func (m *Machine) loserExpired(c Contender) {
	if o := m.outcome; o.doubted {
		o.doubted = false
		o.timer.Set(RestartTime - challengeTime)
		send(c, o.link, NoClaim(), netip.Addr{})
		return
	}
	m.End()
	c.Update()
}

// tracks adds to AssertTrackingDesired a link where we do not yet know what is wanted.
func tracks(c Contender, l *protocol.Link) bool { return c.TracksAssert(l) || l.Relearning() }
