// Package timers runs protocol timers on a clock that the caller advances, and large work in slices.
package timers

import (
	"container/heap"
	"time"
)

// A Queue holds running timers. Its zero value is an empty queue at time zero.
type Queue struct {
	now     time.Duration
	started uint32
	// running holds the ordinary timers, and priority those from InitPriority.
	running, priority byDeadline
	work
}

// Now is the time of the last Advance, counted from the queue's creation.
func (q *Queue) Now() time.Duration { return q.now }

// Next is the earliest deadline, if any timer is running or any work is left.
func (q *Queue) Next() (time.Duration, bool) {
	if len(q.sweeps) > 0 {
		return q.now, true
	}
	if t := q.first(true); t != nil {
		return max(q.now, t.deadline), true
	}
	return 0, false
}

// first is the next timer to fire, which may be an ordinary one only if so asked. It is nil if there is none.
func (q *Queue) first(ordinary bool) (t *Timer) {
	if len(q.priority) > 0 {
		t = q.priority[0]
	}
	if ordinary && len(q.running) > 0 && (t == nil || q.running[0].precedes(t)) {
		t = q.running[0]
	}
	return t
}

// Len is the number of running timers.
func (q *Queue) Len() int { return len(q.running) + len(q.priority) }

// Advance moves the clock forward and fires the timers that are due, by
// deadline and then in the order they were set. Ordinary ones beyond the slice wait for the next.
//
// The clock moves first. After a stall a periodic timer therefore fires once,
// and a state machine that waits for answers still waits its full time.
func (q *Queue) Advance(now time.Duration) {
	q.now = max(q.now, now)
	for {
		t := q.first(q.holds == 0 && q.isWithin(q.fired))
		if t == nil || t.deadline > q.now {
			return
		}
		if t.Stop(); !t.hasPriority() {
			q.fired++
		}
		t.owner.Expire()
	}
}

// A Timer is embedded in the state that it guards. It must not be copied after
// Init, and must be stopped before that state is discarded.
type Timer struct {
	owner    Owner
	deadline time.Duration
	order    uint32 // which may wrap
	position int32  // in its heap, plus one; zero when stopped
}

// An Owner gives a timer its queue and its action. A record of which there may be a million
// is the owner of its timer, which so takes no further memory.
type Owner interface {
	Timers() *Queue
	Expire()
}

type action struct {
	queue    *Queue
	fire     func()
	priority bool
}

func (a *action) Timers() *Queue { return a.queue }
func (a *action) Expire()        { a.fire() }

// Init binds a stopped timer to its queue and its action.
func (t *Timer) Init(q *Queue, fire func()) { q.Init(fire, t) }

// Init is that of some timers with one action.
func (q *Queue) Init(fire func(), all ...*Timer) {
	owner := &action{queue: q, fire: fire}
	for _, t := range all {
		*t = Timer{owner: owner}
	}
}

// InitPriority is Init for a timer that keeps a link alive, or sends what has been gathered. It never waits
// for other work, and so must reach the state of groups only by a Sweep.
func (t *Timer) InitPriority(q *Queue, fire func()) { *t = Timer{owner: &action{q, fire, true}} }

// SetOwner does for an ordinary timer what Init does, and leaves it running if it is.
func (t *Timer) SetOwner(o Owner) { t.owner = o }

// Owner returns what SetOwner was given.
func (t *Timer) Owner() Owner { return t.owner }

func (t *Timer) hasPriority() bool {
	a, ok := t.owner.(*action)
	return ok && a.priority
}

func (t *Timer) heap(q *Queue) *byDeadline {
	if t.hasPriority() {
		return &q.priority
	}
	return &q.running
}

func (t *Timer) precedes(other *Timer) bool {
	return t.deadline < other.deadline || t.deadline == other.deadline && int32(t.order-other.order) < 0
}

// Running reports whether the timer is set and has not fired.
func (t *Timer) Running() bool { return t.position != 0 }

// Remaining is the time until the timer fires, or zero if it is stopped.
func (t *Timer) Remaining() time.Duration {
	if !t.Running() {
		return 0
	}
	return max(0, t.deadline-t.owner.Timers().now)
}

// Set makes the timer fire after d, whatever it was set to before.
func (t *Timer) Set(d time.Duration) {
	q := t.owner.Timers()
	q.started++
	t.deadline, t.order = q.now+d, q.started
	if t.Running() {
		heap.Fix(t.heap(q), int(t.position)-1)
	} else {
		heap.Push(t.heap(q), t)
	}
}

// Lower sets the timer to d unless it would fire sooner already.
func (t *Timer) Lower(d time.Duration) {
	if !t.Running() || t.Remaining() > d {
		t.Set(d)
	}
}

// Raise sets the timer to d unless it would fire later already.
func (t *Timer) Raise(d time.Duration) {
	if !t.Running() || t.Remaining() < d {
		t.Set(d)
	}
}

// Stop cancels the timer if it is running.
func (t *Timer) Stop() {
	if t.Running() {
		heap.Remove(t.heap(t.owner.Timers()), int(t.position)-1)
	}
}

// byDeadline implements heap.Interface.
type byDeadline []*Timer

func (h byDeadline) Len() int { return len(h) }

func (h byDeadline) Less(i, j int) bool { return h[i].precedes(h[j]) }

func (h byDeadline) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].position, h[j].position = int32(i+1), int32(j+1)
}

func (h *byDeadline) Push(x any) {
	t := x.(*Timer)
	*h = append(*h, t)
	t.position = int32(len(*h))
}

func (h *byDeadline) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	t.position = 0
	return t
}
