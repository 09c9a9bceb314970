package mcast_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Figures and sections are those of RFC 3973.

func TestDenseFloodsToRoutersAndMembersByTheReversePathAlone(t *testing.T) {
	f := newFlooder(t).flooding()
	f.forwards(1, 2)
	f.forwards(3)
	f.wanted(true)
	f.says(0)
	f.forwards(1, 2, 3)

	other := ethernet(3)
	other.Settings.Joins = []mcast.Join{{Group: group, Source: loneRP}}
	f.set(other)
	f.says(0)
	f.forwards(1, 2)
	f.SetRoute(f.source, mcast.Route{})
	f.says(0)
	f.forwards(1)
}

func TestDenseStateLastsWhileATimerRuns(t *testing.T) {
	f := newFlooder(t).flooding()
	for range 10 {
		f.says(200 * time.Second)
		f.forwards(1, 2)
		f.data(1)
	}
	f.says(263 * time.Second)
	if f.table.Len() != 1 || f.rib.watches != 0 || slices.ContainsFunc(f.Report(status.Limits).Limits[:2], func(l status.Limit) bool { return *l.Used != 0 }) {
		t.Errorf("%d entries, %d watches and %v are left", f.table.Len(), f.rib.watches, f.Report(status.Limits).Limits)
	}
}

func TestDenseFigure1(t *testing.T) {
	for name, story := range map[string]func(*flooder){
		"data is pruned again only when the limit timer has run out": func(f *flooder) {
			f.flooding().hear(child, f.request(ourselves, false, wire.Forever))
			f.said(212 * time.Second)
			f.data(1)
			f.says(2 * time.Second)
			f.data(1)
			f.says(0, "prune 10.0.1.1 210")
		},
		"a Graft is repeated until the right router acknowledges it": func(f *flooder) {
			f.pruned().wanted(true)
			f.says(3*time.Second, "graft 10.0.1.1", "graft 10.0.1.1")
			f.hearGraft(sibling, true)
			f.says(3*time.Second, "graft 10.0.1.1")
			f.hearGraft(feeder, true)
			f.says(time.Minute)
		},
		"a Graft that nobody answers is given up": func(f *flooder) {
			f.pruned().wanted(true)
			if grafts := len(f.said(time.Hour)); grafts != 71 {
				f.t.Errorf("%d Grafts", grafts)
			}
		},
		"a Graft that is no longer needed becomes a Prune": func(f *flooder) {
			f.pruned().wanted(true)
			f.says(0, "graft 10.0.1.1")
			f.wanted(false)
			f.says(time.Minute, "prune 10.0.1.1 210")
		},
		"a sibling's Prune is overridden": func(f *flooder) {
			f.flooding().hearPrune(sibling, feeder)
			f.says(2500*time.Millisecond, "join 10.0.1.1")
		},
		"even one that overtakes the first packet": func(f *flooder) {
			f.hearPrune(sibling, feeder)
			f.says(2500*time.Millisecond, "join 10.0.1.1")
		},
		"a join on the loopback draws the source to the router": func(f *flooder) {
			lo := mcast.Interface{Index: 9, Loopback: true, MTU: 1500, Settings: mcast.DefaultSettings()}
			lo.Settings.Joins = []mcast.Join{{Group: group}}
			f.pruned().set(lo)
			f.says(0, "graft 10.0.1.1")
			f.forwards(1)
			f.RemoveInterface(lo.Index)
			f.says(0, "prune 10.0.1.1 210")
		},
		"a Prune on a LAN outlasts the wait for a Join": func(f *flooder) {
			f.config.Dense.PruneHoldTime = 2 * time.Second
			f.reload()
			f.flooding().hearPrune(child, ourselves)
			f.says(3*time.Second, "prune 10.0.1.1 6", "prune 10.0.2.2 100")
		},
		"no Join follows another's": func(f *flooder) {
			f.flooding().hearPrune(sibling, feeder)
			f.hearJoin(sibling, feeder)
			f.says(time.Minute)
		},
		"a router that is pruned overrides nothing": func(f *flooder) {
			f.pruned().hearPrune(sibling, feeder)
			f.says(time.Minute)
		},
		"a new next hop gets a Graft": func(f *flooder) {
			f.flooding().SetRoute(f.source, via(2))
			f.says(0, "graft 10.0.2.1")
			f.forwards(2, 1)
		},
		"a new winner gets a Prune at its first packet": func(f *flooder) {
			f.pruned().hearAssert(sibling, nearer)
			f.says(time.Second)
			f.data(1)
			f.says(0, "prune 10.0.1.3 210")
		},
		"a source that becomes connected needs no Graft": func(f *flooder) {
			f.pruned().wanted(true)
			f.says(0, "graft 10.0.1.1")
			f.SetRoute(f.source, mcast.Route{Paths: []mcast.Path{{Interface: 1}}})
			f.says(30 * time.Second)
		},
		"State Refresh shows that a Prune was not overridden": func(f *flooder) {
			f.flooding().hearRefresh(feeder, true)
			f.says(2500*time.Millisecond, "refresh 2 ttl=4 pruned=false", "join 10.0.1.1")
		},
		"State Refresh stands in for a Graft-Ack": func(f *flooder) {
			f.pruned().wanted(true)
			f.says(0, "graft 10.0.1.1")
			f.hearRefresh(feeder, false)
			f.says(30*time.Second, "refresh 2 ttl=4 pruned=true")
		},
		"State Refresh shows that a Prune was lost": func(f *flooder) {
			f.flooding().hear(child, f.request(ourselves, false, wire.Forever))
			f.said(220 * time.Second)
			f.hearRefresh(feeder, false)
			f.says(0, "refresh 2 ttl=4 pruned=true", "prune 10.0.1.1 210")
		},
	} {
		t.Run(name, func(t *testing.T) { story(newFlooder(t)) })
	}
}

