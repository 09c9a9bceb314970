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

func limitOf(r *sim.Router, name string) (used int, refused uint64) {
	rows := r.Report(status.Limits).Limits
	row := rows[slices.IndexFunc(rows, func(l status.Limit) bool { return l.Name == name })]
	if row.Used != nil {
		used = *row.Used
	}
	return used, row.Refused
}

func (s *story) wantLimit(r *sim.Router, name string, used int, refused uint64) {
	s.t.Helper()
	if gotUsed, gotRefused := limitOf(r, name); gotUsed != used || gotRefused != refused {
		s.t.Fatalf("%s has %d %s and refused %d, want %d and %d", r.Name, gotUsed, name, gotRefused, used, refused)
	}
}

func (s *story) wantDropped(r *sim.Router, protocol, reason string, want uint64) {
	s.t.Helper()
	if got := dropped(r, protocol, reason); got != want {
		s.t.Fatalf("%s counted %d %s drops as %s, want %d", r.Name, got, protocol, reason, want)
	}
}

func limited(r *sim.Router, l mcast.Limits) { r.Configure = func(c *mcast.Config) { c.Limits = l } }

// series lists addresses from one on.
func series(first string, count int) []netip.Addr {
	all := []netip.Addr{ip(first)}
	for len(all) < count {
		all = append(all, all[len(all)-1].Next())
	}
	return all
}

func (s *story) inject(l *sim.Link, from netip.Addr, m wire.Message) {
	p := mcast.Packet{Source: from, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: m.Marshal()}
	if _, ok := m.(*wire.Report); ok {
		p.Destination, p.Protocol = ip("224.0.0.22"), wire.ProtocolIGMP
	}
	l.Inject(p)
	s.Run(10 * time.Millisecond)
}

func eachSharedMode(t *testing.T, test func(*testing.T, string)) {
	for _, mode := range []string{"bidir", "bidir-ump", "sparse"} {
		t.Run(mode, func(t *testing.T) { test(t, mode) })
	}
}

func (f *fork) beginIn(mode string) *fork {
	f.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: mode, RP: f.root.Loopback.Addr()}}
	return f.begin()
}

// flows requires that a second of the source's stream reaches some hosts once.
func (f *fork) flows(to netip.Addr, hosts ...*sim.Host) {
	f.t.Helper()
	stream := f.stream(f.source, to, time.Second, 50*time.Millisecond)
	for _, h := range hosts {
		f.wantOnce(stream, h.Link)
	}
}

func (f *fork) isDark(to netip.Addr, h *sim.Host) {
	f.t.Helper()
	f.wantNone(f.stream(f.source, to, time.Second, 50*time.Millisecond), h.Link)
}

func TestJoinsPastTheGroupLimitAreRefusedUntilThereIsRoom(t *testing.T) {
	eachSharedMode(t, func(t *testing.T, mode string) {
		f := newFork(t)
		limited(f.root, mcast.Limits{Groups: 3})
		f.beginIn(mode)
		groups := series("239.1.1.1", 5)
		f.first.Join(groups...)
		f.Run(time.Second)
		f.wantLimit(f.root, "groups", 3, 2)
		f.wantDropped(f.root, "pim", "group-limit", 2)
		f.isDark(groups[4], f.first)

		// A group that is held takes further members, and outlives its hold time.
		f.last.Join(groups[0])
		f.Run(10 * time.Minute)
		f.flows(groups[0], f.first, f.last)

		f.first.Leave(groups[1:4]...)
		f.Run(70 * time.Second)
		f.flows(groups[4], f.first)
	})
}

func TestAMemberPastTheGroupLimitIsServedAtItsNextReportOnceThereIsRoom(t *testing.T) {
	eachSharedMode(t, func(t *testing.T, mode string) {
		f := newFork(t)
		limited(f.left, mcast.Limits{Groups: 1})
		f.beginIn(mode)
		f.first.Join(group, group.Next())
		f.Run(time.Second)
		f.wantDropped(f.left, "igmp", "group-limit", 1)
		f.flows(group, f.first)
		f.isDark(group.Next(), f.first)

		f.first.Leave(group)
		f.Run(8 * time.Minute) // in sparse mode the source's state holds the group a while
		f.flows(group.Next(), f.first)
	})
}

