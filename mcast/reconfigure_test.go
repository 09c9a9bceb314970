package mcast_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestNoChangeElsewhereDisturbsAStream(t *testing.T) {
	elsewhere := prefix("238.0.0.0/8")
	configs := map[string]func(*sim.Router, *mcast.Config){
		"nothing": func(*sim.Router, *mcast.Config) {},
		"a range": func(r *sim.Router, c *mcast.Config) {
			c.Ranges = append(slices.Clone(c.Ranges), mcast.Range{Groups: elsewhere, Mode: "bidir", RP: r.Loopback.Addr()})
		},
		"a wider range": func(r *sim.Router, c *mcast.Config) {
			c.Ranges = append(slices.Clone(c.Ranges), mcast.Range{Groups: prefix("224.0.0.0/4"), Mode: "sparse", RP: r.Loopback.Addr()})
		},
		"a narrower range with the same RP": func(_ *sim.Router, c *mcast.Config) {
			c.Ranges = []mcast.Range{{Groups: prefix("239.1.0.0/16"), Mode: c.Ranges[0].Mode, RP: c.Ranges[0].RP}}
		},
		"candidacies": func(r *sim.Router, c *mcast.Config) {
			c.CandidateBSR = &mcast.CandidateBSR{Address: r.Loopback.Addr()}
			c.CandidateRPs = []mcast.CandidateRP{{Address: r.Loopback.Addr(), Groups: []netip.Prefix{elsewhere}, Mode: "sparse"}}
		},
		"limits below use": func(_ *sim.Router, c *mcast.Config) {
			c.Limits = mcast.Limits{Groups: 1, Sources: 1, Memberships: 1, Neighbors: 1}
		},
		"transition": func(_ *sim.Router, c *mcast.Config) { c.DraftTransition = true },
		"sparse": func(_ *sim.Router, c *mcast.Config) {
			c.Sparse = mcast.Sparse{NeverSwitch: true, Keepalive: time.Minute}
		},
		"ssm map": func(r *sim.Router, c *mcast.Config) {
			c.SSMMaps = []mcast.SSMMap{{Groups: prefix("232.0.0.0/8"), Sources: []netip.Addr{r.Loopback.Addr()}}}
		},
	}
	settings := map[string]func(*mcast.Settings){
		"priority": func(s *mcast.Settings) { s.DRPriority = 9 },
		"short timers": func(s *mcast.Settings) {
			s.HelloInterval, s.JoinPruneInterval, s.QueryInterval = time.Second, 2*time.Second, 20*time.Second
		},
		"long timers": func(s *mcast.Settings) {
			s.HelloInterval, s.JoinPruneInterval, s.QueryInterval = time.Hour, time.Hour, time.Hour
		},
		"igmp version": func(s *mcast.Settings) { s.IGMPVersion = 2 },
		"static join":  func(s *mcast.Settings) { s.Joins = []mcast.Join{{Group: group.Next()}} },
		"filters": func(s *mcast.Settings) {
			s.Boundaries, s.Neighbors, s.BSRBorder = []netip.Prefix{elsewhere}, []netip.Prefix{prefix("10.0.0.0/8")}, true
		},
	}
	changes := map[string]func(*sim.Router){}
	for name, change := range configs {
		changes[name] = func(r *sim.Router) { r.Configure = func(c *mcast.Config) { change(r, c) } }
	}
	for name, change := range settings {
		changes[name] = func(r *sim.Router) { r.Settings = func(_ *sim.Port, s *mcast.Settings) { change(s) } }
	}
	eachSharedMode(t, func(t *testing.T, mode string) {
		for name, change := range changes {
			t.Run(name, func(t *testing.T) {
				f := newFork(t).beginIn(mode)
				f.first.Join(group)
				f.last.Join(group)
				f.Run(time.Second)
				slow := f.source.Stream(group, 1400, time.Second)
				f.Run(time.Second)
				for _, edit := range []func(*sim.Router){change, func(r *sim.Router) { r.Configure, r.Settings = nil, nil }} {
					for _, r := range f.Routers {
						fast := f.source.Stream(group, 400, 10*time.Millisecond)
						f.Run(100 * time.Millisecond)
						edit(r)
						r.Reload()
						f.Run(230 * time.Second)
						f.wantOnce(fast, f.first.Link, f.last.Link)
					}
				}
				f.Run(30 * time.Second)
				f.wantOnce(slow, f.first.Link, f.last.Link)
			})
		}
	})
}

