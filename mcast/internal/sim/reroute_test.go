package sim_test

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A protected network has a sender at r1, which is also the RP.
type protected struct {
	*sim.Network
	t      *testing.T
	group  netip.Addr
	sender *sim.Host
	rules  map[*sim.Router][]mcast.FastReroute
	events []status.Event
	// asserts counts those sent.
	asserts int
}

// eachProtected runs a story in both modes and families. The routers are numbered from 1, and the link "12" joins the first two.
func eachProtected(t *testing.T, links []string, story func(p *protected, r []*sim.Router, link map[string]*sim.Link)) {
	for family, network := range map[string]func(uint64) *sim.Network{"ipv4": sim.New, "ipv6": sim.NewIPv6} {
		for mode, group := range map[string]netip.Addr{"ssm": ssmGroup, "sparse": sharedGroup} {
			t.Run(family+"/"+mode, func(t *testing.T) {
				p := &protected{Network: network(1), t: t, rules: map[*sim.Router][]mcast.FastReroute{}}
				p.group, p.Counts = p.Addr(group), true
				p.Listen = func(s sim.Sent) {
					if _, ok := s.Message.(*wire.Assert); ok {
						p.asserts++
					}
				}
				r, link := []*sim.Router{nil}, map[string]*sim.Link{}
				for _, name := range links {
					var ends []*sim.Router
					for _, digit := range name {
						for len(r) <= int(digit-'0') {
							added := p.AddRouter()
							added.Configure, r = func(c *mcast.Config) { c.FastReroute = p.rules[added] }, append(r, added)
						}
						ends = append(ends, r[digit-'0'])
					}
					link[name] = p.AddLink(ends...)
					link[name].SetDelay(time.Millisecond)
				}
				p.Ranges = []mcast.Range{{Groups: p.Prefix(netip.MustParsePrefix("238.0.0.0/8")), Mode: "sparse", RP: r[1].Loopback.Addr()}}
				p.sender = p.AddLink(r[1]).AddHost(3)
				story(p, r, link)
			})
		}
	}
}

// protect lists the group at a router. The neighbour may be nil.
func (p *protected) protect(r *sim.Router, via *sim.Port) {
	rule := mcast.FastReroute{Groups: netip.PrefixFrom(p.group, p.group.BitLen())}
	if via != nil {
		rule.Via, rule.ViaInterface = via.Addr, via.Link.Name
	}
	p.rules[r] = []mcast.FastReroute{rule}
}

// begin has the members join, and returns once their trees are settled under a stream.
func (p *protected) begin(members ...*sim.Host) {
	p.Start()
	for _, r := range p.Routers {
		r.WithEngine(func(e *mcast.Engine) { e.Observe(func(e status.Event) { p.events = append(p.events, e) }) })
	}
	p.Run(promptly)
	for _, h := range members {
		if p.group == p.Addr(ssmGroup) {
			h.Filter(p.group, true, p.sender)
		} else {
			h.Join(p.group)
		}
	}
	p.Run(time.Second)
	p.stream(func() { p.Run(3 * time.Second) })
}

// stream sends 1,000 packets a second from before some events until after them.
func (p *protected) stream(events func()) *sim.Stream {
	s := p.sender.Stream(p.group, math.MaxInt, time.Millisecond)
	p.Run(200 * time.Millisecond)
	events()
	p.Run(1200 * time.Millisecond)
	s.Stop()
	p.Run(200 * time.Millisecond)
	return s
}

func (p *protected) expectLoss(what string, s *sim.Stream, h *sim.Host, most int) {
	p.t.Helper()
	if lost, duplicates := s.On(h.Link); lost > most || duplicates > 0 {
		p.t.Errorf("%s: %s lost %d packets and got %d twice; it may lose %d", what, h.Name, lost, duplicates, most)
	}
}

