// Package timers runs protocol timers on a clock that the caller advances.
package timers

import (
	"container/heap"
	"time"
)

// A Queue holds running timers. Its zero value is an empty queue at time zero.
type Queue struct {
	now     time.Duration
	started uint64
	running byDeadline
}

// Now is the time of the last Advance, counted from the queue's creation.
func (q *Queue) Now() time.Duration { return q.now }

// Next is the earliest deadline, if any timer is running.
func (q *Queue) Next() (time.Duration, bool) {
	if len(q.running) == 0 {
		return 0, false
	}
	return q.running[0].deadline, true
}

// Len is the number of running timers.
func (q *Queue) Len() int { return len(q.running) }

// Advance moves the clock forward and fires the timers that are due, by
// deadline and then in the order they were set.
//
// The clock moves first. After a stall a periodic timer therefore fires once,
// and a state machine that waits for answers still waits its full time.
func (q *Queue) Advance(now time.Duration) {
	q.now = max(q.now, now)
	for len(q.running) > 0 && q.running[0].deadline <= q.now {
		t := q.running[0]
		t.Stop()
		t.fire()
	}
}

// A Timer is embedded in the state that it guards. It must not be copied after
// Init, and must be stopped before that state is discarded.
type Timer struct {
	queue    *Queue
	fire     func()
	deadline time.Duration
	order    uint64
	position int // in queue.running, plus one; zero when stopped
}

// Init binds a stopped timer to its queue and its action.
func (t *Timer) Init(q *Queue, fire func()) { *t = Timer{queue: q, fire: fire} }

// Running reports whether the timer is set and has not fired.
func (t *Timer) Running() bool { return t.position != 0 }

// Remaining is the time until the timer fires, or zero if it is stopped.
func (t *Timer) Remaining() time.Duration {
	if !t.Running() {
		return 0
	}
	return max(0, t.deadline-t.queue.now)
}

// Set makes the timer fire after d, whatever it was set to before.
func (t *Timer) Set(d time.Duration) {
	q := t.queue
	q.started++
	t.deadline, t.order = q.now+d, q.started
	if t.Running() {
		heap.Fix(&q.running, t.position-1)
	} else {
		heap.Push(&q.running, t)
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
		heap.Remove(&t.queue.running, t.position-1)
	}
}

// byDeadline implements heap.Interface.
type byDeadline []*Timer

func (h byDeadline) Len() int { return len(h) }

func (h byDeadline) Less(i, j int) bool {
	if h[i].deadline != h[j].deadline {
		return h[i].deadline < h[j].deadline
	}
	return h[i].order < h[j].order
}

func (h byDeadline) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].position, h[j].position = i+1, j+1
}

func (h *byDeadline) Push(x any) {
	t := x.(*Timer)
	*h = append(*h, t)
	t.position = len(*h)
}

func (h *byDeadline) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	t.position = 0
	return t
}