func TestANewRangeServesItsMembersWhicheverRouterGetsItFirst(t *testing.T) {
	eachSharedMode(t, func(t *testing.T, mode string) {
		for _, downstreamFirst := range []bool{false, true} {
			f := newFork(t).begin()
			fresh := ip("238.1.1.1")
			f.first.Join(fresh)
			f.Ranges = append(f.Ranges, mcast.Range{Groups: prefix("238.0.0.0/8"), Mode: mode, RP: f.rp})
			order := slices.Clone(f.Routers)
			if downstreamFirst {
				slices.Reverse(order)
			}
			for _, r := range order {
				r.Reload()
				f.Run(2 * time.Second)
			}
			f.flows(fresh, f.first)
		}
	})
}

func TestAGroupSurvivesAChangeOfModeOrRPInEitherOrder(t *testing.T) {
	eachSharedMode(t, func(t *testing.T, from string) {
		eachSharedMode(t, func(t *testing.T, to string) {
			for variant := range 4 {
				f := newFork(t).beginIn(from)
				f.first.Join(group)
				f.Run(time.Second)
				order := slices.Clone(f.Routers)
				if variant&1 != 0 {
					slices.Reverse(order)
				}
				f.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: to, RP: f.rp}}
				if variant&2 != 0 {
					f.Ranges[0].RP = f.root.On(f.source.Link).Addr
				}
				for _, r := range order {
					r.Reload()
					f.Run(4 * time.Second)
				}
				f.flows(group, f.first)
			}
		})
	})
}

func TestChangedSettingsTakeEffect(t *testing.T) {
	eachSharedMode(t, func(t *testing.T, mode string) {
		f := newFork(t).beginIn(mode)
		tune(f.left, f.first.Link, func(s *mcast.Settings) { s.Joins = []mcast.Join{{Group: group}} })
		f.left.Reload()
		f.Run(100 * time.Millisecond)
		f.flows(group, f.first)

		tune(f.left, f.lan, func(s *mcast.Settings) { s.DRPriority, s.HelloInterval = 9, time.Second })
		f.left.Reload()
		f.Run(100 * time.Millisecond)
		f.isDark(group, f.first)
		row := f.root.Report(status.Neighbors).Neighbors[0]
		if dr := f.root.Report(status.Interfaces).Interfaces[1].DR; dr != row.Address || *row.Expires > 4 {
			t.Errorf("the DR is %s, and %s expires in %v s", dr, row.Address, *row.Expires)
		}
	})
}

func TestANewDRTakesOverItsLinksMembers(t *testing.T) {
	for _, mode := range []string{"sparse", "bidir-ump"} {
		n := newTriangle(t)
		lan := n.AddLink(n.first, n.last)
		member := lan.AddHost(3)
		n.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: mode, RP: n.root.Loopback.Addr()}}
		n.story.begin(n.root.Loopback.Addr())
		member.Join(group)
		tune(n.first, lan, func(s *mcast.Settings) { s.DRPriority = 9 })
		n.Run(time.Second)
		n.first.Reload()
		n.Run(time.Second)
		stream := n.stream(n.atRP, group, time.Second, 50*time.Millisecond)
		n.wantOnce(stream, lan, n.up)
		n.wantNone(stream, n.down)
	}
}

func TestAChangedSSMMapMovesOlderHosts(t *testing.T) {
	f := newFork(t).begin()
	channel, other := ip("232.1.1.1"), f.first
	f.last.Join(channel)
	for _, sender := range []*sim.Host{f.source, other, nil} {
		f.right.Configure = func(c *mcast.Config) {
			if sender != nil {
				c.SSMMaps = []mcast.SSMMap{{Groups: prefix("232.0.0.0/8"), Sources: []netip.Addr{sender.Addr}}}
			}
		}
		f.right.Reload()
		f.Run(2 * time.Second)
		for _, h := range []*sim.Host{f.source, other} {
			if stream := f.stream(h, channel, time.Second, 50*time.Millisecond); h == sender {
				f.wantOnce(stream, f.last.Link)
			} else {
				f.wantNone(stream, f.last.Link)
			}
		}
	}
}

func TestAnOldRouterIsUpgradedAndBackByAReload(t *testing.T) {
	f := newFork(t).begin().bothJoin()
	f.root.Configure = func(c *mcast.Config) { c.OldRouter = true }
	f.root.Reload()
	f.Run(5 * time.Second)
	if state := f.left.Report(status.DF).DF[0].State; state != "shared" {
		t.Errorf("beside the old router the state is %s", state)
	}
	f.flows(group, f.first, f.last)
	f.root.Configure = nil
	f.root.Reload()
	f.Run(5 * time.Second)
	f.holds()
}