func TestAStaticJoinIsNeverRefused(t *testing.T) {
	eachSharedMode(t, func(t *testing.T, mode string) {
		f := newFork(t)
		limited(f.left, mcast.Limits{Groups: 1})
		f.left.Settings = func(p *sim.Port, s *mcast.Settings) {
			if p.Link == f.first.Link {
				s.Joins = []mcast.Join{{Group: group}, {Group: group.Next()}}
			}
		}
		f.beginIn(mode).flows(group.Next(), f.first)
		f.wantLimit(f.left, "groups", 2, 0)
	})
}

func TestMembershipsCountGroupsAndSourcesAndReturnToZero(t *testing.T) {
	f := newFork(t)
	limited(f.left, mcast.Limits{Memberships: 5})
	f.begin().first.Join(group)
	report := func(group string, sources int) {
		record := wire.Record{Type: wire.Allow, Group: ip(group), Sources: series("10.9.0.1", sources)}
		f.inject(f.first.Link, f.first.Addr, &wire.Report{Version: 3, Records: []wire.Record{record}})
	}
	report("232.1.1.1", 10)
	f.wantLimit(f.left, "memberships", 5, 7)
	f.wantLimit(f.left, "sources", 3, 0)
	report("232.1.1.2", 1)
	f.wantDropped(f.left, "igmp", "membership-limit", 2)
	f.flows(group, f.first)

	f.first.Leave(group)
	f.Run(10 * time.Minute)
	f.wantLimit(f.left, "memberships", 0, 8)
	f.wantLimit(f.left, "sources", 0, 0)
	f.wantLimit(f.left, "groups", 0, 0)
}

func TestOneMembershipHoldsABoundedNumberOfSources(t *testing.T) {
	f := newFork(t).begin()
	record := wire.Record{Type: wire.Allow, Group: group, Sources: series("10.9.0.1", 2005)}
	f.inject(f.first.Link, f.first.Addr, &wire.Report{Version: 3, Records: []wire.Record{record}})
	f.wantLimit(f.left, "memberships", 2001, 5)
}

func TestSourcesPastTheLimit(t *testing.T) {
	full := func(t *testing.T, at func(*triangle) *sim.Router) (*triangle, *sim.Stream) {
		n := newTriangle(t)
		second := n.source.Link.AddHost(3)
		limited(at(n), mcast.Limits{Sources: 1})
		n.begin().joined()
		n.stream(n.source, group, time.Second, 50*time.Millisecond)
		established := n.source.Stream(group, 20, 50*time.Millisecond)
		late := n.stream(second, group, time.Second, 50*time.Millisecond)
		n.wantOnce(established, n.member.Link)
		if used, refused := limitOf(at(n), "sources"); used != 1 || refused == 0 {
			t.Fatalf("%d sources, and %d refused", used, refused)
		}
		return n, late
	}
	t.Run("are dropped at the first hop", func(t *testing.T) {
		n, late := full(t, func(n *triangle) *sim.Router { return n.first })
		n.wantNone(late, n.member.Link)
		n.wantDropped(n.first, "data", "source-limit", 20)
	})
	t.Run("get a Register-Stop at the RP", func(t *testing.T) {
		n, late := full(t, func(n *triangle) *sim.Router { return n.root })
		n.wantNone(late, n.member.Link)
		n.wantDropped(n.root, "pim", "source-limit", 1)
	})
	t.Run("stay on the shared tree at the last hop", func(t *testing.T) {
		n, late := full(t, func(n *triangle) *sim.Router { return n.last })
		n.wantOnce(late, n.member.Link, n.down)
		n.wantDropped(n.last, "data", "source-limit", 0)
	})
	t.Run("are dropped at a border", func(t *testing.T) {
		f := newFork(t)
		second := f.first.Link.AddHost(3)
		f.root.Configure = func(c *mcast.Config) { c.OldRouter = true }
		limited(f.left, mcast.Limits{Sources: 1})
		f.begin().source.Join(group)
		f.wantOnce(f.stream(f.first, group, time.Second, 50*time.Millisecond), f.source.Link)
		f.wantNone(f.stream(second, group, time.Second, 50*time.Millisecond), f.source.Link)
		f.wantDropped(f.left, "data", "source-limit", 20)
	})
}