func TestDenseFigure2(t *testing.T) {
	for name, story := range map[string]func(*flooder){
		"a Prune waits for a Join": func(f *flooder) {
			f.flooding().hearPrune(child, ourselves)
			f.says(2900 * time.Millisecond)
			f.forwards(1, 2)
			f.hearJoin(otherChild, ourselves)
			f.says(time.Minute)
			f.forwards(1, 2)
		},
		"a lone neighbour's Prune holds at once, with no echo": func(f *flooder) {
			f.flooding().hear(otherChild, &wire.Hello{})
			f.hearPrune(child, ourselves)
			f.says(0, "prune 10.0.1.1 210")
		},
		"a Prune for another router changes nothing": func(f *flooder) {
			f.flooding().hearPrune(child, otherChild)
			f.says(time.Minute)
			f.forwards(1, 2)
		},
		"a Prune runs out": func(f *flooder) {
			f.pruned().says(96 * time.Second)
			f.says(time.Second, "graft 10.0.1.1")
			f.forwards(1, 2)
		},
		"a longer Prune lengthens it, and a shorter one does not shorten it": func(f *flooder) {
			f.pruned().hear(child, f.request(ourselves, false, 150*time.Second))
			f.hear(otherChild, f.request(ourselves, false, time.Second))
			f.says(149 * time.Second)
			f.says(time.Second, "graft 10.0.1.1")
		},
		"a Graft is acknowledged and passed on": func(f *flooder) {
			f.pruned().hearGraft(child, false)
			f.says(0, "graft 10.0.1.1", "graft-ack 10.0.2.1")
			f.forwards(1, 2)
		},
		"a Graft for a forgotten source is passed on too": func(f *flooder) {
			f.hearGraft(child, false)
			f.says(0, "graft 10.0.1.1", "graft-ack 10.0.2.1")
		},
		"a member outweighs a Prune": func(f *flooder) {
			i := ethernet(2)
			i.Settings.Joins = []mcast.Join{{Group: group}}
			f.pruned().set(i)
			f.says(0, "graft 10.0.1.1")
			f.forwards(1, 2)
		},
		"a link forgets its Prune while it is upstream": func(f *flooder) {
			f.pruned().SetRoute(f.source, via(2))
			f.SetRoute(f.source, via(1))
			f.said(0)
			f.forwards(1, 2)
		},
		"a router that restarts is flooded again": func(f *flooder) {
			f.pruned().greet(child, 2)
			f.says(0, "graft 10.0.1.1")
			f.forwards(1, 2)
		},
		"and is pruned again": func(f *flooder) {
			f.pruned().greet(feeder, 2)
			f.says(0)
			f.data(1)
			f.says(0, "prune 10.0.1.1 210")
		},
	} {
		t.Run(name, func(t *testing.T) { story(newFlooder(t)) })
	}
}

