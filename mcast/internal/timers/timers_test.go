package timers_test

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A bench has some timers that record their numbers when they fire.
type bench struct {
	timers.Queue
	timer [16]timers.Timer
	fired []int
}

func newBench() *bench {
	b := &bench{}
	for i := range b.timer {
		b.timer[i].Init(&b.Queue, func() { b.fired = append(b.fired, i) })
	}
	return b
}

func (b *bench) expect(t *testing.T, now time.Duration, want ...int) {
	t.Helper()
	b.fired = nil
	b.Advance(now)
	if !slices.Equal(b.fired, want) {
		t.Fatalf("at %d, timers %v fired, want %v", now, b.fired, want)
	}
}

func TestTimersFireByDeadlineAndThenInTheOrderSet(t *testing.T) {
	b := newBench()
	b.timer[0].Set(5)
	b.timer[1].Set(5)
	b.timer[2].Set(4)
	b.timer[3].Set(6)
	b.timer[0].Set(5)
	b.expect(t, 3)
	b.expect(t, 5, 2, 1, 0)
	b.expect(t, 99, 3)
}

func TestTheClockNeverGoesBack(t *testing.T) {
	var q timers.Queue
	q.Advance(10)
	q.Advance(3)
	if q.Now() != 10 {
		t.Errorf("the time is %d, want 10", q.Now())
	}
}

func TestAPeriodicTimerFiresOnceAfterAStall(t *testing.T) {
	b := newBench()
	b.timer[0].Init(&b.Queue, func() {
		b.fired = append(b.fired, 0)
		b.timer[0].Set(10)
	})
	b.timer[0].Set(10)
	b.expect(t, 1000, 0)
	b.expect(t, 1009)
	b.expect(t, 1010, 0)
}

func TestAnActionMayChangeTimersThatAreDue(t *testing.T) {
	b := newBench()
	b.timer[0].Init(&b.Queue, func() {
		if overdue := &b.timer[1]; b.timer[0].Running() || !overdue.Running() || overdue.Remaining() != 0 {
			t.Error("a firing timer must be stopped, and one still due must run with no time left")
		}
		b.timer[1].Stop()
		b.timer[2].Set(1)
		b.timer[3].Set(0)
	})
	for i := range 3 {
		b.timer[i].Set(5)
	}
	b.expect(t, 7, 3)
	b.expect(t, 8, 2)
}

func TestTheQueueAgreesWithAPlainList(t *testing.T) {
	type entry struct {
		timer    int
		deadline time.Duration
	}
	var list []entry // in firing order
	b, random := newBench(), rand.New(rand.NewPCG(1, 2))
	find := func(timer int) int { return slices.IndexFunc(list, func(e entry) bool { return e.timer == timer }) }

	for step := range 20_000 {
		i, d := random.IntN(len(b.timer)), time.Duration(random.IntN(20))
		at, deadline := find(i), b.Now()+d
		remove, add := false, false
		switch random.IntN(5) {
		case 0:
			b.timer[i].Set(d)
			add = true
		case 1:
			b.timer[i].Lower(d)
			add = at < 0 || deadline < list[at].deadline
		case 2:
			b.timer[i].Raise(d)
			add = at < 0 || deadline > list[at].deadline
		case 3:
			b.timer[i].Stop()
			remove = true
		case 4:
			var due []int
			now := b.Now() + d/4
			for ; len(list) > 0 && list[0].deadline <= now; list = list[1:] {
				due = append(due, list[0].timer)
			}
			b.expect(t, now, due...)
		}
		if at >= 0 && (remove || add) {
			list = slices.Delete(list, at, at+1)
		}
		if add {
			list = append(list, entry{i, deadline})
			slices.SortStableFunc(list, func(x, y entry) int { return cmp.Compare(x.deadline, y.deadline) })
		}

		if next, ok := b.Next(); b.Len() != len(list) || ok != (len(list) > 0) || ok && next != list[0].deadline {
			t.Fatalf("step %d: %d timers, the next at %d; want %v", step, b.Len(), next, list)
		}
		var remaining time.Duration
		if at = find(i); at >= 0 {
			remaining = list[at].deadline - b.Now()
		}
		if b.timer[i].Running() != (at >= 0) || b.timer[i].Remaining() != remaining {
			t.Fatalf("step %d: timer %d has %d left at %d; want %v", step, i, b.timer[i].Remaining(), b.Now(), list)
		}
	}
}
