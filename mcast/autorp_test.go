package mcast_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/autorp"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestAutoRPRunsThreeModesSideBySide(t *testing.T) {
	d := newAutoDomain(t, 4)
	c := d.candidate(0, "224.0.0.0/8 227.0.0.0/8")
	c.Bidir, c.Deny = true, prefixesIn("225.0.0.0/8")
	d.candidate(3, "226.0.0.0/8")
	d.agent(1)
	d.start()
	want := []string{"224.0.0.0/8 bidir 10.255.0.1", "225.0.0.0/8 dense", "226.0.0.0/8 sparse 10.255.0.4", "227.0.0.0/8 bidir 10.255.0.1"}
	d.has(d.r, want...)
	for _, text := range []string{"224.1.1.1", "225.1.1.1", "226.1.1.1"} {
		d.h[0].Join(ip(text))
		d.h[3].Join(ip(text))
		d.Run(time.Second)
		s := d.h[2].Stream(ip(text), 20, 50*time.Millisecond)
		if d.Run(2 * time.Second); s.Check(netip.Addr{}) != nil {
			t.Error(s.Check(netip.Addr{}))
		}
	}
	events := 0
	d.r[2].WithEngine(func(e *mcast.Engine) {
		e.Observe(func(event status.Event) {
			if event.Kind == status.MappingLearned || event.Kind == status.MappingLost {
				events++
			}
		})
	})
	d.Run(20 * time.Minute)
	if d.has(d.r, want...); events != 0 {
		t.Errorf("the mappings changed %d times in a quiet network", events)
	}
}

func TestAutoRPFloodsEachLinkOnceWhateverTheRanges(t *testing.T) {
	for _, r := range []mcast.Range{
		{Groups: prefix("239.0.0.0/8"), Mode: "ssm"},
		{Groups: prefix("224.0.0.0/4"), Mode: "sparse", RP: ip("10.99.0.1")},
		{Groups: prefix("224.0.1.40/32"), Mode: "bidir", RP: ip("10.255.0.2")},
		{Groups: prefix("224.0.0.0/4"), Mode: "dense"},
		{Groups: prefix("224.0.0.0/4"), Mode: "cbt", RP: ip("10.255.0.2")},
		{Groups: prefix("224.0.0.0/8"), Mode: "ssm"},
	} {
		t.Run(fmt.Sprint(r.Mode, r.Groups), func(t *testing.T) {
			d := newAutoDomain(t, 4)
			d.AddLink(d.r[3], d.r[0])
			d.AddLink(d.r[1], d.r[2], d.r[3])
			d.Ranges = []mcast.Range{r}
			d.start().tell(0, time.Hour, rpOf("10.255.0.2", "238.0.0.0/8")) // which sets off the Asserts
			d.has(d.r, "238.0.0.0/8 sparse 10.255.0.2")
			for range 8 {
				d.floodsOnce(discoveryGroup, func() { d.tell(0, time.Hour) })
				d.Run(time.Minute)
			}
		})
	}
}

func TestAnAgentIsAloneInSendingOnItsLinks(t *testing.T) {
	d := newAutoDomain(t, 3)
	detour := d.AddLink(d.r[2], d.r[0])
	d.r[2].On(detour).SetCost(100)
	d.candidate(0, "239.0.0.0/8")
	d.agent(0)
	d.start().Run(90 * time.Second)
	for range 8 { // which outlasts an Assert
		d.floodsOnce(discoveryGroup, func() { d.Run(time.Minute) })
	}
}

func TestAutoRPFloodsFromASenderThatNoRouteLeadsTo(t *testing.T) {
	d := newAutoDomain(t, 4)
	d.AddLink(d.r[3], d.r[1])
	d.AddLink(d.r[2], d.r[3])
	d.LetLoop = true
	d.start().h[0].Link.SendAutoRP(ip("192.0.2.1"), discoveryGroup, 255, mappingOf(time.Hour, rpOf("10.255.0.2", "238.0.0.0/8")))
	d.Run(5 * time.Second)
	d.has(d.r, "238.0.0.0/8 sparse 10.255.0.2")
	for _, l := range d.Links {
		if got := d.frames[discoveryGroup][l]; got == 0 || got > len(l.Ports) {
			t.Errorf("%s carried %d copies, want at most one from each of its %d routers", l.Name, got, len(l.Ports))
		}
	}
}

