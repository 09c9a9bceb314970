package igmp

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Hosts name the sources a to d. The source e stands for all the others.
const namedSources, allSources = "abcd", "abcde"

// A filter is what one host wants of theGroup (section 3.2).
type filter struct {
	exclude bool
	sources string
}

func (f filter) wants(source rune) bool { return strings.ContainsRune(f.sources, source) != f.exclude }

func pick(sources string, keep func(rune) bool) string {
	return string(slices.DeleteFunc([]rune(sources), func(s rune) bool { return !keep(s) }))
}

// A modelHost follows section 5, or RFC 2236.
type modelHost struct {
	addr    netip.Addr
	version int
	filter
}

// A lan is lossless and has two routers, of which the first wins the election.
type lan struct {
	t       *testing.T
	random  *rand.Rand
	clock   timers.Queue
	hosts   []*modelHost
	routers [2]*Router
	// told is what each router wanted when it last called Changed.
	told [2]string
	// olderReports counts those of version 2, each of which suppresses the others that are due.
	olderReports int
}

func newLAN(t *testing.T, seed uint64, tweaks ...func(*Config)) *lan {
	n := &lan{t: t, random: rand.New(rand.NewPCG(seed, 0))}
	for i := range 1 + n.random.IntN(4) {
		n.hosts = append(n.hosts, &modelHost{addr: netip.AddrFrom4([4]byte{10, 0, 0, byte(100 + i)}), version: min(3, 2+n.random.IntN(6))})
	}
	for i := range n.routers {
		cfg := defaults(&n.clock)
		cfg.Addresses = networks(fmt.Sprintf("10.0.0.%d/24", i+1))
		cfg.Send = func(to netip.Addr, q *wire.Query) { n.after(0, func() { n.deliverQuery(i, to, q) }) }
		cfg.Changed = func(netip.Addr) {
			if n.forwarded(i) == n.told[i] {
				t.Fatalf("at %v router %d announced no change from %q", n.clock.Now(), i, n.told[i])
			}
			n.told[i] = n.forwarded(i)
		}
		for _, tweak := range tweaks {
			tweak(&cfg)
		}
		n.routers[i] = New(cfg)
		n.routers[i].Start()
	}
	return n
}

func (n *lan) after(d time.Duration, action func()) {
	var timer timers.Timer
	timer.Init(&n.clock, action)
	timer.Set(d)
}

func (n *lan) deliver(router int, from, to netip.Addr, m wire.Message) {
	parsed, err := wire.ParseIGMP(m.Marshal())
	if err != nil {
		n.t.Fatal(err)
	}
	if drop := n.routers[router].Receive(from, to, parsed); drop != "" {
		n.t.Fatalf("%+v was dropped: %s", m, drop)
	}
}

func (n *lan) deliverQuery(sender int, to netip.Addr, q *wire.Query) {
	n.deliver(1-sender, n.routers[sender].primary(), to, q)
	for _, h := range n.hosts {
		before := n.olderReports
		n.after(time.Duration(n.random.Int64N(int64(q.MaxResponse))), func() {
			if h.version == 3 || n.olderReports == before {
				n.answer(h, q)
			}
		})
	}
}

func (n *lan) say(h *modelHost, m wire.Message) {
	for i := range n.routers {
		n.deliver(i, h.addr, allV3Routers, m)
	}
	if r, ok := m.(*wire.Report); ok && r.Version == 2 {
		n.olderReports++
	}
}

func (n *lan) sayIfAny(h *modelHost, kind wire.RecordType, sources string) {
	if sources != "" {
		n.say(h, report(kind, theGroup, sources))
	}
}