// expectState takes the state and any reason, and the active link and any standby.
func (p *protected) expectState(r *sim.Router, want string, links ...*sim.Link) {
	p.t.Helper()
	got := "none"
	for _, c := range r.Report(status.FastReroute).FastReroute.Channels {
		got = strings.Join(strings.Fields(fmt.Sprintln(c.State, c.Reason, c.Active.Interface, c.Standby.Interface)), " ")
	}
	for _, l := range links {
		want += " " + l.Name
	}
	if got != want {
		p.t.Errorf("at %v the channel at %s is %q, want %q", p.Now(), r.Name, got, want)
	}
}

// expectWarning takes "" for none.
func (p *protected) expectWarning(r *sim.Router, want string) {
	p.t.Helper()
	x, got := r.Explain(p.group, p.sender.Addr), ""
	for _, w := range x.Warnings {
		got += w.Cause
	}
	if got != want || len(x.Problems) > 0 {
		p.t.Errorf("%s warns of %+v and finds %+v, want the warning %q", r.Name, x.Warnings, x.Problems, want)
	}
}

func (p *protected) count(kind string) (n int) {
	for _, e := range p.events {
		if e.Kind == kind {
			n++
		}
	}
	return n
}

func (p *protected) expectNoAlarm() {
	p.t.Helper()
	if loops, closed := p.count(status.LoopStopped), p.count(status.LinkClosed); p.asserts+loops+closed > 0 {
		p.t.Errorf("%d Asserts, %d loops and %d closed links", p.asserts, loops, closed)
	}
}

func (p *protected) expectNoJoin() {
	p.t.Helper()
	for _, r := range p.Routers {
		if slices.ContainsFunc(r.Report(status.Routes).Routes, func(e status.Route) bool { return e.Joined }) {
			p.t.Errorf("%s is still joined", r.Name)
		}
	}
}

func mute(port *sim.Port, is bool) func() { return func() { port.SetHazard(sim.Hazard{Mute: is}) } }

var diamond = []string{"12", "13", "24", "34"}

func TestFastRerouteSurvivesSilenceCarrierLossAndARouteThatMoves(t *testing.T) {
	eachProtected(t, diamond, func(p *protected, r []*sim.Router, link map[string]*sim.Link) {
		h, first, second := p.AddLink(r[4]).AddHost(3), link["24"], link["34"]
		link["13"].SetDelay(15 * time.Millisecond)
		p.protect(r[4], nil)
		p.begin(h)
		p.expectState(r[4], "protected", first, second)
		p.expectWarning(r[4], "")

		p.expectLoss("silence", p.stream(mute(r[1].On(link["12"]), true)), h, 21)
		p.expectState(r[4], "unprotected standby-silent", second, first)
		p.expectWarning(r[4], status.StandbySilent)
		p.expectLoss("healing", p.stream(mute(r[1].On(link["12"]), false)), h, 0)
		p.expectState(r[4], "protected", second, first)
		p.expectLoss("loss of carrier", p.stream(func() { second.SetUp(false) }), h, 16)
		p.expectState(r[4], "unprotected no-second-path", first)
		p.expectWarning(r[4], status.NoSecondPath)
		p.expectLoss("its return", p.stream(func() { second.SetUp(true); p.Run(3 * time.Second) }), h, 0)
		p.expectState(r[4], "protected", first, second)

		link["13"].SetDelay(60 * time.Millisecond)
		p.expectLoss("the route's moving to the slower path", p.stream(func() { r[4].On(first).SetCost(15) }), h, 0)
		p.expectState(r[4], "unprotected no-second-path", second)
		p.Run(10 * time.Second)
		p.expectNoAlarm()
		if n, total := p.count(status.Rerouted), r[4].Report(status.FastReroute).FastReroute.Switches; n != 3 || total != 3 {
			p.t.Errorf("%d switches were told and %d counted, want 3", n, total)
		}
	})
}