func TestALinkThatAppearsGetsTheNextMapping(t *testing.T) {
	d := newAutoDomain(t, 2).start()
	d.tell(0, time.Hour)
	d.AddLink(d.r[1])
	d.r[1].Reload()
	d.floodsOnce(discoveryGroup, func() { d.tell(0, time.Hour) })
}

func TestNoRouterCanPruneAutoRP(t *testing.T) {
	d := newAutoDomain(t, 1).start()
	other, l := ip("10.0.1.99"), d.h[0].Link
	set := wire.GroupSet{
		Group: netip.PrefixFrom(discoveryGroup, 32), Prunes: []wire.Source{{Addr: ip("10.0.2.2")}},
		Joins: []wire.Source{{Addr: ip("10.255.0.1"), Sparse: true, Wildcard: true, RPT: true}},
	}
	d.h = append(d.h, d.AddLink(d.r[0]).AddHost(3))
	d.r[0].Reload()
	d.tell(1, time.Hour)
	for _, m := range []wire.Message{&wire.Hello{HoldTime: time.Hour}, &wire.JoinPrune{Upstream: d.r[0].On(l).Addr, HoldTime: time.Hour, Groups: []wire.GroupSet{set}}} {
		l.Inject(mcast.Packet{Source: other, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: m.Marshal()})
	}
	d.Run(5 * time.Second)
	d.floodsOnce(discoveryGroup, func() { d.tell(1, time.Hour) })
	if got := dropped(d.r[0], "pim", "shared-tree-in-dense-range"); got != 0 {
		t.Errorf("a sparse router's Join was taken for a fault %d times", got)
	}
}

func TestAutoRPStopsAtItsScopeAndAtABoundary(t *testing.T) {
	const mapping = "239.0.0.0/8 sparse 10.255.0.1"
	d := newAutoDomain(t, 4)
	d.candidate(0, "239.0.0.0/8")
	d.agent(0)
	d.roles[0].AutoRP.Scope = 2
	d.start().has(d.r[:3], mapping)
	d.r[3].Crash()
	d.start().has(d.r[3:])
	d.blames(3, "239.1.1.1", "auto-rp-no-agent")

	d.r[3].Settings = func(_ *sim.Port, s *mcast.Settings) { s.Boundaries = prefixesIn("224.0.1.40/32") }
	d.r[3].Reload()
	d.roles[0].AutoRP.Scope = 9
	d.r[0].Reload()
	d.Run(2 * time.Minute)
	d.has(d.r[3:])
	d.blames(3, "239.1.1.1", "boundary")
	if got := d.frames[discoveryGroup][d.h[3].Link]; got != 0 {
		t.Errorf("%d mappings crossed the boundary", got)
	}
}

func TestMappingsLastForTheirHoldTimeOrForEver(t *testing.T) {
	d := newAutoDomain(t, 2).start()
	d.tell(0, 0, rpOf("10.255.0.1", "237.0.0.0/8"))
	d.tell(0, 10*time.Second, rpOf("10.255.0.2", "239.0.0.0/8 -238.0.0.0/8"))
	d.Run(9 * time.Second)
	d.has(d.r, "237.0.0.0/8 sparse 10.255.0.1", "238.0.0.0/8 dense", "239.0.0.0/8 sparse 10.255.0.2")
	d.Run(time.Second)
	d.blames(1, "239.1.1.1", "auto-rp-expired")
	d.blames(1, "236.1.1.1", "auto-rp-no-candidate")
	d.Run(time.Hour)
	d.has(d.r, "237.0.0.0/8 sparse 10.255.0.1")
}

