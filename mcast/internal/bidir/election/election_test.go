package election

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// The routers on the link. We are 10.0.0.5 with metric 50.
var names = map[string]netip.Addr{
	"us":     netip.MustParseAddr("10.0.0.5"),
	"old":    netip.MustParseAddr("10.0.0.1"), // the DF on record in Offer and Lose, metric 30
	"best":   netip.MustParseAddr("10.0.0.2"), // the offer on record in Backoff, metric 40
	"sender": netip.MustParseAddr("10.0.0.3"),
	"target": netip.MustParseAddr("10.0.0.9"),
	"none":   {},
}

func nameOf(addr netip.Addr) string {
	for name, known := range names {
		if known == addr {
			return name
		}
	}
	return addr.String()
}

func metric(m uint32) wire.Metric { return wire.Metric{Preference: 110, Metric: m} }

// A bench holds one election in a chosen state, and records what it sends.
type bench struct {
	*Election
	sent     []string
	warnings int
	protocol.Observer
}

// untouched is where the bench sets the timer, so that a test sees any change.
const untouched = 777 * time.Millisecond

func (*bench) Tell(status.Event)     {}
func (b *bench) Warn(string, ...any) { b.warnings++ }

func newBench(s state) *bench {
	b := &bench{}
	env := &protocol.Env{
		Timers: &timers.Queue{}, Dice: dice.New(1), Log: slog.New(slog.DiscardHandler),
		Observer: b,
	}
	link := &protocol.Link{
		Addr: names["us"], Addresses: []netip.Prefix{netip.PrefixFrom(names["us"], 24)}, HelloInterval: 30 * time.Second,
		Send: func(m wire.Message) {
			text := m.Name()
			if target := m.(*wire.Election).Target; target.IsValid() {
				text += ">" + nameOf(target)
			}
			b.sent = append(b.sent, text)
		},
		Neighbors: neighbor.New(neighbor.Config{
			Settings: neighbor.Settings{HelloInterval: 30 * time.Second}, Timers: env.Timers, Dice: env.Dice,
			Send: func(*wire.Hello) {}, Changed: func(netip.Addr, neighbor.Event) {},
		}),
	}
	for _, name := range []string{"old", "best", "sender", "target"} {
		link.Neighbors.Receive(names[name], [6]byte{}, &wire.Hello{HoldTime: 105 * time.Second})
	}
	b.Election = New(env, link, netip.MustParseAddr("10.255.0.1"), metric(50), func() {})
	b.state, b.count, b.df = s, 2, candidate{names["old"], metric(30)}
	b.timer.Set(untouched)
	switch s {
	case lost:
		b.timer.Stop()
	case backingOff:
		b.df, b.best = b.self, candidate{names["best"], metric(40)}
	case won:
		b.df = b.self
	}
	return b
}

// outcome reads: state, DF, timer, message count, and what was sent.
func (b *bench) outcome() string {
	var timer string
	switch left := b.timer.Remaining(); {
	case !b.timer.Running():
		timer = "stopped"
	case left == untouched:
		timer = "untouched"
	case left >= 50*time.Millisecond && left <= 100*time.Millisecond:
		timer = "OPlow"
	case left == 300*time.Millisecond:
		timer = "OPhigh"
	case left == time.Second:
		timer = "BOperiod"
	case left >= 2050*time.Millisecond && left <= 2100*time.Millisecond:
		timer = "interval+OPlow"
	default:
		timer = left.String()
	}
	return strings.TrimSpace(fmt.Sprintf("%s %s %s %d %s", b.state, nameOf(b.df.addr), timer, b.count, strings.Join(b.sent, " ")))
}

func hear(kind wire.ElectionKind, own wire.Metric, target string, targets wire.Metric) func(*bench) {
	return hearFrom("sender", wire.Election{Kind: kind, Metric: own, Target: names[target], TargetMetric: targets, Interval: 2 * time.Second})
}

func hearFrom(name string, m wire.Election) func(*bench) {
	return func(b *bench) { b.Receive(names[name], &m) }
}