func TestAStandbyThatFailsIsReportedAndRejoinedAfterARestart(t *testing.T) {
	eachProtected(t, diamond, func(p *protected, r []*sim.Router, link map[string]*sim.Link) {
		h := p.AddLink(r[4]).AddHost(3)
		r[4].On(link["34"]).SetCost(50)
		p.protect(r[4], r[3].On(link["34"]))
		p.begin(h)
		p.expectLoss("the standby's death", p.stream(r[3].Crash), h, 0)
		p.expectState(r[4], "unprotected standby-silent", link["24"], link["34"])
		p.expectLoss("its restart", p.stream(func() { r[3].Start(); p.Run(3 * time.Second) }), h, 0)
		p.expectState(r[4], "protected", link["24"], link["34"])
		p.Run(5 * time.Second)
		p.expectState(r[4], "waiting", link["24"], link["34"])
		p.expectLoss("its goodbye", p.stream(r[3].Stop), h, 0)
		p.expectWarning(r[4], status.NoSecondNeighbor)
	})
}

func TestAWorseRouteServesUnlessOnlyEqualOnesMay(t *testing.T) {
	eachProtected(t, diamond, func(p *protected, r []*sim.Router, link map[string]*sim.Link) {
		h := p.AddLink(r[4]).AddHost(3)
		r[4].On(link["34"]).SetCost(50)
		r[4].Distort = func(route mcast.Route) mcast.Route {
			route.Alternates = []mcast.Path{{Interface: r[4].On(link["34"]).Index(), NextHop: r[3].On(link["34"]).Addr}}
			return route
		}
		p.protect(r[4], nil)
		p.begin(h)
		p.expectState(r[4], "protected", link["24"], link["34"])
		p.rules[r[4]][0].ECMPOnly = true
		p.expectLoss("a reload", p.stream(r[4].Reload), h, 0)
		p.expectState(r[4], "unprotected no-second-path", link["24"])
	})
}

// The neighbour goes while a static route still leads to it, as when BFD has found it dead.
func TestALostNeighbourOrRouteSwitchesWithoutWaitingForTheTimeout(t *testing.T) {
	eachProtected(t, diamond, func(p *protected, r []*sim.Router, link map[string]*sim.Link) {
		h := p.AddLink(r[4]).AddHost(3)
		r[4].On(link["24"]).Pin(p.sender.Addr, r[2].On(link["24"]).Addr, 1)
		link["13"].SetDelay(30 * time.Millisecond)
		p.protect(r[4], r[3].On(link["34"]))
		p.rules[r[4]][0].Timeout = 500 * time.Millisecond
		p.begin(h)
		p.expectLoss("a goodbye", p.stream(r[2].Stop), h, 0)
		p.expectState(r[4], "unprotected no-second-neighbor", link["34"])
		p.sender.Stream(p.group, 300, time.Second)
		p.Run(300 * time.Second) // more than a keepalive
		p.expectLoss("five minutes later", p.stream(func() {}), h, 0)
		p.expectState(r[4], "unprotected no-second-neighbor", link["34"])
	})
}

func TestAReloadStartsAndEndsProtectionUnderAStream(t *testing.T) {
	eachProtected(t, diamond, func(p *protected, r []*sim.Router, link map[string]*sim.Link) {
		h := p.AddLink(r[4]).AddHost(3)
		link["12"].SetDelay(40 * time.Millisecond)
		p.begin(h)
		p.protect(r[4], nil)
		p.expectLoss("listing", p.stream(r[4].Reload), h, 0)
		p.expectState(r[4], "protected", link["24"], link["34"])
		p.expectLoss("a pause, after which the faster path is active", p.stream(func() {}), h, 0)
		p.expectState(r[4], "protected", link["34"], link["24"])
		clear(p.rules)
		p.expectLoss("unlisting", p.stream(r[4].Reload), h, 0)
		p.expectState(r[4], "none")
		if r[3].Serves(p.stream(func() {})) {
			p.t.Error("the second path is still joined")
		}
	})
}