func TestANewerMappingReplacesItsAgentsOlder(t *testing.T) {
	d := newAutoDomain(t, 2).start()
	d.tell(0, time.Hour, rpOf("10.255.0.2", "237.0.0.0/8 238.0.0.0/8 239.0.0.0/8"))
	d.tell(0, time.Hour, rpOf("10.255.0.2", "238.0.0.0/8 239.0.0.0/8"))
	d.tell(0, time.Hour, rpOf("10.255.0.1", "239.0.0.0/8"))
	d.has(d.r, "238.0.0.0/8 sparse 10.255.0.2", "239.0.0.0/8 sparse 10.255.0.1")
	d.tell(1, time.Hour, rpOf("10.255.0.1", "238.0.0.0/8"), rpOf("10.255.0.3", "239.0.0.0/8"))
	d.has(d.r, "238.0.0.0/8 sparse 10.255.0.2", "239.0.0.0/8 sparse 10.255.0.3")
	d.tell(0, time.Hour, rpOf("10.255.0.2", ""))
	d.has(d.r, "238.0.0.0/8 sparse 10.255.0.1", "239.0.0.0/8 sparse 10.255.0.3")
}

func TestAutoRPRanksAsRFC6226Says(t *testing.T) {
	d := newAutoDomain(t, 1)
	own := d.r[0].Loopback.Addr()
	d.Ranges = []mcast.Range{
		{Groups: prefix("233.0.0.0/8"), Mode: "sparse", RP: ip("10.9.9.9")}, {Groups: prefix("233.1.0.0/16"), Mode: "sparse", RP: ip("10.9.9.9")},
		{Groups: prefix("234.0.0.0/8"), Mode: "bidir", RP: own}, {Groups: prefix("235.0.0.0/8"), Mode: "ssm"},
		{Groups: prefix("237.0.0.0/8"), Mode: "sparse", RP: own},
	}
	d.roles[0].CandidateBSR = &mcast.CandidateBSR{Address: own, Interval: time.Second}
	d.roles[0].CandidateRPs = []mcast.CandidateRP{{Address: own, Mode: "sparse", Priority: 200, Groups: prefixesIn("236.0.0.0/8")}}
	d.start().Run(time.Minute)
	d.tell(0, time.Hour, rpOf("10.255.0.7", "0.0.0.0/0 232.0.0.0/8 -232.1.0.0/16 234.0.0.0/8 235.1.0.0/16 236.0.0.0/8 236.1.0.0/16 -237.0.0.0/8"),
		rpOf("10.0.0.7", "233.0.0.0/8"))
	for to, want := range map[string]string{
		"231.1.1.1": "sparse auto-rp", "232.2.2.2": "ssm default", "232.1.1.1": "ssm default", "233.2.2.2": "sparse auto-rp", "233.1.1.1": "sparse static",
		"234.1.1.1": "bidir static", "235.1.1.1": "ssm static", "236.2.2.2": "sparse bsr", "236.1.1.1": "sparse auto-rp", "237.1.1.1": "dense auto-rp",
	} {
		if m := d.r[0].Inspect(ip(to), netip.Addr{}).Mapping; m.Mode+" "+m.Origin != want {
			t.Errorf("%s has %+v, want %s", to, m, want)
		}
	}
}

func TestSwitchingAutoRPOffLeavesNothing(t *testing.T) {
	d := newAutoDomain(t, 3)
	d.candidate(0, "239.0.0.0/8")
	d.candidate(1, "239.0.0.0/8 238.0.0.0/8")
	d.agent(1)
	d.start().has(d.r, "238.0.0.0/8 sparse 10.255.0.2", "239.0.0.0/8 sparse 10.255.0.2")
	d.roles[1].AutoRP = mcast.AutoRP{}
	d.r[1].Reload()
	d.Run(0)
	d.has(d.r[1:2])
	d.Run(time.Second)
	d.has([]*sim.Router{d.r[0], d.r[2]}, "239.0.0.0/8 sparse 10.255.0.1")
	d.tell(1, time.Hour, rpOf("10.255.0.1", "237.0.0.0/8"))
	if d.has(d.r[1:2]); d.r[1].Entries() != 0 || *d.r[1].Report(status.Limits).Limits[4].Used != 0 {
		t.Errorf("it still has %+v and %+v", d.r[1].Report(status.Routes).Routes, d.r[1].Report(status.Limits).Limits)
	}
}

