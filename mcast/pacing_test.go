package mcast_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A slowReader is an upstream neighbour with a socket of Linux's default size.
type slowReader struct {
	*lone
	// perMessage is how long it takes over each, and busyUntil when it will have read all.
	perMessage, busyUntil time.Duration
	// joined holds when each group was last joined.
	joined map[netip.Addr]time.Duration
}

// socketMessages is 212,992 bytes, at the 2,304 that Linux charges for a full frame.
const socketMessages = 92

func newSlowReader(t *testing.T, hello wire.Hello, perMessage time.Duration) *slowReader {
	r := &slowReader{lone: newLoneWith(t, "sparse"), perMessage: perMessage, joined: map[netip.Addr]time.Duration{}}
	hello.HoldTime = time.Hour
	r.Receive(mcast.Packet{Interface: 1, Source: ip("10.0.1.1"), Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: hello.Marshal()})
	r.run(time.Second)
	return r
}

func (r *slowReader) read(d time.Duration) {
	r.t.Helper()
	for end := r.now + d; ; r.Advance(r.now) {
		out := r.Flush()
		for _, p := range out.Packets {
			if m, _ := wire.ParsePIM(p.Payload); p.Interface == 1 && m != nil && m.Name() == (&wire.JoinPrune{}).Name() {
				r.hear(m.(*wire.JoinPrune))
			}
		}
		if r.now == end {
			return
		}
		r.now = min(end, out.Deadline)
	}
}

func (r *slowReader) hear(m *wire.JoinPrune) {
	r.t.Helper()
	if r.busyUntil = max(r.busyUntil, r.now) + r.perMessage; r.busyUntil-r.now > socketMessages*r.perMessage {
		r.t.Fatalf("at %v the neighbour's socket overflows, with %d groups joined", r.now, len(r.joined))
	}
	for _, set := range m.Groups {
		addr := set.Group.Addr()
		if last, ok := r.joined[addr]; ok && r.now-last > m.HoldTime {
			r.t.Fatalf("at %v the Join for %v has expired", r.now, addr)
		}
		if r.joined[addr] = r.now; len(set.Joins) == 0 {
			delete(r.joined, addr)
		}
	}
}

func (r *slowReader) expectJoined(want int) {
	r.t.Helper()
	if len(r.joined) != want {
		r.t.Fatalf("at %v %d groups are joined, want %d", r.now, len(r.joined), want)
	}
}

func TestBurstsOfJoinsFitTheNeighborsSocket(t *testing.T) {
	const groups = 20_000
	for _, c := range []struct {
		hello              wire.Hello
		perMessage, within time.Duration
	}{
		{wire.Hello{}, 8 * time.Millisecond, 3 * time.Second},
		{wire.Hello{Bidir: true, UMP: true}, 300 * time.Microsecond, 150 * time.Millisecond},
	} {
		r := newSlowReader(t, c.hello, c.perMessage)
		r.set(withJoins(ethernet(3), groups))
		r.read(c.within)
		r.expectJoined(groups)
		r.read(65 * time.Second) // and they are all repeated
		r.set(ethernet(3))
		r.read(c.within)
		r.expectJoined(0)
	}
}

func TestANewJoinOvertakesABacklog(t *testing.T) {
	r := newSlowReader(t, wire.Hello{}, 0)
	r.set(withJoins(ethernet(3), 20_000))
	r.read(time.Second)
	late, i := ip("239.200.0.1"), ethernet(2)
	i.Settings.Joins = []mcast.Join{{Group: late}}
	r.set(i)
	if r.read(0); r.joined[late] != r.now || len(r.joined) > 15_000 {
		t.Errorf("at %v it was joined at %v, among %d", r.now, r.joined[late], len(r.joined))
	}

	t.Log("groups that are left while their Joins wait")
	r.set(ethernet(3))
	r.read(10 * time.Second)
	r.expectJoined(1)
}

func TestPacingYieldsToAShortJoinPeriod(t *testing.T) {
	r, upstream := newSlowReader(t, wire.Hello{}, 0), ethernet(1)
	upstream.Settings.JoinPruneInterval = time.Second
	r.set(upstream)
	r.set(withJoins(ethernet(3), 40_000))
	r.read(5 * time.Second)
	for addr, last := range r.joined {
		if r.now-last > 3*time.Second {
			t.Fatalf("%v was last joined at %v", addr, last)
		}
	}
	r.expectJoined(40_000)
}

func TestALinkThatGoesLeavesNoBacklog(t *testing.T) {
	r := newSlowReader(t, wire.Hello{}, 0)
	r.set(withJoins(ethernet(3), 20_000))
	r.read(0)
	r.Stop()
	if deadline := r.Flush().Deadline; deadline != mcast.Never {
		t.Errorf("a timer runs until %v", deadline)
	}
}

func TestSteadyChurnStarvesNoOtherGroup(t *testing.T) {
	r, upstream := newSlowReader(t, wire.Hello{}, 0), ethernet(1)
	upstream.Settings.JoinPruneInterval = 4 * time.Second
	r.set(upstream)
	r.set(withJoins(ethernet(3), 1000))
	churning, i := ip("239.200.0.1"), ethernet(2)
	for range 10_000 {
		churning, i.Settings.Joins = churning.Next(), []mcast.Join{{Group: churning}}
		r.set(i)
		r.read(2 * time.Millisecond)
	}
	for _, j := range withJoins(i, 1000).Settings.Joins[1:] {
		if last := r.joined[j.Group]; r.now-last > 5*time.Second {
			t.Fatalf("at %v, %v was last joined at %v", r.now, j.Group, last)
		}
	}
}