func TestDenseFigure3(t *testing.T) {
	f := newFlooder(t)
	f.source, f.rib.route = ip("10.0.3.9"), mcast.Route{Paths: []mcast.Path{{Interface: 3}}, Bits: 24}
	f.data(3)
	f.says(59*time.Second, "data [1 2]")
	var flags []bool
	for _, u := range f.utterances(time.Hour, "state-refresh") {
		m := *u.message.(*wire.StateRefresh)
		want := wire.StateRefresh{
			Group: group, Source: f.source, Originator: ip("10.0.3.2"), MaskLength: 24, TTL: 9,
			PruneNow: m.PruneNow, AssertOverride: true, Interval: time.Minute,
		}
		if m != want || u.TTL != 1 {
			t.Errorf("got %+v, want %+v", m, want)
		}
		if u.Interface == 1 {
			flags = append(flags, m.PruneNow)
		}
	}
	if want := []bool{false, false, true, false}; !slices.Equal(flags, want) {
		t.Errorf("a source that fell silent had refreshes with the N bits %v, want %v", flags, want)
	}

	f.Upcall(fib.Upcall{Interface: 3, Source: f.source, Group: group})
	f.SetRoute(f.source, via(1))
	if got := f.utterances(time.Hour, "state-refresh"); len(got) > 0 {
		t.Errorf("%d refreshes for a source that is no longer connected", len(got))
	}
}