func TestEveryKindOfEntryThatNamesASourceIsHeldToTheLimit(t *testing.T) {
	for _, mode := range []string{"sparse", "bidir", "bidir-ump"} {
		for name, forge := range map[string]func(f *fork, source netip.Addr) wire.Message{
			"join": func(f *fork, source netip.Addr) wire.Message {
				m := f.join(time.Minute)
				m.Groups[0].Joins = []wire.Source{{Addr: source, Sparse: true}}
				return m
			},
			"rpt prune": func(f *fork, source netip.Addr) wire.Message {
				m := f.join(time.Minute)
				m.Groups[0].Joins, m.Groups[0].Prunes = nil, []wire.Source{{Addr: source, Sparse: true, RPT: true}}
				return m
			},
			"assert": func(_ *fork, source netip.Addr) wire.Message { return &wire.Assert{Group: group, Source: source} },
		} {
			t.Run(mode+" "+name, func(t *testing.T) {
				f := newFork(t)
				for _, r := range f.Routers {
					limited(r, mcast.Limits{Sources: 4})
				}
				f.beginIn(mode).first.Join(group)
				stranger := ip("10.0.1.99")
				f.say(stranger, &wire.Hello{HoldTime: time.Minute})
				f.say(stranger, f.join(time.Minute))
				for _, source := range series("10.9.0.1", 10) {
					f.say(stranger, forge(f, source))
				}
				for _, r := range f.Routers {
					if used, _ := limitOf(r, "sources"); used > 4 {
						t.Errorf("%s holds %d sources", r.Name, used)
					}
				}
				if _, refused := limitOf(f.root, "sources"); refused != 6 && (mode == "sparse" || name != "rpt prune") {
					t.Errorf("%d were refused, want 6", refused)
				}
				f.Run(5 * time.Minute)
				if used, _ := limitOf(f.root, "sources"); used != 0 {
					t.Errorf("%d sources are left", used)
				}
			})
		}
	}
}

func TestNeighboursPastTheLimitAreRefusedAndTheOthersStay(t *testing.T) {
	f := newFork(t)
	limited(f.root, mcast.Limits{Neighbors: 4})
	f.begin().bothJoin()
	for _, forged := range series("10.0.1.100", 10) {
		f.say(forged, &wire.Hello{HoldTime: wire.Forever, Bidir: true, DRPriority: new(uint32(0))})
	}
	f.wantLimit(f.root, "neighbors", 4, 8)
	f.wantDropped(f.root, "pim", "neighbor-limit", 8)
	f.Run(10 * time.Minute)
	f.holds()
}

func TestRPsPastTheLimitDisplaceNoneThatIsKnown(t *testing.T) {
	d := newDomain(t, 3, 2*time.Second)
	bsr, last := d.Routers[0], d.Routers[2]
	d.stand(bsr, 1)
	d.offer(d.Routers[1], "sparse", 9, "239.0.0.0/8")
	limited(last, mcast.Limits{RPs: 1})
	d.Start()
	d.Run(30 * time.Second)
	known := learnedBy(last)
	d.offer(bsr, "sparse", 1, "238.0.0.0/8", "239.0.0.0/8")
	bsr.Reload()
	d.Run(30 * time.Second)
	if got := learnedBy(last); len(known) != 1 || !slices.Equal(got, known) || len(learnedBy(bsr)) != 2 || dropped(last, "pim", "rp-limit") == 0 {
		t.Errorf("had %v, and now has %v of %v", known, got, learnedBy(bsr))
	}
}

func TestASenderPastItsRateLosesOnlyItsOwnExcess(t *testing.T) {
	f := newFork(t)
	limited(f.root, mcast.Limits{ControlRate: 10})
	f.begin()
	flooder := f.left.On(f.lan).Addr
	flood := func(d time.Duration) {
		for end := f.Now() + d; f.Now() < end; {
			f.say(flooder, f.join(time.Minute)) // a hundred a second
		}
	}
	flood(20 * time.Second)
	f.wantLimit(f.root, "control-rate", 0, 2000-100-200+1)
	f.last.Join(group.Next())
	flood(3 * time.Minute)
	f.flows(group.Next(), f.last)
	if rows := f.root.Report(status.Neighbors).Neighbors; len(rows) != 2 || rows[0].Uptime < 200 {
		t.Errorf("neighbours: %v", rows)
	}
}

// Each entry for a shared tree costs a look at all the group's sources.
func TestRepeatedEntriesOfOneMessageCountOnceAndTheJoinWins(t *testing.T) {
	f := newFork(t).beginIn("sparse")
	m := f.join(time.Hour)
	m.Groups[0].Prunes = m.Groups[0].Joins
	m.Groups = slices.Repeat(m.Groups, 30)
	m.Groups[29].Joins = nil
	f.say(f.left.On(f.lan).Addr, m)
	f.Run(10 * time.Second)
	f.wantOnce(f.stream(f.source, group, time.Second, 50*time.Millisecond), f.lan)
}