func TestCandidaciesChangeByReload(t *testing.T) {
	d := newDomain(t, 3, 2*time.Second)
	a, b, c := d.Routers[0], d.Routers[1], d.Routers[2]
	d.stand(a, 9)
	d.offer(b, "sparse", 1, "238.0.0.0/8", "239.0.0.0/8")
	d.Start()
	d.Run(30 * time.Second)
	kept := learnedBy(c)[1]

	step := func(r, bsr *sim.Router, ranges int, change func()) {
		t.Helper()
		change()
		r.Reload()
		for range 400 {
			if d.Run(10 * time.Millisecond); !slices.Contains(learnedBy(c), kept) {
				t.Fatalf("%s went missing: %v", kept, learnedBy(c))
			}
		}
		if got := c.Report(status.BSR).BSR[0].BSR; got != bsr.Loopback.Addr() || len(learnedBy(c)) != ranges {
			t.Fatalf("the BSR is %s, want %s; learned %v", got, bsr.Name, learnedBy(c))
		}
	}
	step(b, a, 1, func() { d.roles[b].CandidateRPs[0].Groups = []netip.Prefix{prefix("239.0.0.0/8")} })
	step(c, a, 2, func() { d.offer(c, "bidir", 1, "237.0.0.0/8") })
	step(b, a, 2, func() { d.stand(b, 5) })
	step(b, b, 2, func() { d.stand(b, 20) })
	step(b, a, 2, func() { d.stand(b, 1) })
	step(a, b, 2, func() { d.roles[a].CandidateBSR = nil })
}

func TestARestartedBSRHasItsRangesBeforeItIsElected(t *testing.T) {
	d := newDomain(t, 2, 0)
	bsr := d.Routers[0]
	d.stand(bsr, 9)
	d.offer(d.Routers[1], "bidir", 1, "239.0.0.0/8")
	d.Start()
	d.Run(2 * time.Minute)
	want := learnedBy(bsr)
	bsr.Crash()
	bsr.Start()
	for range 300 {
		if d.Run(time.Second); len(want) != 1 || !slices.Equal(learnedBy(bsr), want) {
			t.Fatalf("at %v it has %v, want %v", d.Now(), learnedBy(bsr), want)
		}
	}
}

func TestARestartedRouterHearsItsMembersWithinASecond(t *testing.T) {
	f := newFork(t).begin()
	groups := series("239.1.1.1", 50)
	f.last.Join(groups...)
	f.Run(time.Minute)
	f.right.Crash()
	f.right.Start()
	f.Run(time.Second)
	f.wantLimit(f.right, "memberships", len(groups), 0)
}

func TestRelearningAllowsForVersion1HostsWhileThereAreAny(t *testing.T) {
	e, err := mcast.New(mcast.Config{RIB: &fixedRIB{}})
	if err == nil {
		err = e.SetInterface(mcast.Interface{Index: 2, Addresses: []netip.Prefix{prefix("10.0.0.1/24")}, MTU: 1500, Settings: mcast.DefaultSettings()})
	}
	if err != nil {
		t.Fatal(err)
	}
	report := &wire.Report{Version: 1, Records: []wire.Record{{Type: wire.IsExclude, Group: group}}}
	e.Receive(mcast.Packet{Interface: 2, Source: ip("10.0.0.9"), Destination: group, Protocol: wire.ProtocolIGMP, TTL: 1, Payload: report.Marshal()})
	with := e.RelearningTime()
	if saved := e.RestartState().V1Groups[""]; len(saved) != 1 || e.RelearningTime() != 2*time.Second {
		t.Errorf("%v with the groups %v saved", e.RelearningTime(), saved)
	}
	e.Advance(time.Hour)
	if without := e.RelearningTime(); with != 10500*time.Millisecond || without != 2*time.Second {
		t.Errorf("%v with such a host, and %v without", with, without)
	}
	hello := &wire.Hello{HoldTime: time.Minute}
	e.Receive(mcast.Packet{Interface: 2, Source: ip("10.0.0.2"), Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: hello.Marshal()})
	if got := e.RelearningTime(); got != 2700*time.Millisecond {
		t.Errorf("%v beside a router that may take all of t_override", got)
	}
	if err := e.Reconfigure(mcast.Config{Ranges: []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: "bidr"}}}); err == nil {
		t.Error("a bad configuration was accepted")
	}
}