func TestDenseFigure4(t *testing.T) {
	losing := func(f *flooder) *flooder {
		f.flooding().hearAssert(child, nearer)
		f.says(0, "prune 10.0.1.1 210", "prune 10.0.2.1 180")
		f.forwards(1)
		return f
	}
	for name, story := range map[string]func(*flooder){
		"data from below sets off an Assert, once a second": func(f *flooder) {
			f.flooding().data(2)
			f.data(2)
			f.says(time.Second, "assert 2")
			f.data(2)
			f.says(0, "assert 2")
		},
		"an inferior Assert is answered": func(f *flooder) {
			f.flooding().hearAssert(child, further)
			f.says(0, "assert 2")
			f.forwards(1, 2)
		},
		"the higher address wins a tie": func(f *flooder) {
			f.flooding().hearAssert(child, wire.Metric{Preference: 1})
			f.says(0, "assert 2")
			f.hearAssert(otherChild, wire.Metric{Preference: 1})
			f.says(0, "prune 10.0.1.1 210", "prune 10.0.2.3 180")
		},
		"a loser keeps quiet until its timer runs out": func(f *flooder) {
			losing(f).data(2)
			f.hearAssert(otherChild, further)
			f.says(179 * time.Second)
			f.says(time.Second, "graft 10.0.1.1")
			f.forwards(1, 2)
		},
		"a loser prunes a new winner": func(f *flooder) {
			losing(f).hearAssert(otherChild, nearer)
			f.says(0, "prune 10.0.2.3 180")
		},
		"a loser takes over from a winner that falls behind": func(f *flooder) {
			losing(f).hearAssert(child, further)
			f.says(0, "assert 2", "graft 10.0.1.1")
		},
		"or that goes away": func(f *flooder) {
			losing(f).hear(child, &wire.Hello{})
			f.says(0, "graft 10.0.1.1")
		},
		"or that turns round": func(f *flooder) {
			losing(f).hearGraft(child, false)
			f.says(0, "graft 10.0.1.1", "graft-ack 10.0.2.1")
		},
		"a loser answers a Graft with an Assert": func(f *flooder) {
			losing(f).hearGraft(otherChild, false)
			f.says(0, "assert 2", "graft-ack 10.0.2.3")
			f.forwards(1)
		},
		"a winner whose route turns to the link cancels": func(f *flooder) {
			f.flooding().data(2)
			f.SetRoute(f.source, via(2))
			f.says(0, "assert 2", "cancel 2", "graft 10.0.2.1")
		},
		"and so does one that only sent State Refresh": func(f *flooder) {
			f.flooding().hearRefresh(feeder, false)
			f.SetRoute(f.source, mcast.Route{})
			f.says(0, "refresh 2 ttl=4 pruned=false", "cancel 2")
		},
		"a router below follows the winner until it cancels": func(f *flooder) {
			f.flooding().hearAssert(sibling, further)
			f.says(0, "graft 10.0.1.3")
			f.hear(sibling, &wire.Assert{Group: group, Source: f.source, RPT: true, Metric: wire.Metric{Preference: 1<<31 - 1, Metric: 1<<32 - 1}})
			f.says(0, "graft 10.0.1.1")
		},
		"State Refresh is an Assert that holds for three intervals": func(f *flooder) {
			f.flooding().hearRefresh(child, false)
			f.says(59*time.Second, "prune 10.0.1.1 210", "prune 10.0.2.1 60")
			f.says(time.Second, "graft 10.0.1.1")
		},
		"a loser prunes again if its Prune has not held": func(f *flooder) {
			losing(f)
			for range 3 {
				f.hearRefresh(child, false)
				f.says(59 * time.Second)
			}
			f.hearRefresh(child, false)
			f.says(3 * time.Second)
			f.hearRefresh(child, false)
			f.says(0, "prune 10.0.2.1 60")
		},
	} {
		t.Run(name, func(t *testing.T) { story(newFlooder(t)) })
	}
}

func TestStateRefreshIsPassedOnAndRenewsPrunes(t *testing.T) {
	f := newFlooder(t).pruned()
	for range 10 {
		f.hearRefresh(feeder, true)
		f.hearRefresh(feeder, true)
		f.says(50*time.Second, "refresh 2 ttl=4 pruned=true")
	}
	f.wantDropped("refresh-rate", 10)
	f.hear(sibling, &wire.StateRefresh{Group: group, Source: f.source, Metric: further, TTL: 5, Interval: time.Minute})
	f.hear(feeder, &wire.StateRefresh{Group: group, Source: f.source, Pruned: true, Interval: time.Minute})
	f.says(time.Second) // one is not from RPF', and the other is out of TTL

	f.hear(child, &wire.Hello{HoldTime: wire.Forever, GenerationID: new(uint32(1))}) // no longer capable
	f.hearRefresh(feeder, true)
	f.says(49*time.Second, "refresh 2 ttl=4 pruned=true", "graft 10.0.1.1")
}

func TestOnlyARouterThatRefreshesAnnouncesIt(t *testing.T) {
	f := newFlooder(t)
	announced := func() *time.Duration { return f.utterances(time.Minute, "hello")[0].message.(*wire.Hello).StateRefresh }
	if got := announced(); got == nil || *got != time.Minute {
		t.Errorf("announces %v", got)
	}
	f.config.Dense.NoStateRefresh = true
	f.reload()
	if f.hearRefresh(feeder, false); announced() != nil || len(f.Report(status.Routes).Routes) != 1 {
		t.Error("State Refresh is still on")
	}
	f.config = mcast.Config{}
	if f.reload(); announced() != nil {
		t.Error("a router without dense ranges announces State Refresh")
	}
}

