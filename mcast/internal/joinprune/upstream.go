package joinprune

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// ticksPerPeriod is how many times per t_periodic refreshes leave a link.
const ticksPerPeriod = 20

// A Target is the router to join through. The zero Target is nobody.
type Target struct {
	Port *Port
	Addr netip.Addr
}

// Upstream keeps a tree joined toward its root (RFC 5015, figure 2).
//
// The figure's state Joined with no router to join through sends nothing, so it
// is folded into NotJoined: the machine is joined exactly when it has a target.
type Upstream struct {
	queue  *timers.Queue
	entry  Entry
	target Target
	timer  timers.Timer
}

// Init readies a machine in NotJoined.
func (u *Upstream) Init(q *timers.Queue, entry Entry) {
	u.queue, u.entry = q, entry
	u.timer.Init(q, u.Refresh)
}

// Joined reports whether Joins are being sent.
func (u *Upstream) Joined() bool { return u.target != Target{} }

// Aim handles a change of JoinDesired or of the upstream router. The target is
// zero when no Join is desired.
func (u *Upstream) Aim(target Target) {
	old := u.target
	if target == old {
		return
	}
	if u.Joined() && old.Port.Neighbors.Has(old.Addr) {
		old.Port.queue(old.Addr, u.entry, false)
	}
	u.target = target
	u.timer.Stop()
	u.Refresh()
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
	port.queue(u.target.Addr, u.entry, true)
	now := u.queue.Now()
	u.timer.Set((now + port.Period).Truncate(port.Period/ticksPerPeriod) - now)
}

// Overhear handles another router's Join or Prune of this entry on a link.
func (u *Upstream) Overhear(port *Port, h Heard) {
	switch {
	case u.target != Target{port, h.Upstream}:
	case h.Join:
		// That Join holds the tree only for its own hold time (RFC 7761,
		// section 4.5.4), and ours has to arrive before then.
		u.timer.Raise(min(h.Suppressed, h.HoldTime*9/10))
	default:
		u.Hasten(h.Override)
	}
}

// Hasten brings the next Join forward to t_override.
func (u *Upstream) Hasten(override time.Duration) {
	if u.Joined() {
		u.timer.Lower(override)
	}
}
