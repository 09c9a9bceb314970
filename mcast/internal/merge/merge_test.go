package merge

import (
	"fmt"
	"testing"

	"github.com/phloem-router/phloem/mcast/internal/timers"
)

func packet(n int) []byte { return fmt.Append(nil, "\x45 a header of 20 bytes, and the number ", n) }

func TestARepeatedPayloadPassesAsOftenAsItWasSent(t *testing.T) {
	m := &Merger{unpaired: map[uint64]sighting{}}
	id, passed := Fingerprint([]byte("\x45 a header of 20 bytes, and a heartbeat")), 0
	for _, from := range []Side{FromRP, FromRP, FromSource, FromSource, FromSource, FromRP} {
		if _, paired := m.pair(id, from, nil); !paired {
			passed++
		}
	}
	if passed != 3 || len(m.unpaired) != 0 {
		t.Errorf("%d of 3 passed, and %v is left", passed, m.unpaired)
	}
}

func TestAPacketThatOvertakesOnTheSourceTreeDoesNotEndTheTail(t *testing.T) {
	var clock timers.Queue
	m := New(&clock, func() {}, nil)
	for n := 1; n <= 3; n++ {
		m.forward(packet(n), FromRP, []int{1}, false)
	}
	m.forward(packet(1), FromSource, []int{1}, false)
	m.StartTail()
	clock.Advance(tail)
	for _, c := range []struct {
		n, copies int
		done      bool
	}{{5, 1, false}, {2, 0, false}, {3, 0, false}, {4, 1, true}} {
		if out, done := m.forward(packet(c.n), FromSource, []int{1}, true); len(out) != c.copies || done != c.done {
			t.Errorf("packet %d goes to %v, and done is %t; want %+v", c.n, out, done, c)
		}
	}
}

func TestTheTailDoesNotWaitForAPacketThatIsOlderThanTheSourceTree(t *testing.T) {
	var clock timers.Queue
	m := New(&clock, func() {}, nil)
	m.forward(packet(1), FromRP, []int{1}, false)
	m.forward(packet(2), FromSource, []int{1}, false)
	m.forward(packet(2), FromRP, []int{1}, false)
	m.StartTail()
	clock.Advance(tail)
	if _, done := m.forward(packet(3), FromSource, []int{1}, true); !done {
		t.Error("the tail goes on")
	}
}