func TestNothingDenseCrossesABoundary(t *testing.T) {
	f, i := newFlooder(t).flooding(), ethernet(2)
	i.Settings.Boundaries = []netip.Prefix{prefix("239.0.0.0/8")}
	f.set(i)
	f.says(0, "prune 10.0.1.1 210")
	f.hearGraft(child, false)
	f.hearAssert(child, further)
	f.hearRefresh(child, false)
	f.hearRefresh(feeder, true)
	f.says(time.Second)
	f.wantDropped("boundary", 3)
}

func TestDenseRefusesWhatIsOutOfPlace(t *testing.T) {
	f := newFlooder(t).pruned()
	f.hearGraft(ip("10.0.2.99"), false)
	f.wantDropped("not-a-neighbor", 1)
	f.hear(child, &wire.Graft{Body: *f.request(otherChild, true, 0)})
	f.wantDropped("wrong-upstream", 1)
	f.hear(child, joinPrune(ourselves, []wire.Source{sharedEntry}, nil))
	f.wantDropped("shared-tree-in-dense-range", 1)
	f.hear(child, &wire.Assert{Group: group})
	f.wantDropped("bad-source", 1)
	f.says(time.Second)
	f.forwards(1)
}

func TestDenseKeepsToTheLimitOnSources(t *testing.T) {
	f := newFlooder(t)
	f.config.Limits.Sources = 1
	f.reload()
	first := f.flooding().source
	f.source = first.Next()
	f.data(1)
	f.hearPrune(child, ourselves)
	f.hearGraft(child, false)
	f.hearAssert(child, further)
	f.hearRefresh(feeder, false)
	f.says(time.Minute)
	f.wantDropped("source-limit", 4)
	f.source = first
	f.forwards(1, 2)
}

func TestAGroupThatLeavesDenseModeLeavesNothingBehind(t *testing.T) {
	f := newFlooder(t).pruned()
	f.config.Ranges = nil
	f.reload()
	if f.says(time.Hour); f.table.Len() != 0 || f.rib.watches != 0 {
		t.Errorf("%d entries and %d watches are left", f.table.Len(), f.rib.watches)
	}
}

// Whatever a router on the LAN says, delivery is exact again once it has gone and its word has expired.
func FuzzDenseNeighbor(f *testing.F) {
	source, root := ip("10.0.2.2"), ip("10.0.1.1")
	set := wire.GroupSet{Group: netip.PrefixFrom(group, 32), Joins: []wire.Source{{Addr: source}}, Prunes: []wire.Source{{Addr: source.Next()}}}
	body := wire.JoinPrune{Upstream: root, HoldTime: wire.Forever, Groups: []wire.GroupSet{set}}
	for _, m := range []wire.Message{
		&body, &wire.Graft{Body: body}, &wire.Graft{Ack: true, Body: body}, &wire.Assert{Group: group, Source: source},
		&wire.StateRefresh{Group: group, Source: source, Pruned: true, TTL: 3},
	} {
		f.Add(m.Marshal())
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		s, stranger := newFork(t), ip("10.0.1.99")
		s.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: "dense"}}
		s.begin().last.Join(group)
		s.stream(s.source, group, 5*time.Second, time.Second)
		s.say(stranger, &wire.Hello{HoldTime: time.Minute})
		s.lan.Inject(mcast.Packet{Source: stranger, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, Payload: withChecksum(slices.Clone(payload))})
		s.Run(time.Second)
		s.say(stranger, &wire.Hello{})
		s.Run(10 * time.Second)
		s.wantOnce(s.stream(s.source, group, 5*time.Second, time.Second), s.last.Link)
	})
}
