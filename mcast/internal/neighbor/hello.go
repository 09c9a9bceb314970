package neighbor

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	// triggeredHelloDelay is far below the RFC's default of five seconds, for
	// until the neighbour's Hello arrives no Join can be sent to it.
	triggeredHelloDelay = 100 * time.Millisecond
	// firstBeat bounds the wait for the first periodic Hello, which also makes
	// up for a triggered one that a link just come up has lost.
	firstBeat = 5 * time.Second
)

// greeter is the sending half of a Table (RFC 7761, section 4.3.1).
type greeter struct {
	generation uint32
	secondary  []netip.Addr
	periodic   timers.Timer
	triggered  timers.Timer
	lastSent   time.Duration
	// helloDue is set while some router on the link may not know this one.
	helloDue bool
	// claimedDR is what the last Hello said.
	claimedDR bool
}

// HoldTime is how long others keep what a router refreshes every interval.
func HoldTime(interval time.Duration) time.Duration {
	return (interval*7/2 + time.Second - 1).Truncate(time.Second)
}

// Start begins to send Hellos, under a new generation ID.
func (t *Table) Start(secondary []netip.Addr) {
	t.generation, t.secondary = t.Dice.Uint32(), secondary
	t.lastSent = t.Timers.Now()
	t.oweHello()
	beat := min(firstBeat, t.beat())
	t.periodic.Set(t.Dice.Between(beat/5, beat))
}

// Generation is the generation ID of this router's Hellos.
func (t *Table) Generation() uint32 { return t.generation }

// Stop says goodbye and forgets the neighbours, without events.
func (t *Table) Stop() {
	if t.periodic.Running() {
		t.Send(t.hello(0))
	}
	t.periodic.Stop()
	t.triggered.Stop()
	for _, n := range t.neighbors {
		n.liveness.Stop()
		n.asking.Stop()
	}
	clear(t.neighbors)
	clear(t.owners)
}

// SetSecondary announces a change of secondary addresses at once.
func (t *Table) SetSecondary(secondary []netip.Addr) {
	if t.periodic.Running() && !slices.Equal(secondary, t.secondary) {
		t.secondary = secondary
		t.sendHello()
	}
}

// Reconfigure announces other settings at once, and reports whether they are other.
func (t *Table) Reconfigure(s Settings) bool {
	if s == t.Settings {
		return false
	}
	if t.Settings = s; t.periodic.Running() {
		t.periodic.Lower(t.beat())
		t.sendHello()
	}
	return true
}

// Introduce sends a Hello now if a neighbour may not have heard one. It must
// precede any other message, which that neighbour would otherwise discard.
func (t *Table) Introduce() {
	if t.helloDue {
		t.sendHello()
	}
}

// Reintroduce is Introduce for messages that must get through even to a router
// that missed earlier Hellos. It sends one unless another went within the span.
func (t *Table) Reintroduce(span time.Duration) {
	if t.helloDue || t.Timers.Now()-t.lastSent >= span {
		t.sendHello()
	}
}

// Trigger sends a Hello soon, for news that is not urgent.
func (t *Table) Trigger() {
	if t.periodic.Running() {
		t.triggered.Lower(triggeredHelloDelay)
	}
}

// Trusted is how much longer the neighbours will hold this router to be alive
// if it sends nothing more.
func (t *Table) Trusted() time.Duration {
	return t.lastSent + HoldTime(t.HelloInterval) - t.Timers.Now()
}

func (t *Table) oweHello() {
	t.helloDue = true
	t.triggered.Lower(t.Dice.Between(0, triggeredHelloDelay))
}

func (t *Table) periodicHello() {
	t.periodic.Set(t.beat())
	t.sendHello()
}

func (t *Table) sendHello() {
	t.helloDue, t.lastSent = false, t.Timers.Now()
	t.triggered.Stop()
	t.Send(t.hello(HoldTime(t.HelloInterval)))
}

func (t *Table) hello(hold time.Duration) *wire.Hello {
	h := &wire.Hello{
		HoldTime:     hold,
		PruneDelay:   &wire.PruneDelay{Propagation: t.Propagation, Override: t.Override},
		GenerationID: new(t.generation),
		Bidir:        !t.Old,
		UMP:          !t.Old,
		Relays:       t.Relays,
		DraftUMP:     t.DraftUMP,
		Addresses:    t.secondary,
		ECMP:         t.ECMP,
	}
	if hold > 0 {
		h.Hearing, h.BFDDiscriminator = t.hearing(), t.HeadDiscriminator()
	}
	if !t.DraftUMP {
		h.DRPriority = new(t.DRPriority)
	}
	if t.StateRefresh > 0 {
		h.StateRefresh = new(t.StateRefresh)
	}
	return h
}
