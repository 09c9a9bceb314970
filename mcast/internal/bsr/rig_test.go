package bsr

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

const second = time.Second

var (
	ip     = netip.MustParseAddr
	prefix = netip.MustParsePrefix

	allRouters = ip("224.0.0.13")
	// upstream is the next hop of every route, and beside shares its link.
	upstream, beside, downstream = ip("10.0.1.1"), ip("10.0.1.2"), ip("10.0.2.1")
	self                         = router(5)
)

// router is the address of a BSR or an RP, which descriptions call by n.
func router(n byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 255, 0, n}) }

// A rig is one Router with a LAN, a link to one neighbour and a link to none.
type rig struct {
	*Router
	t          *testing.T
	clock      timers.Queue
	lan, spur  *protocol.Link
	owned      map[netip.Addr]int
	unroutable bool

	// sent holds the Bootstraps of each link.
	sent map[int][]*wire.Bootstrap
	// offers describes the C-RP-Advs sent, and offeredAt has their times.
	offers    []string
	offeredAt []time.Duration
	learned   []rpmap.Learned
	changes   int
	warnings  int
	protocol.Observer
}

func (r *rig) Warn(string, ...any) { r.warnings++ }

const maxMappings = 500

func newRig(t *testing.T, c Settings) *rig {
	r := &rig{t: t, owned: map[netip.Addr]int{self: 1}, sent: map[int][]*wire.Bootstrap{}}
	env := &protocol.Env{
		Quota:  &quota.Set{},
		Timers: &r.clock, Dice: dice.New(1), Log: slog.New(slog.DiscardHandler),
		Observer: r, Addresses: r.owned,
		RPF: &rpf.Tracker{
			Subscribe: r.route, Unsubscribe: func(netip.Addr) {},
			Rate: func(rpf.Hop) (rpf.Fitness, netip.Addr) { return rpf.Usable, netip.Addr{} },
		},
	}
	env.Quota.Init(env.Warn)
	env.Quota.RPs.Limit = maxMappings
	changed := func(learned []rpmap.Learned) { r.learned, r.changes = learned, r.changes+1 }
	r.Router = NewRouter(env, Config{Settings: c, Changed: changed, Unicast: r.unicast})
	r.lan, r.spur = r.addLink(1, upstream, beside), r.addLink(2, downstream)
	r.addLink(3)
	t.Cleanup(func() {
		r.Stop()
		if r.clock.Len() > 0 || len(env.RPF.Watched()) > 0 {
			t.Errorf("Stop left %d timers and the watches %v", r.clock.Len(), env.RPF.Watched())
		}
	})
	return r
}

func standing() Settings {
	return Settings{Candidates: []Candidate{{Address: self, Priority: 64, HashMaskLength: 30}}}
}

func (r *rig) route(to netip.Addr) rpf.Route {
	switch {
	case r.unroutable:
		return rpf.Route{}
	case prefix("10.0.1.0/24").Contains(to):
		return rpf.Route{Hops: []rpf.Hop{{Interface: 1}}}
	default:
		return rpf.Route{Hops: []rpf.Hop{{Interface: 1, NextHop: upstream}}}
	}
}

func (r *rig) addLink(index byte, neighbors ...netip.Addr) *protocol.Link {
	l := &protocol.Link{Index: int(index), Addr: netip.AddrFrom4([4]byte{10, 0, index, 5}), Room: 1480}
	l.Send = func(m wire.Message) { r.sent[l.Index] = append(r.sent[l.Index], m.(*wire.Bootstrap)) }
	l.Neighbors = neighbor.New(neighbor.Config{
		Addr: l.Addr, Settings: neighbor.Settings{DRPriority: 1}, Timers: &timers.Queue{}, Dice: dice.New(1),
		Changed: func(a netip.Addr, e neighbor.Event) { r.NeighborChanged(l, protocol.NeighborNews{Addr: a, Event: e}) },
	})
	r.LinkUp(l)
	for _, n := range neighbors {
		l.Neighbors.Receive(n, [6]byte{}, hello(1, 1))
	}
	return l
}

func hello(priority, generation uint32) *wire.Hello {
	return &wire.Hello{HoldTime: wire.Forever, DRPriority: &priority, GenerationID: &generation}
}

func (r *rig) unicast(from, to netip.Addr, _ uint8, m wire.Message) {
	offer := m.(*wire.CandidateRP)
	if from.IsValid() != (r.owned[offer.RP] > 0) {
		r.t.Errorf("the offer of %s came from %s", offer.RP, from)
	}
	text := fmt.Sprintf("to %d: %d/%v", to.As4()[3], offer.RP.As4()[3], offer.HoldTime.Seconds())
	for _, g := range offer.Groups {
		text += " " + describeRange(g)
	}
	r.offers, r.offeredAt = append(r.offers, text), append(r.offeredAt, r.clock.Now())
}

