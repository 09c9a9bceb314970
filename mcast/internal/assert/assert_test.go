package assert

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// The routers on the link. The winner is the one that the state Loser has lost to.
const us, winner, other = 5, 7, 9

func router(n byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, n}) }

// A bench is a contender with one machine. Its metric is 50, and the winner's 30.
type bench struct {
	Machine
	link          *protocol.Link
	subject       Subject
	metric        uint32
	could, tracks bool
	sent          []string
}

func (b *bench) CouldAssert(*protocol.Link) bool  { return b.could }
func (b *bench) TracksAssert(*protocol.Link) bool { return b.tracks }
func (b *bench) Subject() Subject                 { return b.subject }
func (b *bench) Update()                          {}

func (b *bench) MyClaim(*protocol.Link) Claim {
	if !b.could {
		return NoClaim()
	}
	return b.claim(us, b.metric)
}

// claim is of the contender's own kind.
func (b *bench) claim(from byte, metric uint32) Claim {
	return Claim{RPT: !b.subject.Source.IsValid(), Metric: wire.Metric{Preference: 110, Metric: metric}, Addr: router(from)}
}

func (b *bench) hear(c Claim) { b.Hear(b, b.link, c, c.RPT != b.subject.Source.IsValid()) }

// newBench returns a machine that entered its state ten seconds ago.
func newBench(source netip.Addr, state string) *bench {
	b := &bench{metric: 50, could: true, tracks: true, subject: Subject{Source: source, Timers: &timers.Queue{}}}
	b.link = &protocol.Link{Index: 2, Addr: router(us), Send: func(m wire.Message) {
		if a := m.(*wire.Assert); a.RPT && protocol.IsInfinite(a.Metric) {
			b.sent = append(b.sent, "cancel")
		} else {
			b.sent = append(b.sent, "assert")
		}
	}}
	b.link.Joins, b.link.Started = &joinprune.Port{Timers: b.subject.Timers}, -time.Hour
	b.link.Neighbors = neighbor.New(neighbor.Config{Timers: b.subject.Timers})
	switch state {
	case "W":
		b.Contest(b, b.link, source)
	case "L":
		b.hear(b.claim(winner, 30))
	}
	b.subject.Timers.Advance(10 * time.Second)
	b.sent = nil
	return b
}

// String reads: state, winner, seconds on the Assert Timer, and what was sent.
func (b *bench) String() string {
	text := "NI"
	if b.Won() {
		text = fmt.Sprint("W ", b.outcome.timer.Remaining().Seconds())
	} else if b.Lost() {
		text = fmt.Sprint("L", b.outcome.winner.Addr.As4()[3], " ", b.outcome.timer.Remaining().Seconds())
	}
	return strings.Join(append([]string{text}, b.sent...), " ")
}

type column struct {
	event string
	do    func(*bench)
	// The outcome in each state, or empty where the event cannot occur.
	noInfo, won, lost string
}

const sameWon, sameLost, asserts = "W 167", "L7 170", "W 177 assert"

func check(t *testing.T, source netip.Addr, columns []column) {
	t.Helper()
	for _, c := range columns {
		for state, want := range map[string]string{"NI": c.noInfo, "W": c.won, "L": c.lost} {
			if want == "" {
				continue
			}
			b := newBench(source, state)
			if c.do(b); b.String() != want {
				t.Errorf("source %v, %s in %s: got %q, want %q", source, c.event, state, b, want)
			}
		}
	}
}

func hears(from byte, metric uint32) func(*bench) {
	return func(b *bench) { b.hear(b.claim(from, metric)) }
}

func cancels(from byte) func(*bench) {
	return func(b *bench) { b.hear(Claim{RPT: true, Metric: protocol.Infinite(), Addr: router(from)}) }
}

func changes(change func(*bench)) func(*bench) {
	return func(b *bench) {
		change(b)
		b.Review(b, b.link)
	}
}