func TestTheHighestAgentSendsAndTheNextTakesOverInTime(t *testing.T) {
	d := newAutoDomain(t, 4)
	d.candidate(0, "239.0.0.0/8")
	d.candidate(1, "239.0.0.0/8")
	d.agent(2)
	d.agent(3)
	d.start().has(d.r, "239.0.0.0/8 sparse 10.255.0.2")
	if a := d.r[2].Report(status.AutoRP).AutoRP.Agent; a.State != "standby" || a.Superior != d.r[3].Loopback.Addr() {
		t.Fatalf("the lower agent is %+v", a)
	}
	d.roles[1].AutoRP.Candidates = nil
	d.r[1].Reload()
	d.Run(time.Second)
	d.has(d.r, "239.0.0.0/8 sparse 10.255.0.1")
	d.Run(5 * time.Minute)
	d.floodsOnce(discoveryGroup, func() { d.Run(time.Minute) })
	d.r[3].Crash()
	for range 400 {
		d.Run(time.Second)
		d.has(d.r[:3], "239.0.0.0/8 sparse 10.255.0.1")
	}
}

func TestAnRPThatFallsSilentIsReplacedAfterItsHoldTime(t *testing.T) {
	d := newAutoDomain(t, 3)
	d.candidate(0, "239.0.0.0/8")
	d.candidate(2, "239.0.0.0/8 238.0.0.0/8")
	d.agent(1)
	d.start().r[2].Crash()
	d.Run(182 * time.Second)
	d.has(d.r[:2], "239.0.0.0/8 sparse 10.255.0.1")
}

func TestARouterThatStartsLearnsFromItsNeighbours(t *testing.T) {
	want := []string{"238.0.0.0/8 sparse 10.255.0.1", "239.0.0.0/8 sparse 10.255.0.3"}
	d := newAutoDomain(t, 4)
	d.candidate(0, "238.0.0.0/8 239.0.0.0/8")
	d.candidate(2, "239.0.0.0/8")
	d.agent(0)
	d.start().Run(130 * time.Second)
	for _, r := range []*sim.Router{d.r[3], d.r[1], d.r[0]} {
		r.Crash()
		r.Start()
		for range 30 {
			d.Run(100 * time.Millisecond)
			d.has(d.r[2:3], want...) // so the agent has not chosen among too few
		}
		d.has(d.r, want...)
	}
}

func TestAReplayDoesNotUndoANewerMapping(t *testing.T) {
	d := newAutoDomain(t, 2).start()
	d.tell(0, time.Minute, rpOf("10.255.0.2", "239.0.0.0/8"))
	between := d.Links[1]
	between.SetUp(false)
	d.Run(5 * time.Second)
	d.tell(0, time.Minute, rpOf("10.255.0.1", "239.0.0.0/8"))
	between.SetUp(true)
	d.Run(3 * time.Second)
	d.has(d.r, "239.0.0.0/8 sparse 10.255.0.1")

	d.Links[1].SendAutoRP(d.h[0].Addr, discoveryGroup, 1, mappingOf(30*time.Second, rpOf("10.255.0.2", "239.0.0.0/8")))
	d.Run(time.Second)
	d.has(d.r[:1], "239.0.0.0/8 sparse 10.255.0.1")
	d.droppedOne(0, "outdated")
}

func TestMappingsOutlastARestart(t *testing.T) {
	d := newAutoDomain(t, 1).start()
	d.tell(0, time.Minute, rpOf("10.255.0.1", "239.0.0.0/8 -238.0.0.0/8"))
	d.Run(30 * time.Second)
	var state mcast.RestartState
	d.r[0].WithEngine(func(e *mcast.Engine) { state = e.RestartState() })
	d.r[0].Crash()
	d.r[0].Start()
	state.AutoRP = append(state.AutoRP, nil, []byte{1, 2, 3, 4, 5})
	d.r[0].WithEngine(func(e *mcast.Engine) { e.Restore(state) })
	d.Run(28 * time.Second)
	d.has(d.r, "238.0.0.0/8 dense", "239.0.0.0/8 sparse 10.255.0.1")
	d.Run(2 * time.Second)
	d.has(d.r)
}