// wait fires each timer at its own deadline.
func (r *rig) wait(d time.Duration) {
	end := r.clock.Now() + d
	for next, ok := r.clock.Next(); ok && next <= end; next, ok = r.clock.Next() {
		r.clock.Advance(next)
	}
	r.clock.Advance(end)
}

// ranges reads descriptions such as "239.0.0.0/8,B,Z 1/150 2/0 ?": a range, its
// bits, RPs with their hold times, and a mark for each RP in another fragment.
func ranges(descriptions ...string) []wire.BootstrapRange {
	var all []wire.BootstrapRange
	for _, text := range descriptions {
		words := strings.Fields(text)
		groups, bits, _ := strings.Cut(words[0], ",")
		g := wire.BootstrapRange{Total: uint8(len(words) - 1), Groups: wire.GroupRange{
			Prefix: prefix(groups), Bidir: strings.Contains(bits, "B"), Zone: strings.Contains(bits, "Z"),
		}}
		for _, word := range words[1:] {
			if rp, hold, ok := strings.Cut(word, "/"); ok {
				seconds, _ := time.ParseDuration(hold + "s")
				g.RPs = append(g.RPs, wire.BootstrapRP{Addr: ip("10.255.0." + rp), HoldTime: seconds})
			}
		}
		all = append(all, g)
	}
	return all
}

func describeRange(g wire.GroupRange) string {
	return g.Prefix.String() + map[bool]string{true: ",B"}[g.Bidir] + map[bool]string{true: ",Z"}[g.Zone]
}

// describe is the reverse of ranges, after the BSR and its priority.
func describe(m *wire.Bootstrap) string {
	text := fmt.Sprintf("%d@%d", m.BSR.As4()[3], m.Priority) + map[bool]string{true: " no-forward"}[m.NoForward]
	for _, g := range m.Ranges {
		text += "; " + describeRange(g.Groups)
		for _, rp := range g.RPs {
			text += fmt.Sprintf(" %d/%v", rp.Addr.As4()[3], rp.HoldTime.Seconds())
		}
		text += strings.Repeat(" ?", int(g.Total)-len(g.RPs))
	}
	return text
}

// bootstrap makes a message whose tag is the time in seconds.
func (r *rig) bootstrap(bsr, priority byte, descriptions ...string) *wire.Bootstrap {
	return &wire.Bootstrap{
		FragmentTag: uint16(r.clock.Now() / second), HashMaskLength: 30,
		BSR: router(bsr), Priority: priority, Ranges: ranges(descriptions...),
	}
}

func (r *rig) deliver(m *wire.Bootstrap) (drop string) {
	defer r.wait(0)
	return r.ReceiveBootstrap(r.lan, upstream, allRouters, m)
}

func (r *rig) hear(bsr, priority byte, descriptions ...string) {
	r.t.Helper()
	r.expectDrop(r.deliver(r.bootstrap(bsr, priority, descriptions...)), "")
}

func (r *rig) expectDrop(got, want string) {
	r.t.Helper()
	if got != want {
		r.t.Errorf("at %v the reason for dropping is %q, want %q", r.clock.Now(), got, want)
	}
}

func (r *rig) expect(what string, got, want []string) {
	r.t.Helper()
	if !slices.Equal(got, want) {
		r.t.Errorf("%s by %v:\n got %q\nwant %q", what, r.clock.Now(), got, want)
	}
}

// expectSent checks what the downstream neighbour got since the last check.
func (r *rig) expectSent(want ...string) {
	r.t.Helper()
	var got []string
	for _, m := range r.sent[r.spur.Index] {
		got = append(got, describe(m))
	}
	clear(r.sent)
	r.expect("sent", got, want)
}

func (r *rig) expectOffers(want ...string) {
	r.t.Helper()
	r.expect("offered", r.offers, want)
	r.offers = nil
}

func (r *rig) expectLearned(want ...string) {
	r.t.Helper()
	var got []string
	for _, l := range r.learned {
		got = append(got, fmt.Sprintf("%s %s %d", l.Range, l.Mode, l.RP.As4()[3]))
	}
	r.expect("learned", got, want)
}

// expectZones checks each zone's scope, state, BSR and seconds left.
func (r *rig) expectZones(want ...string) {
	r.t.Helper()
	var got []string
	for _, row := range r.Status() {
		text := row.State
		if row.Zone.IsValid() {
			text = row.Zone.String() + " " + text
		}
		if row.BSR.IsValid() {
			text += fmt.Sprintf(" %d@%d", row.BSR.As4()[3], row.Priority)
		}
		if row.Expires != nil {
			text += " " + strconv.Itoa(int(*row.Expires))
		}
		got = append(got, text)
	}
	r.expect("zones", got, want)
}

// LinkUp and LinkDown do the instance's part too.
func (r *rig) LinkUp(l *protocol.Link) {
	l.Started = r.clock.Now()
	r.env.Links.Add(l.Index, l)
	r.Router.LinkUp(l)
}

func (r *rig) LinkDown(l *protocol.Link) { r.env.Links.Delete(l.Index) }