// Figure 3 of RFC 7431.
func TestTwoRoutersAreEachOthersStandbyAndLetGoTogether(t *testing.T) {
	eachProtected(t, []string{"12", "13", "24", "35", "45"}, func(p *protected, r []*sim.Router, link map[string]*sim.Link) {
		h4, h5, between := p.AddLink(r[4]).AddHost(3), p.AddLink(r[5]).AddHost(3), link["45"]
		p.protect(r[4], r[5].On(between))
		p.protect(r[5], r[4].On(between))
		p.begin(h4, h5)
		p.stream(func() { p.Run(5 * time.Second) })
		p.expectState(r[4], "protected", link["24"], between)
		p.expectState(r[5], "protected", link["35"], between)

		s := p.stream(mute(r[1].On(link["12"]), true))
		p.expectLoss("r4's plane", s, h4, 21)
		p.expectLoss("r4's plane", s, h5, 0)
		p.stream(mute(r[1].On(link["12"]), false))
		s = p.stream(mute(r[1].On(link["13"]), true))
		p.expectLoss("r5's plane", s, h4, 25)
		p.expectLoss("r5's plane", s, h5, 50)
		p.stream(mute(r[1].On(link["13"]), false))

		p.expectLoss("the other's leaving", p.stream(func() { h4.Leave(p.group); p.Run(3 * time.Second) }), h5, 0)
		p.expectState(r[4], "unprotected only-downstream", link["24"])
		p.expectNoAlarm()
		h5.Leave(p.group)
		p.Run(5 * time.Second)
		p.expectNoJoin()
	})
}

// The standby of r2 is r4, whose route leads back through r3 and r2.
func TestAStandbyThatLeadsBackMakesNoLoopAndDoesNotHoldTheTreeForEver(t *testing.T) {
	eachProtected(t, []string{"12", "23", "34", "24"}, func(p *protected, r []*sim.Router, link map[string]*sim.Link) {
		h := p.AddLink(r[2]).AddHost(3)
		r[4].On(link["24"]).SetCost(100)
		p.LetLoop = true
		p.protect(r[2], r[4].On(link["24"]))
		p.begin(h)
		s := p.stream(func() {
			mute(r[1].On(link["12"]), true)()
			p.Run(100 * time.Millisecond)
			mute(r[1].On(link["12"]), false)()
		})
		if err := s.Check(netip.Addr{}); strings.Count(fmt.Sprint(err), "\n") > 0 || !r[4].Serves(s) {
			p.t.Errorf("the standby is unused, or more is wrong than a loss: %v", err)
		}
		p.expectLoss("an outage", s, h, 101) // one was on the link
		p.expectNoAlarm()
		h.Leave(p.group)
		p.Run(11 * time.Minute)
		p.expectNoJoin()
	})
}

func TestNoStandbyIsJoinedWhereOthersWouldGetPacketsTwice(t *testing.T) {
	eachProtected(t, []string{"12", "13", "23"}, func(p *protected, r []*sim.Router, link map[string]*sim.Link) {
		onLAN, behind := link["23"].AddHost(3), p.AddLink(r[3]).AddHost(3)
		p.protect(r[3], r[2].On(link["23"]))
		p.begin(onLAN, behind)
		p.expectLoss("the LAN", p.stream(func() {}), onLAN, 0)
		p.expectWarning(r[3], status.DownstreamLAN)
	})
	eachProtected(t, []string{"12", "13", "234"}, func(p *protected, r []*sim.Router, _ map[string]*sim.Link) {
		p.protect(r[4], nil)
		p.begin(p.AddLink(r[4]).AddHost(3))
		p.expectWarning(r[4], status.SameLink)
	})
}