func expire(count int) func(*bench) {
	return func(b *bench) {
		b.count = count
		b.timer.Stop()
		b.timerExpired()
	}
}

func become(m wire.Metric) func(*bench) { return func(b *bench) { b.SetMetric(m) } }

func news(name string, event neighbor.Event) func(*bench) {
	return func(b *bench) { b.NeighborChanged(names[name], event) }
}

func pathless(then func(*bench)) func(*bench) {
	return func(b *bench) {
		b.self.metric = protocol.Infinite()
		then(b)
	}
}

type column struct {
	event string
	do    func(*bench)
	// The outcome in each state, or empty where the event cannot occur.
	offer, lose, win, backoff string
}

// The outcomes of an event that changes nothing.
const (
	sameOffer   = "offer old untouched 2"
	sameLose    = "lose old stopped 2"
	sameWin     = "win us untouched 2"
	sameBackoff = "backoff us untouched 2"
)

func checkColumns(t *testing.T, columns []column) {
	for _, c := range columns {
		for s, want := range map[state]string{offering: c.offer, lost: c.lose, won: c.win, backingOff: c.backoff} {
			if want == "" {
				continue
			}
			b := newBench(s)
			c.do(b)
			if got := b.outcome(); got != want {
				t.Errorf("%s in %s: got %q, want %q", c.event, s, got, want)
			}
		}
	}
}

// In Backoff and Pass it is the target's metric that counts, so the sender's
// always points the other way.
func TestFigure3Messages(t *testing.T) {
	better, worse := metric(10), metric(90)
	all := func(event string, do func(*bench), outcome string) column {
		return column{event, do, outcome, outcome, outcome, outcome}
	}
	checkColumns(t, []column{
		all("better Winner", hear(wire.Winner, better, "none", better), "lose sender stopped 2"),
		all("better Pass", hear(wire.Pass, worse, "target", better), "lose target stopped 2"),
		{"better Backoff", hear(wire.Backoff, worse, "target", better),
			"offer old interval+OPlow 0", "lose sender stopped 2", "lose sender stopped 2", "lose sender stopped 2"},
		{"better Offer", hear(wire.Offer, better, "none", better),
			"offer old OPhigh 0", "offer old OPhigh 0", "backoff us BOperiod 2 backoff>sender", "backoff us BOperiod 2 backoff>sender"},
		{"Backoff for us", hear(wire.Backoff, worse, "us", metric(50)),
			"offer old interval+OPlow 0", "offer sender OPlow 0", "offer sender OPlow 0", "offer sender OPlow 0"},
		{"Pass for us", hear(wire.Pass, worse, "us", metric(50)),
			"win us stopped 2", "offer sender OPlow 0", "offer sender OPlow 0", "offer sender OPlow 0"},
		all("worse Winner", hear(wire.Winner, worse, "none", worse), "offer sender OPlow 0"),
		all("worse Pass", hear(wire.Pass, better, "target", worse), "offer target OPlow 0"),
		all("worse Backoff", hear(wire.Backoff, better, "target", worse), "offer sender OPlow 0"),
		{"worse Offer", hear(wire.Offer, worse, "none", worse),
			"offer old OPlow 0", "offer old OPlow 0", "win us untouched 2 winner", "win us stopped 2 winner"},
	})
}

func TestFigure3TimersAndMetrics(t *testing.T) {
	checkColumns(t, []column{
		{"DFT below robustness", expire(2),
			"offer old OPlow 3 offer", "", "win us OPlow 3 winner", "lose best stopped 2 pass>best"},
		{"DFT at robustness", expire(3), "win us stopped 3 winner", "", "win us stopped 3", ""},
		{"DFT at robustness with no path", pathless(expire(3)), "lose none stopped 3", "", "", ""},
		{"worse metric", become(metric(60)), "offer old OPlow 0", sameLose, "win us OPlow 0", sameBackoff},
		{"slightly better metric", become(metric(45)), sameOffer, sameLose, "win us untouched 2 winner", sameBackoff},
		{"best metric", become(metric(5)), sameOffer, "offer old OPlow 0", "win us untouched 2 winner", "win us stopped 2 winner"},
		{"same metric", become(metric(50)), sameOffer, sameLose, sameWin, sameBackoff},
		{"path lost", become(protocol.Infinite()), "offer old OPlow 0", sameLose, "offer none OPlow 0", "offer none OPlow 0"},
		{"DF failure", news("old", neighbor.Down), "offer none untouched 2", "offer none OPlow 0", sameWin, sameBackoff},
	})
}

