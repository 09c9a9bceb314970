package joinprune

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// ticksPerPeriod is how many times per t_periodic refreshes leave a link.
const ticksPerPeriod = 20

// unsettledPeriod replaces t_periodic while routers may disagree on an RP. A
// Join that overtakes the news of its RP is dropped.
const unsettledPeriod = 500 * time.Millisecond

// A Target is the router to join through. The zero Target is nobody.
type Target struct {
	Port *Port
	Addr netip.Addr
}

// Send joins or prunes an entry once, if there is anybody to tell.
func (t Target) Send(e Entry, join bool) {
	if t.Port != nil {
		t.Port.queue(t.Addr, e, join)
	}
}

// Upstream keeps a tree joined toward its root (RFC 5015, figure 2; RFC 7761,
// figures 5 and 6).
//
// The figures' state Joined with no router to join through sends nothing, so it
// is folded into NotJoined: the machine is joined exactly when it has a target.
type Upstream struct {
	// Along, if set, adds what has to travel with each Join.
	Along func(Target)

	queue  *timers.Queue
	entry  Entry
	target Target
	routed Target // the neighbour that Steer was last given
	timer  timers.Timer

	abandoned bool
}

// Init readies a machine in NotJoined.
func (u *Upstream) Init(q *timers.Queue, entry Entry) {
	u.queue, u.entry = q, entry
	u.timer.Init(q, u.Refresh)
}

// Joined reports whether Joins are being sent.
func (u *Upstream) Joined() bool { return u.target != Target{} }

// Reword changes the flags of the entry, and tells the target at once.
func (u *Upstream) Reword(entry Entry) {
	if entry != u.entry {
		u.entry = entry
		u.Refresh()
	}
}

// Target is the router that Joins go to.
func (u *Upstream) Target() Target { return u.target }

// Abandon falls silent for good, and leaves the last Join in force.
func (u *Upstream) Abandon() {
	u.target, u.abandoned = Target{}, true
	u.timer.Stop()
}

// Steer follows JoinDesired and RPF'. If RPF' has changed while the routed
// neighbour has not, an Assert has changed it, and the old one is not pruned.
func (u *Upstream) Steer(desired bool, routed, rpf Target, d dice.Dice) {
	switch {
	case u.abandoned:
	case !desired:
		u.Aim(Target{})
	case routed != u.routed || !u.Joined():
		u.Aim(rpf)
	case rpf == routed:
		u.revert(rpf)
	default:
		u.follow(rpf, d)
	}
	u.routed = routed
}

// Aim handles a change of JoinDesired or of the upstream router. The target is
// zero when no Join is desired.
func (u *Upstream) Aim(target Target) {
	if old := u.target; target != old && u.Joined() && old.Port.Neighbors.Has(old.Addr) {
		old.Send(u.entry, false)
	}
	u.revert(target)
}

// revert is Aim without the Prune, for the end of an Assert.
func (u *Upstream) revert(target Target) {
	if target != u.target {
		u.turn(target, "the router toward the root changed")
		u.timer.Stop()
		u.Refresh()
	}
}

// follow turns a joined machine to the winner of an Assert. The Join waits for
// t_override, by when the contest is over: one sent to a router that has since
// lost would make it forward again.
func (u *Upstream) follow(winner Target, d dice.Dice) {
	if winner != u.target {
		u.turn(winner, "it won an Assert")
		u.timer.Lower(winner.Port.Draw(d).Override)
	}
}

// turn changes the target. The reason is that for a move from one router to another.
func (u *Upstream) turn(target Target, reason string) {
	switch {
	case target == Target{}:
		u.target.Port.tell(status.UpstreamLeft, u.entry, u.target.Addr, "no link wants it any more, or the route is gone")
	case !u.Joined():
		reason = "a link that this router serves wants it"
		fallthrough
	default:
		target.Port.tell(status.UpstreamJoined, u.entry, target.Addr, reason)
	}
	u.target = target
}

// Refresh sends the Join now, if joined, and starts a new period.
//
// The period is cut short to end on a tick, so that groups which were joined at
// different moments are refreshed in the same message.
func (u *Upstream) Refresh() {
	if !u.Joined() {
		return
	}
	port := u.target.Port
	u.target.Send(u.entry, true)
	if u.Along != nil {
		u.Along(u.target)
	}
	now, period := u.queue.Now(), port.refreshPeriod()
	if port.Unsettled() {
		period = min(period, unsettledPeriod)
	}
	u.timer.Set((now + period).Truncate(period/ticksPerPeriod) - now)
}

// Overhear handles another router's Join or Prune of this entry on a link.
func (u *Upstream) Overhear(port *Port, h Heard) {
	switch {
	case u.target != Target{port, h.Upstream}:
	case h.Join && port.Unsettled():
	case h.Join:
		// That Join holds the tree only for its own hold time (RFC 7761,
		// section 4.5.4), and ours has to arrive before then.
		u.timer.Raise(min(h.Suppressed, h.HoldTime*9/10))
	default:
		u.timer.Lower(h.Override)
	}
}

// HastenToward brings the next Join forward to t_override, if it is for the
// given router.
func (u *Upstream) HastenToward(target Target, override time.Duration) {
	if u.Joined() && u.target == target {
		u.timer.Lower(override)
	}
}