func waits(d time.Duration) func(*bench) {
	return func(b *bench) { b.subject.Timers.Advance(b.subject.Timers.Now() + d) }
}

func TestFigures8And9(t *testing.T) {
	onlyTracking := func(then func(*bench)) func(*bench) {
		return func(b *bench) {
			b.could = false
			then(b)
		}
	}
	for _, source := range []netip.Addr{{}, router(200)} {
		check(t, source, []column{
			{"data", func(b *bench) { b.Contest(b, b.link, router(200)) }, asserts, asserts, sameLost},
			{"inferior Assert", hears(other, 90), asserts, asserts, sameLost},
			{"acceptable Assert", hears(other, 40), "L9 180", "L9 180", sameLost},
			{"preferred Assert", hears(other, 10), "L9 180", "L9 180", "L9 180"},
			{"acceptable Assert from the winner", hears(winner, 40), "", "", "L7 180"},
			{"inferior Assert from the winner", hears(winner, 90), "", "", "NI"},
			{"AssertCancel from the winner", cancels(winner), "", "", "NI"},
			{"AssertCancel from another", cancels(other), asserts, asserts, sameLost},
			{"a poor Assert, with none of ours", onlyTracking(hears(winner, 90)), "L7 180", "", "L7 180"},
			{"AssertCancel, with no Assert of ours", onlyTracking(cancels(winner)), "NI", "", "NI"},
			{"an Assert of no interest", func(b *bench) { b.tracks = false; onlyTracking(hears(other, 10))(b) }, "NI", "", ""},
			{"the winner's timer", waits(167 * time.Second), "NI", asserts, "L7 3"},
			{"the loser's timer", waits(170 * time.Second), "", "", "NI"},
			{"the winner goes", func(b *bench) { b.NeighborChanged(router(winner), neighbor.Down) }, "NI", sameWon, "NI"},
			{"it restarts, and is not Phloem", func(b *bench) { b.NeighborChanged(router(winner), neighbor.Restarted) }, "NI", asserts, "NI"},
			{"another goes", func(b *bench) { b.NeighborChanged(router(other), neighbor.Down) }, "NI", sameWon, sameLost},
			{"CouldAssert ends", changes(func(b *bench) { b.could = false }), "NI", "NI cancel", sameLost},
			{"tracking ends", changes(func(b *bench) { b.tracks = false }), "NI", "", "NI"},
			{"our metric beats the winner's", changes(func(b *bench) { b.metric = 20 }), "NI", asserts, "NI"},
			{"nothing changes", changes(func(*bench) {}), "NI", sameWon, sameLost},
			{"the link ceases to be upstream", changes(func(b *bench) {
				b.outcome.path = rpf.Path{Hop: rpf.Hop{Interface: b.link.Index}}
			}), "", "", "NI"},
		})
	}
	shared := func(from byte) func(*bench) {
		return func(b *bench) { b.hear(Claim{RPT: true, Addr: router(from)}) }
	}
	check(t, router(200), []column{
		{"Assert with the RPT bit", shared(other), asserts, asserts, sameLost},
		{"the same from the winner", shared(winner), "", "", "NI"},
		{"the same with no Assert of ours", onlyTracking(shared(other)), "NI", "", sameLost},
	})
}

func TestClaimsRankByTreeThenPreferenceThenMetricThenHighestAddress(t *testing.T) {
	ranked := []Claim{
		{false, wire.Metric{Preference: 1, Metric: 99}, router(1)},
		{false, wire.Metric{Preference: 2, Metric: 1}, router(1)},
		{false, wire.Metric{Preference: 2, Metric: 2}, router(9)},
		{false, wire.Metric{Preference: 2, Metric: 2}, router(2)},
		{true, wire.Metric{}, router(9)},
		NoClaim(),
	}
	for i, a := range ranked {
		for j, b := range ranked {
			if got := a.Beats(b); got != (i < j) {
				t.Errorf("%v beats %v: %t", a, b, got)
			}
		}
	}
}