func TestWhereFigure3IsSilent(t *testing.T) {
	noPath := wire.Election{Kind: wire.Offer, Metric: protocol.Infinite()}
	stranger := wire.Election{Kind: wire.Pass, Target: netip.MustParseAddr("10.0.0.77"), TargetMetric: metric(1)}
	checkColumns(t, []column{
		{"new neighbour", news("sender", neighbor.Up), sameOffer, sameLose, "win us untouched 2 winner", sameBackoff},
		{"restarted neighbour", news("sender", neighbor.Restarted), sameOffer, sameLose, "win us untouched 2 winner", sameBackoff},
		{"ordinary Hello", news("sender", neighbor.Heard), sameOffer, sameLose, sameWin, sameBackoff},
		{"restarted DF", news("old", neighbor.Restarted), sameOffer, "offer old OPlow 0", "", ""},
		{"best offer dies", news("best", neighbor.Down), sameOffer, sameLose, sameWin, "win us stopped 2 winner"},
		{"neither has a path", pathless(hearFrom("target", noPath)), sameOffer, sameLose, "", ""},
		{"nor has the DF", pathless(hearFrom("old", noPath)), sameOffer, "offer old OPlow 0", "", ""},
		{"Pass for us with no path", pathless(hear(wire.Pass, metric(90), "us", metric(50))), "offer sender OPlow 0", "", "", ""},
		{"Pass for us with a stale metric", hear(wire.Pass, metric(90), "us", metric(20)), "win us OPlow 0", "", "", ""},
		{"Pass to a stranger", hearFrom("old", stranger), "", "offer 10.0.0.77 OPlow 0", "", ""},
	})
}

func TestLoweringNeverDelaysTheTimer(t *testing.T) {
	b := newBench(offering)
	b.timer.Set(time.Millisecond)
	hear(wire.Offer, metric(90), "none", wire.Metric{})(b)
	if got := b.outcome(); got != "offer old 1ms 0" {
		t.Errorf("got %q", got)
	}
}

func TestCandidatesRankByPreferenceThenMetricThenHighestAddress(t *testing.T) {
	ranked := []candidate{
		{names["old"], wire.Metric{Preference: 1, Metric: 999}},
		{names["old"], metric(1)},
		{names["target"], metric(2)},
		{names["old"], metric(2)},
		{names["target"], protocol.Infinite()},
	}
	for i, a := range ranked {
		for j, b := range ranked {
			if got := a.beats(b); got != (i < j) {
				t.Errorf("%v beats %v: %t", a, b, got)
			}
		}
	}
}

func TestAMissingPassIsReportedAndTheOldDFToldAgain(t *testing.T) {
	b := newBench(offering)
	expire(3)(b)
	news("old", neighbor.Heard)(b)
	news("old", neighbor.Heard)(b)
	if want := []string{"winner", "winner"}; !slices.Equal(b.sent, want) || b.warnings != 1 {
		t.Errorf("sent %v with %d warnings, want %v with one", b.sent, b.warnings, want)
	}
}

func TestALoserAsksAfterASilentDF(t *testing.T) {
	b := newBench(offering)
	winner := hear(wire.Winner, metric(10), "none", wire.Metric{})
	winner(b)
	b.env.Timers.Advance(209 * time.Second)
	if b.state != lost {
		t.Fatalf("within two hold times: %s", b.outcome())
	}
	b.env.Timers.Advance(210 * time.Second)
	if got := b.outcome(); got != "offer sender OPlow 0" {
		t.Errorf("after two hold times: %s", got)
	}
}