// answer is section 5.2.
func (n *lan) answer(h *modelHost, q *wire.Query) {
	switch {
	case h.version == 2 && h.exclude:
		n.say(h, oldReport(2, theGroup))
	case len(q.Sources) > 0:
		n.sayIfAny(h, wire.IsInclude, pick(letters(q.Sources...), h.wants))
	case h.exclude:
		n.say(h, report(wire.IsExclude, theGroup, h.sources))
	default:
		n.sayIfAny(h, wire.IsInclude, h.sources)
	}
}

// change is section 5.1.
func (n *lan) change(h *modelHost, next filter) {
	if h.version == 2 {
		next.sources = ""
	}
	last := h.filter
	h.filter = next
	switch {
	case next.exclude == last.exclude:
		n.sayIfAny(h, wire.Allow, pick(namedSources, func(s rune) bool { return next.wants(s) && !last.wants(s) }))
		n.sayIfAny(h, wire.Block, pick(namedSources, func(s rune) bool { return last.wants(s) && !next.wants(s) }))
	case h.version == 2 && next.exclude:
		n.say(h, oldReport(2, theGroup))
	case h.version == 2:
		n.say(h, &wire.Leave{Group: theGroup})
	case next.exclude:
		n.say(h, report(wire.ToExclude, theGroup, next.sources))
	default:
		n.say(h, report(wire.ToInclude, theGroup, next.sources))
	}
}

func (n *lan) wanted() string {
	return pick(allSources, func(s rune) bool {
		return slices.ContainsFunc(n.hosts, func(h *modelHost) bool { return h.wants(s) })
	})
}

func (n *lan) forwarded(router int) string {
	return pick(allSources, func(s rune) bool { return n.routers[router].WantsFrom(theGroup, sourcesNamed(string(s))[0]) })
}

// run checks, whenever anything happens, that no host goes without.
func (n *lan) run(d time.Duration) {
	for end := n.clock.Now() + d; ; {
		for i, r := range n.routers {
			got := n.forwarded(i)
			missing := pick(n.wanted(), func(s rune) bool { return !strings.ContainsRune(got, s) })
			if missing != "" || got != n.told[i] || r.Wants(theGroup) != (got != "") {
				n.t.Fatalf("at %v hosts want %q; router %d forwards %q and announced %q", n.clock.Now(), n.wanted(), i, got, n.told[i])
			}
		}
		if n.clock.Now() == end {
			return
		}
		next, _ := n.clock.Next()
		n.clock.Advance(min(next, end))
	}
}

// converge allows one GMI for a stale wish to expire, a query interval for the
// hosts to name the sources they refuse, and one GMI for those to expire too.
func (n *lan) converge() {
	n.run((270 + 135 + 270) * second)
	for i := range n.routers {
		if got := n.forwarded(i); got != n.wanted() {
			n.t.Fatalf("at %v hosts have long wanted %q, but router %d forwards %q", n.clock.Now(), n.wanted(), i, got)
		}
	}
}

func TestRoutersFollowAModelOfHosts(t *testing.T) {
	for seed := range uint64(200) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			n := newLAN(t, seed)
			coin := func(rune) bool { return n.random.IntN(2) == 0 }
			for range 40 {
				switch h := n.hosts[n.random.IntN(len(n.hosts))]; n.random.IntN(10) {
				case 0:
					h.filter = filter{} // unplugged
				case 1:
					n.converge()
				case 2, 3:
					n.change(h, filter{})
				default:
					n.change(h, filter{exclude: coin(0), sources: pick(namedSources, coin)})
				}
				pause := []time.Duration{second / 10, 3 * second, 200 * second}[n.random.IntN(3)]
				n.run(time.Duration(n.random.Int64N(int64(pause))))
			}

			for _, h := range n.hosts {
				n.change(h, filter{})
			}
			n.hosts = nil
			n.run(270 * second)
			if groups := n.routers[0].groups.Len() + n.routers[1].groups.Len(); groups > 0 || n.clock.Len() != 2 {
				t.Errorf("%d groups and %d timers are left, want only each router's election timer", groups, n.clock.Len())
			}
		})
	}
}