func TestFiltersChooseTheAgentsAndTheCandidates(t *testing.T) {
	d := newAutoDomain(t, 3)
	d.candidate(0, "237.0.0.0/8 239.1.0.0/16")
	d.candidate(2, "239.1.0.0/16")
	d.agent(1)
	d.roles[1].AutoRP.Accept = []mcast.AutoRPRule{{RPs: prefix("10.255.0.1/32"), Groups: prefixesIn("239.0.0.0/8")}}
	d.start().has(d.r, "239.1.0.0/16 sparse 10.255.0.1")
	d.blames(1, "237.1.1.1", "filter")
	d.blames(2, "237.1.1.1", "auto-rp-no-candidate")

	d.tell(0, time.Hour, rpOf("10.9.9.9", "236.0.0.0/8"))
	d.roles[2].AutoRP.Agents = prefixesIn("10.255.0.0/24")
	d.r[2].Reload()
	d.tell(0, time.Hour, rpOf("10.9.9.9", "236.0.0.0/8"))
	d.has(d.r[2:], "239.1.0.0/16 sparse 10.255.0.1")
	d.droppedOne(2, "agent-filter")
	d.blames(2, "236.1.1.1", "filter")
}

func TestARoleWaitsForItsAddress(t *testing.T) {
	d := newAutoDomain(t, 2)
	d.agent(0)
	d.candidate(1, "239.0.0.0/8").Address = d.r[1].On(d.h[1].Link).Addr
	d.Start()
	d.h[1].Link.SetUp(false)
	d.Run(5 * time.Second)
	d.has(d.r)
	d.blames(1, "239.1.1.1", "auto-rp-no-address")
	d.h[1].Link.SetUp(true)
	d.Run(2 * time.Second)
	d.has(d.r, "239.0.0.0/8 sparse 10.0.3.1")
}

func TestAFloodOfMappingsLeavesRoomForOtherAgents(t *testing.T) {
	d := newAutoDomain(t, 2)
	d.roles[1].Limits.RPs = 10
	d.start().tell(0, time.Hour, rpOf("10.255.0.1", "239.0.0.0/8"))
	flood := rpOf("10.255.0.1", "239.0.0.0/8")
	for i := range 200 {
		flood.Ranges = append(flood.Ranges, rpOf("10.255.0.1", fmt.Sprintf("238.%d.0.0/16", i)).Ranges...)
	}
	d.tell(0, time.Hour, flood)
	d.tell(1, time.Hour, rpOf("10.255.0.2", "237.0.0.0/8"))
	var want []string
	for i := range 8 {
		want = append(want, fmt.Sprintf("238.%d.0.0/16 sparse 10.255.0.1", i))
	}
	d.has(d.r[1:], slices.Concat([]string{"237.0.0.0/8 sparse 10.255.0.2"}, want, []string{"239.0.0.0/8 sparse 10.255.0.1"})...)
	d.droppedOne(1, "rp-limit")
	d.blames(1, "238.99.1.1", "limit")
}

func TestBadAutoRPMessagesAreCounted(t *testing.T) {
	d := newAutoDomain(t, 1).start()
	good, old := mappingOf(time.Hour, rpOf("10.255.0.1", "239.0.0.0/8")), rpOf("10.255.0.1", "238.0.0.0/8")
	old.OnlyV1 = true
	with := func(at int, b byte) []byte { return slices.Concat(good[:at], []byte{b}, good[at+1:]) }
	for reason, message := range map[string][]byte{
		"truncated": good[:len(good)-1], "unsupported": with(0, 0x22), "malformed": with(15, 33), "wrong-destination": with(0, 0x10|byte(autorp.Announcement)),
		"bad-rp": with(8, 224), "bad-range": with(16, 10), "pim-version": mappingOf(time.Hour, old),
	} {
		d.h[0].Link.SendAutoRP(d.h[0].Addr, discoveryGroup, 1, message)
		d.Run(time.Second)
		d.droppedOne(0, reason)
	}
	d.r[0].WithEngine(func(e *mcast.Engine) {
		udp := append([]byte{1, 240, 1, 240, 0, byte(8 + len(good)), 1, 1}, good...)
		e.Receive(mcast.Packet{Interface: d.r[0].Ports[0].Index(), Source: d.h[0].Addr, Destination: discoveryGroup, Protocol: 17, TTL: 1, Payload: udp})
	})
	d.droppedOne(0, "bad-checksum")
	d.Run(time.Second)
	d.has(d.r)
}

