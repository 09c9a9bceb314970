package igmp

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

const second = time.Second

var (
	ip = netip.MustParseAddr

	self, host         = ip("10.0.0.5"), ip("10.0.0.100")
	lowest, lower      = ip("10.0.0.1"), ip("10.0.0.3")
	higher             = ip("10.0.0.9")
	theGroup, ssmGroup = ip("239.1.1.1"), ip("232.1.1.1")
	allRouters         = ip("224.0.0.2")
	allV3Routers       = ip("224.0.0.22")
)

// sourcesNamed turns letters into source addresses: "a" is 10.9.0.97.
func sourcesNamed(letters string) []netip.Addr {
	var list []netip.Addr
	for _, letter := range []byte(letters) {
		list = append(list, netip.AddrFrom4([4]byte{10, 9, 0, letter}))
	}
	return list
}

func letters(sources ...netip.Addr) string {
	var b []byte
	for _, s := range sources {
		b = append(b, s.As4()[3])
	}
	return string(b)
}

func networks(list ...string) []netip.Prefix {
	var prefixes []netip.Prefix
	for _, p := range list {
		prefixes = append(prefixes, netip.MustParsePrefix(p))
	}
	return prefixes
}

// defaults makes GMI 270 s, LMQT 2 s, the Other Querier Present Interval 255 s
// and the Older Host Present Interval 260 s.
func defaults(clock *timers.Queue) Config {
	return Config{
		Name: "eth1", Addresses: networks("10.0.0.5/24"), MTU: 1500, Version: 3, Robustness: 2,
		QueryInterval: 125 * second, QueryResponseInterval: 10 * second, LastMemberQueryInterval: second,
		Timers: clock, SSM: netip.MustParsePrefix("232.0.0.0/8").Contains,
		OnLink: func(netip.Addr) bool { return false }, Barred: func(netip.Addr) bool { return false },
		SSMSources: func(netip.Addr) []netip.Addr { return nil }, Tell: func(status.Event) {}, Judged: func(Verdict) {},
	}
}

// runFor fires each timer at its own deadline.
func runFor(clock *timers.Queue, d time.Duration) {
	end := clock.Now() + d
	for next, ok := clock.Next(); ok && next <= end; next, ok = clock.Next() {
		clock.Advance(next)
	}
	clock.Advance(end)
}

// A link is one started router and a record of what it does.
type link struct {
	*Router
	t     *testing.T
	clock timers.Queue
	// general and specific describe the queries sent, and changes the calls of
	// Changed, each with its time. Checking one empties it.
	general, specific, changes []string
	lastQuery                  *wire.Query
	warnings                   []string
}

func newLink(t *testing.T, tweaks ...func(*Config)) *link {
	l := &link{t: t}
	cfg := defaults(&l.clock)
	cfg.Send = l.sent
	cfg.Changed = func(g netip.Addr) {
		l.changes = append(l.changes, fmt.Sprintf("%v %v %v", l.clock.Now(), g, l.Wants(g)))
	}
	cfg.Warn = func(message string, _ ...any) { l.warnings = append(l.warnings, message) }
	for _, tweak := range tweaks {
		tweak(&cfg)
	}
	l.Router = New(cfg)
	if l.lastQuery != nil || l.changes != nil || l.clock.Len() > 0 {
		t.Fatal("the router did something before Start")
	}
	l.Start()
	return l
}

func version(v int) func(*Config) { return func(c *Config) { c.Version = v } }

func (l *link) sent(to netip.Addr, q *wire.Query) {
	l.lastQuery = q
	now, destination := l.clock.Now(), q.Group
	switch {
	case !q.Group.IsValid():
		l.general, destination = append(l.general, now.String()), ip("224.0.0.1")
	case q.Suppress:
		l.specific = append(l.specific, fmt.Sprintf("%v Q(%s)S", now, letters(q.Sources...)))
	default:
		l.specific = append(l.specific, fmt.Sprintf("%v Q(%s)", now, letters(q.Sources...)))
	}
	if to != destination {
		l.t.Errorf("%+v went to %s", q, to)
	}
}

func (l *link) wait(d time.Duration) { runFor(&l.clock, d) }

func (l *link) hear(from, to netip.Addr, m wire.Message) {
	l.t.Helper()
	if drop := l.Receive(from, to, m); drop != "" {
		l.t.Fatalf("%+v was dropped: %s", m, drop)
	}
}

func report(kind wire.RecordType, group netip.Addr, sources string) *wire.Report {
	return &wire.Report{Version: 3, Records: []wire.Record{{Type: kind, Group: group, Sources: sourcesNamed(sources)}}}
}

func oldReport(version int, group netip.Addr) *wire.Report {
	return &wire.Report{Version: version, Records: []wire.Record{{Type: wire.IsExclude, Group: group}}}
}

func (l *link) record(kind wire.RecordType, sources string) {
	l.t.Helper()
	l.hear(host, allV3Routers, report(kind, theGroup, sources))
}

func (l *link) oldJoin(version int) {
	l.t.Helper()
	l.hear(host, theGroup, oldReport(version, theGroup))
}

func (l *link) leave() {
	l.t.Helper()
	l.hear(host, allRouters, &wire.Leave{Group: theGroup})
}

func (l *link) queryFrom(from netip.Addr, q wire.Query) {
	l.t.Helper()
	l.hear(from, family.IPv4.AllSystems(), &q)
}

// state describes theGroup's record with the seconds left on each timer, as in
// "INCLUDE a=270" or "EXCLUDE=270 a=2 b=0". It is "" if there is none.
func (l *link) state() string {
	g := l.groups.Get(theGroup)
	if g == nil {
		return ""
	}
	text := "INCLUDE"
	if g.excluding() {
		text = fmt.Sprint("EXCLUDE=", g.timer.Remaining().Seconds())
	}
	for _, s := range g.sources() {
		text += fmt.Sprintf(" %s=%v", letters(s.addr), s.timer.Remaining().Seconds())
	}
	return text
}

func (l *link) expectState(want string) {
	l.t.Helper()
	if got := l.state(); got != want {
		l.t.Errorf("at %v the group is %q, want %q", l.clock.Now(), got, want)
	}
}

// expectForwarded checks the sources a to f.
func (l *link) expectForwarded(want string) {
	l.t.Helper()
	got := letters(slices.DeleteFunc(sourcesNamed("abcdef"), func(s netip.Addr) bool { return !l.WantsFrom(theGroup, s) })...)
	if got != want {
		l.t.Errorf("at %v the link wants sources %q, want %q", l.clock.Now(), got, want)
	}
}

func (l *link) expect(log *[]string, want ...string) {
	l.t.Helper()
	if !slices.Equal(*log, want) {
		l.t.Errorf("by %v: got [%s], want [%s]", l.clock.Now(), strings.Join(*log, ", "), strings.Join(want, ", "))
	}
	*log = nil
}

func (l *link) expectQuerier(want netip.Addr) {
	l.t.Helper()
	if got := l.Querier(); got != want {
		l.t.Errorf("at %v the querier is %s, want %s", l.clock.Now(), got, want)
	}
}

// expectNothingLeft allows only the election's one timer.
func (l *link) expectNothingLeft() {
	l.t.Helper()
	if l.groups.Len()+l.mapped.Len() != 0 || l.clock.Len() != 1 {
		l.t.Errorf("at %v there are %d groups and %d timers", l.clock.Now(), l.groups.Len()+l.mapped.Len(), l.clock.Len())
	}
}
