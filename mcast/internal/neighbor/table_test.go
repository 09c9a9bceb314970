package neighbor

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

var (
	low, self, high = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.5"), netip.MustParseAddr("10.0.0.9")
	extra           = netip.MustParseAddr("10.1.0.1")
)

type bench struct {
	*Table
	sentAt   []time.Duration
	last     *wire.Hello
	events   []Event
	warnings int
}

func newBench() *bench {
	b := &bench{}
	b.Table = New(Config{
		Addr:     self,
		Settings: Settings{DRPriority: 5, HelloInterval: 30 * time.Second, Propagation: 100 * time.Millisecond, Override: time.Second},
		Timers:   &timers.Queue{}, Dice: dice.New(1),
		Send:    func(h *wire.Hello) { b.sentAt, b.last = append(b.sentAt, b.Timers.Now()), h },
		Changed: func(_ netip.Addr, e Event) { b.events = append(b.events, e) },
		Warn:    func(string, ...any) { b.warnings++ },
	})
	b.Start(nil)
	return b
}

func (b *bench) run(d time.Duration) {
	for end := b.Timers.Now() + d; b.Timers.Now() < end; {
		next, _ := b.Timers.Next()
		b.Timers.Advance(min(next, end))
	}
}

func TestHellosKeepTheirBeatAroundATriggeredOne(t *testing.T) {
	b := newBench()
	b.run(10 * time.Second)
	b.Receive(low, [6]byte{}, &wire.Hello{HoldTime: wire.Forever})
	b.run(30 * time.Second)
	if at := b.sentAt; len(at) != 4 || at[0] > 100*time.Millisecond || at[1] < time.Second || at[1] > 5*time.Second ||
		at[2] < 10*time.Second || at[2] > 10100*time.Millisecond || at[3] != at[1]+30*time.Second {
		t.Errorf("Hellos at %v", at)
	}
	if h := b.last; h.HoldTime != 105*time.Second || !h.Bidir || *h.DRPriority != 5 || h.GenerationID == nil || h.PruneDelay.Override != time.Second {
		t.Errorf("the Hello is %+v", h)
	}
}

func TestAHelloIsDueOnlyUntilOneIsSent(t *testing.T) {
	b := newBench()
	b.Introduce()
	b.Introduce()
	b.Receive(low, [6]byte{}, &wire.Hello{HoldTime: time.Minute})
	b.Introduce()
	b.Receive(low, [6]byte{}, &wire.Hello{HoldTime: time.Minute})
	b.Introduce()
	if len(b.sentAt) != 2 {
		t.Errorf("%d Hellos, want one at the start and one for the newcomer", len(b.sentAt))
	}
}

func TestANeighboursLife(t *testing.T) {
	b := newBench()
	hello := func(generation uint32, secondary ...netip.Addr) *wire.Hello {
		return &wire.Hello{HoldTime: 10 * time.Second, GenerationID: &generation, Addresses: secondary}
	}
	b.Receive(low, [6]byte{}, &wire.Hello{}) // a stranger's goodbye
	b.Receive(low, [6]byte{}, hello(1))
	b.run(9 * time.Second)
	b.Receive(low, [6]byte{}, hello(1))
	b.Receive(low, [6]byte{}, hello(1, extra))
	b.Receive(low, [6]byte{}, hello(2))
	b.run(10*time.Second - 1)
	if !b.Has(low) {
		t.Error("timed out early")
	}
	b.run(1)
	b.Receive(low, [6]byte{}, &wire.Hello{HoldTime: wire.Forever})
	b.run(2 * wire.Forever)
	if rows := b.Status("eth0"); len(rows) != 1 || rows[0].Expires != nil {
		t.Errorf("one that never times out: %v", rows)
	}
	b.Receive(low, [6]byte{}, &wire.Hello{})
	if want := []Event{Up, Heard, Readdressed, Restarted, Down, Up, Down}; !slices.Equal(b.events, want) {
		t.Errorf("events %v, want %v", b.events, want)
	}
}

func TestTheLatestClaimToASecondaryAddressHolds(t *testing.T) {
	b := newBench()
	claim := &wire.Hello{HoldTime: time.Minute, Addresses: []netip.Addr{extra}}
	b.Receive(low, [6]byte{}, claim)
	b.Receive(high, [6]byte{}, claim)
	b.Receive(low, [6]byte{}, &wire.Hello{})
	if owner, _ := b.Primary(extra); owner != high || b.warnings != 1 {
		t.Errorf("owner %s after %d warnings", owner, b.warnings)
	}
	b.Receive(high, [6]byte{}, &wire.Hello{HoldTime: time.Minute})
	if owner, ok := b.Primary(extra); ok {
		t.Errorf("still owned by %s", owner)
	}
}

func TestTheDRIsChosenByPriorityOnlyIfAllStateOne(t *testing.T) {
	for _, c := range []struct {
		low, high *uint32
		want      netip.Addr
	}{
		{new(uint32(6)), new(uint32(5)), low},
		{new(uint32(5)), new(uint32(4)), self},
		{new(uint32(5)), new(uint32(5)), high},
		{nil, new(uint32(0)), high},
		{new(uint32(9)), nil, high},
	} {
		b := newBench()
		b.Receive(low, [6]byte{}, &wire.Hello{HoldTime: time.Minute, DRPriority: c.low})
		b.Receive(high, [6]byte{}, &wire.Hello{HoldTime: time.Minute, DRPriority: c.high})
		if got := b.DR(); got != c.want {
			t.Errorf("%v: DR %s, want %s", b.Status(""), got, c.want)
		}
	}
}

func TestALinkUsesItsLongestDelaysOrElseTheDefaults(t *testing.T) {
	b := newBench()
	b.Receive(low, [6]byte{}, &wire.Hello{HoldTime: time.Minute, PruneDelay: &wire.PruneDelay{Propagation: 300 * time.Millisecond}})
	if propagation, override := b.Delays(); propagation != 300*time.Millisecond || override != time.Second {
		t.Errorf("agreed: %v and %v", propagation, override)
	}
	b.Receive(high, [6]byte{}, &wire.Hello{HoldTime: time.Minute})
	if propagation, override := b.Delays(); propagation != 500*time.Millisecond || override != 2500*time.Millisecond {
		t.Errorf("not agreed: %v and %v", propagation, override)
	}
}