func TestAStateRefreshCountsWhenANeighborSendsItByUnicast(t *testing.T) {
	f := newFlooder(t).flooding()
	m := &wire.StateRefresh{Group: group, Source: f.source, Originator: feeder, Metric: nearer, TTL: 16, Interval: time.Minute}
	for _, from := range []netip.Addr{ip("10.0.1.77"), feeder} {
		f.Receive(mcast.Packet{Interface: 1, Source: from, Destination: ip("10.0.1.2"), Protocol: wire.ProtocolPIM, TTL: 16, Payload: m.Marshal()})
	}
	f.says(0, "refresh 2 ttl=15 pruned=false")
	f.wantDropped("not-a-neighbor", 1)
}

func TestAutoRPSettlesAfterRandomFaults(t *testing.T) {
	for seed := range uint64(10) {
		dice, d := rand.New(rand.NewPCG(seed, 0)), newAutoDomain(t, 6)
		for range 3 {
			var lan []*sim.Router
			for _, i := range dice.Perm(6)[:2+dice.IntN(2)] {
				lan = append(lan, d.r[i])
			}
			d.AddLink(lan...)
		}
		d.agent(dice.IntN(6))
		d.agent(dice.IntN(6))
		d.candidate(0, "238.0.0.0/8 239.0.0.0/8")
		d.Loss = 0.05
		d.start()
		for range 12 {
			i, l := 1+dice.IntN(5), d.Links[dice.IntN(len(d.Links))]
			switch dice.IntN(4) {
			case 0:
				l.SetUp(!l.Up())
			case 1:
				d.r[i].Crash()
			case 2:
				d.candidate(i, "239.0.0.0/8")
				d.r[i].Reload()
			default:
				d.roles[i].AutoRP.Candidates = nil
				d.r[i].Reload()
			}
			d.Run(time.Duration(dice.IntN(40)) * time.Second)
			d.Start()
		}
		d.Loss = 0
		for _, l := range d.Links {
			l.SetUp(true)
		}
		highest := 0
		for i, role := range d.roles {
			if role.AutoRP.Candidates != nil {
				highest = i
			}
		}
		d.Run(400 * time.Second) // an announcement's hold time, and then a mapping's
		d.has(d.r, "238.0.0.0/8 sparse 10.255.0.1", fmt.Sprint("239.0.0.0/8 sparse 10.255.0.", highest+1))
		if d.floodsOnce(discoveryGroup, func() { d.Run(time.Minute) }); t.Failed() {
			t.Fatal("with the seed", seed)
		}
	}
}

// Whatever two senders say, the tables keep to their limit, and are empty once Auto-RP is off.
func FuzzAutoRPSender(f *testing.F) {
	good := mappingOf(2*time.Second, rpOf("10.255.0.2", "239.0.0.0/8 -238.0.0.0/8 224.0.1.40/32"), rpOf("10.255.0.1", "0.0.0.0/0"))
	f.Add(good, mappingOf(0, rpOf("10.255.0.2", ""), rpOf("10.0.0.1", "239.0.0.0/8"), rpOf("10.0.0.1", "-239.0.0.0/8")))
	f.Add(append([]byte{0x11}, good[1:]...), good)
	f.Fuzz(func(t *testing.T, first, second []byte) {
		d := newAutoDomain(t, 2)
		d.agent(0)
		d.roles[0].Limits.RPs = 3
		d.start()
		for i, message := range [][]byte{first, second, first} {
			for _, to := range []netip.Addr{announceGroup, discoveryGroup} {
				d.h[i/2].Link.SendAutoRP(d.h[i/2].Addr, to, 9, message[:min(len(message), 1400)])
			}
			d.Run(time.Second)
			s := d.r[0].Report(status.AutoRP).AutoRP
			if used := *d.r[0].Report(status.Limits).Limits[4].Used; used != len(s.Mappings) || max(used, len(s.Announcements)) > 3 {
				t.Fatalf("%d count against the limit, of %+v", used, s)
			}
		}
		d.roles[0].AutoRP = mcast.AutoRP{}
		d.r[0].Reload()
		d.Run(time.Second)
		d.has(d.r[:1])
	})
}
