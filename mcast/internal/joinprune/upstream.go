package joinprune

import (
	"cmp"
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
	timer  timers.Timer // whose owner is the Tree
	course *course      // or nil for the zero one
}

// A course is the part of an Upstream that the groups of one root have in common.
type course struct {
	target    Target
	routed    Target // the neighbour that Steer was last given
	abandoned bool
}

// A Tree is what an Upstream keeps joined. Its Expire calls Refresh.
type Tree interface {
	timers.Owner
	Entry() Entry
	// SendAlong adds what has to travel with each Join.
	SendAlong(Target)
}

// A plainTree is no more than its entry.
type plainTree struct {
	upstream *Upstream
	queue    *timers.Queue
	entry    Entry
}

func (t *plainTree) Timers() *timers.Queue { return t.queue }
func (t *plainTree) Expire()               { t.upstream.Refresh() }
func (t *plainTree) Entry() Entry          { return t.entry }
func (t *plainTree) SendAlong(Target)      {}

// Init readies a machine in NotJoined.
func (u *Upstream) Init(q *timers.Queue, entry Entry) { u.InitFor(&plainTree{u, q, entry}) }

// InitFor is the like for a record that is its own Tree.
func (u *Upstream) InitFor(t Tree) { u.timer.SetOwner(t) }

func (u *Upstream) tree() Tree { return u.timer.Owner().(Tree) }

func (u *Upstream) present() (c course) {
	if u.course != nil {
		return *u.course
	}
	return c
}

func (u *Upstream) setCourse(c course) {
	switch port := cmp.Or(c.target.Port, c.routed.Port); {
	case c == u.present():
	case c == course{}:
		u.course = nil
	case port == nil:
		u.course = new(c)
	default:
		u.course = port.courses.Share(c)
	}
}

// Joined reports whether Joins are being sent.
func (u *Upstream) Joined() bool { return u.Target() != Target{} }

// Reword changes the flags of the entry that Init was given, and tells the target at once.
func (u *Upstream) Reword(entry Entry) {
	if t := u.tree(); entry != t.Entry() {
		u.Init(t.Timers(), entry)
		u.Refresh()
	}
}

// Target is the router that Joins go to.
func (u *Upstream) Target() Target { return u.present().target }

// Abandon falls silent for good, and leaves the last Join in force.
func (u *Upstream) Abandon() {
	u.setCourse(course{abandoned: true})
	u.timer.Stop()
}

// Steer follows JoinDesired and RPF'. If RPF' has changed while the routed
// neighbour has not, an Assert has changed it, and the old one is not pruned.
func (u *Upstream) Steer(desired bool, routed, rpf Target, d dice.Dice) {
	switch next := (course{target: rpf, routed: routed}); {
	case u.present().abandoned:
	case !desired:
		u.aim(course{routed: routed})
	case routed != u.present().routed || !u.Joined():
		u.aim(next)
	case rpf == routed:
		u.revert(next)
	default:
		u.follow(next, d)
	}
}

// Aim handles a change of JoinDesired or of the upstream router. The target is
// zero when no Join is desired.
func (u *Upstream) Aim(target Target) {
	next := u.present()
	next.target = target
	u.aim(next)
}

func (u *Upstream) aim(next course) {
	if old := u.Target(); next.target != old && u.Joined() && old.Port.Neighbors.Has(old.Addr) {
		old.Send(u.tree().Entry(), false)
	}
	u.revert(next)
}

// revert is aim without the Prune, for the end of an Assert.
func (u *Upstream) revert(next course) {
	if !u.turn(next, "the router toward the root changed") {
		return
	}
	if u.Refresh(); !u.Joined() {
		u.timer.Stop()
	}
}

// follow turns a joined machine to the winner of an Assert. The Join waits for
// t_override, by when the contest is over: one sent to a router that has since
// lost would make it forward again.
func (u *Upstream) follow(next course, d dice.Dice) {
	if u.turn(next, "it won an Assert") {
		u.timer.Lower(next.target.Port.Draw(d).Override)
	}
}

// turn reports whether the target has changed. The reason is that for a move from one router to another.
func (u *Upstream) turn(next course, reason string) bool {
	old, target := u.Target(), next.target
	switch {
	case target == old:
	case target == Target{}:
		old.Port.tell(status.UpstreamLeft, u.tree().Entry(), old.Addr, "no link wants it any more, or the route is gone")
	case !u.Joined():
		reason = "a link that this router serves wants it"
		fallthrough
	default:
		target.Port.tell(status.UpstreamJoined, u.tree().Entry(), target.Addr, reason)
	}
	u.setCourse(next)
	return target != old
}

// Refresh sends the Join now, if joined, and starts a new period.
//
// The period is cut short to end on a tick, so that groups which were joined at
// different moments are refreshed in the same message.
func (u *Upstream) Refresh() {
	if !u.Joined() {
		return
	}
	tree, target := u.tree(), u.Target()
	target.Send(tree.Entry(), true)
	tree.SendAlong(target)
	now, period := target.Port.Timers.Now(), target.Port.refreshPeriod()
	if target.Port.Unsettled() {
		period = min(period, unsettledPeriod)
	}
	u.timer.Set((now + period).Truncate(period/ticksPerPeriod) - now)
}

// Overhear handles another router's Join or Prune of this entry on a link.
func (u *Upstream) Overhear(port *Port, h Heard) {
	switch {
	case u.Target() != Target{port, h.Upstream}:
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
	if u.Joined() && u.Target() == target {
		u.timer.Lower(override)
	}
}