// r5 has the standby's LAN served by r2, which beats r3.
func TestTheStandbyFollowsAnAssert(t *testing.T) {
	eachProtected(t, []string{"12", "13", "14", "2345"}, func(p *protected, r []*sim.Router, link map[string]*sim.Link) {
		lan := link["2345"]
		h4, h5 := p.AddLink(r[4]).AddHost(3), p.AddLink(r[5]).AddHost(3)
		r[3].On(link["13"]).SetCost(15)
		r[4].On(link["14"]).SetCost(12)
		p.protect(r[4], r[3].On(lan))
		p.begin(h4, h5)
		s := p.sender.Stream(p.group, 4000, 50*time.Millisecond)
		p.Run(201 * time.Second)
		p.expectLoss("three periods of Joins", s, h5, 0)
		p.expectLoss("three periods of Joins", s, h4, 0)
		if standby := r[4].Report(status.FastReroute).FastReroute.Channels[0].Standby; r[3].Serves(s) || standby.NextHop != r[2].On(lan).Addr {
			p.t.Errorf("r3 still forwards, or the standby is %v", standby)
		}
	})
}

func TestAChannelBeyondTheLimitIsDeliveredAndProtectedLater(t *testing.T) {
	eachProtected(t, diamond, func(p *protected, r []*sim.Router, link map[string]*sim.Link) {
		lan := p.AddLink(r[4])
		h, earlier, other := lan.AddHost(3), lan.AddHost(3), p.group.Next()
		r[4].Configure = func(c *mcast.Config) {
			c.Limits.FastReroute, c.FastReroute = 1, []mcast.FastReroute{{Groups: netip.PrefixFrom(p.group, 4)}}
		}
		p.Start()
		p.Run(promptly)
		earlier.Filter(other, true, p.sender)
		p.begin(h)
		p.expectLoss("no room", p.stream(func() {}), h, 0)
		p.expectWarning(r[4], status.RerouteLimit)
		earlier.Leave(other)
		p.stream(func() { p.Run(4 * time.Second) })
		p.expectState(r[4], "protected", link["24"], link["34"])
	})
}

// newRerouted has every router protect every channel. Some prefer a random neighbour, whatever its route is.
func newRerouted(seed uint64) *world {
	w := newWorld(seed, false)
	w.addStreams("sparse", sharedGroup, ssmGroup)
	for _, r := range w.Routers {
		rule := mcast.FastReroute{Groups: netip.PrefixFrom(w.Addr(sharedGroup), 4)}
		if via := pick(w, pick(w, r.Ports).Link.Ports); via.Router != r {
			rule.Via, rule.ViaInterface = via.Addr, via.Link.Name
		}
		r.Configure = func(c *mcast.Config) { c.FastReroute = []mcast.FastReroute{rule} }
	}
	return w
}

func TestInRandomNetworksFastRerouteRepeatsNothingAndEndsWithItsMembers(t *testing.T) {
	try := func(seed uint64) {
		w := newRerouted(seed | seed%2*ipv6Seed)
		if *traceFrom > 0 {
			w.trace()
		}
		w.boot()
		w.streams.churn()
		w.Run(promptly)
		w.streams.sample(3*time.Second, 20*time.Millisecond)
		for _, cut := range []*sim.Port{nil, pick(w, pick(w, w.Routers).Ports), pick(w, pick(w, w.Routers).Ports)} {
			w.streams.send(5 * time.Millisecond)
			for _, is := range []bool{true, false} {
				if w.Run(300 * time.Millisecond); cut != nil {
					mute(cut, is)()
				}
			}
			running := w.streams.running
			w.Run(300 * time.Millisecond)
			w.streams.silence()
			w.Run(200 * time.Millisecond)
			for _, s := range running {
				for _, h := range w.Hosts {
					if lost, duplicates := s.On(h.Link); h.Wants(s.Group, s.Sender) && (duplicates > 0 || lost > 0 && cut == nil) {
						t.Errorf("seed %d: %s lost %d and repeated %d of %s's packets to %s\n%s", seed, h.Name, lost, duplicates, s.Sender.Name, s.Group, w.Describe())
					}
				}
			}
		}
		if err := w.drain(w.streams.end() + 30*time.Minute); err != nil {
			t.Errorf("seed %d: %v\n%s", seed, err, w.Describe())
		}
	}
	eachSeed(*seeds/5, try)
	try(97) // where a ring of Joins has a second path that is active
}
