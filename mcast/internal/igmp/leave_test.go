package igmp

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/wire"
)

var ann, bob = ip("10.0.0.101"), ip("10.0.0.102")

func immediateLeave(c *Config) { c.ImmediateLeave, c.PromptResponse = true, second }

// newAccessLink returns one with immediate leave that has had the time to hear everybody.
func newAccessLink(t *testing.T, tweaks ...func(*Config)) *link {
	l := newLink(t, append([]func(*Config){immediateLeave}, tweaks...)...)
	l.wait(5 * second)
	return l
}

func (l *link) says(from netip.Addr, kind wire.RecordType, sources string) {
	l.t.Helper()
	l.hear(from, allV3Routers, report(kind, theGroup, sources))
}

func (l *link) expectLeave(want string) {
	l.t.Helper()
	if got := l.Member(theGroup).Leave; got != want {
		l.t.Errorf("at %v a leave is %q, want %q", l.clock.Now(), got, want)
	}
}

// expectSlowLeave has the only tracked host leave, and nobody answer.
func (l *link) expectSlowLeave(why string) {
	l.t.Helper()
	l.expectLeave(why)
	l.says(ann, wire.ToInclude, "")
	l.wait(2*second - 1)
	l.expectForwarded("abcdef")
	l.wait(1)
	l.expectForwarded("")
}

func TestTheLastHostsLeaveEndsAGroupAtOnceAndIsStillQueried(t *testing.T) {
	l := newAccessLink(t)
	l.says(ann, wire.ToExclude, "")
	l.says(bob, wire.ToExclude, "")
	l.says(ann, wire.ToInclude, "")
	l.says(ann, wire.ToInclude, "")
	l.expectForwarded("abcdef")
	l.specific = nil
	l.says(bob, wire.ToInclude, "")
	l.expect(&l.changes, "5s 239.1.1.1 true", "5s 239.1.1.1 false")
	l.expect(&l.specific, "5s Q()")
	l.expectNothingLeft()
}

func TestEachSourceEndsWithItsLastHost(t *testing.T) {
	l := newAccessLink(t)
	l.says(ann, wire.Allow, "ab")
	l.says(bob, wire.Allow, "bc")
	l.says(ann, wire.Block, "ab")
	l.expectForwarded("bc")
	l.says(ann, wire.ToExclude, "cd")
	l.expectForwarded("abcef")
	l.says(ann, wire.Block, "be")
	l.expectForwarded("abcf")
	l.says(ann, wire.IsExclude, "") // which makes the tables forget the sources of the other host
	l.says(ann, wire.ToInclude, "f")
	l.expectForwarded("bcf")
	l.wait(100 * second)
	l.expectForwarded("bcf")
}

func TestAHostThatAnswersAboutSourcesStillWantsTheOthers(t *testing.T) {
	l := newAccessLink(t)
	l.says(ann, wire.ToExclude, "")
	l.says(ann, wire.IsInclude, "a")
	l.says(bob, wire.ToInclude, "")
	l.expectForwarded("abcdef")
}

func TestAListOfSourcesMayComeInParts(t *testing.T) {
	l := newAccessLink(t)
	l.says(ann, wire.ToExclude, "")
	l.says(ann, wire.ToInclude, "ab")
	l.says(ann, wire.ToInclude, "cd")
	l.expectForwarded("abcd")
}

func TestAnOlderHostMakesALeaveWait(t *testing.T) {
	l := newAccessLink(t)
	l.says(ann, wire.ToExclude, "")
	l.oldJoin(2)
	l.leave() // and another may have been suppressed
	l.says(ann, wire.IsExclude, "")
	l.expectSlowLeave(status.LeaveOlderHost)
}

func TestAReportWithoutAnAddressMakesALeaveWait(t *testing.T) {
	l := newAccessLink(t)
	l.says(ann, wire.ToExclude, "")
	l.says(netip.IPv4Unspecified(), wire.ToExclude, "")
	l.says(netip.IPv4Unspecified(), wire.ToInclude, "")
	l.expectForwarded("abcdef")
	l.says(ann, wire.IsExclude, "")
	l.expectSlowLeave(status.LeaveAnonymousHost)
}

func TestAnMLDHostThatIsStillCheckingItsAddressMakesALeaveWait(t *testing.T) {
	l := newAccessLink(t, func(c *Config) {
		c.Family, c.Addresses, c.Send = family.IPv6, networks("fe80::5/64"), func(netip.Addr, *wire.Query) {}
	})
	group, routers := ip("ff05::1"), ip("ff02::16")
	l.hear(ip("fe80::a"), routers, report(wire.ToExclude, group, ""))
	l.Receive(netip.IPv6Unspecified(), routers, report(wire.ToExclude, group, ""))
	if l.hear(ip("fe80::a"), routers, report(wire.ToInclude, group, "")); !l.Wants(group) {
		t.Error("the group has ended")
	}
	l.hear(ip("fe80::b"), routers, report(wire.IsExclude, group, ""))
	l.wait(5 * second)
	if l.hear(ip("fe80::b"), routers, report(wire.ToInclude, group, "")); l.Wants(group) {
		t.Error("the group has not ended, though all hosts have their addresses")
	}
}

func TestARouterAsksTwiceBeforeItTrustsItsList(t *testing.T) {
	l := newLink(t, immediateLeave)
	l.says(ann, wire.IsExclude, "")
	l.expectSlowLeave(status.LeaveLearning)
	l.wait(second)
	l.expect(&l.general, "0s", "1.2s")
	l.says(ann, wire.ToExclude, "")
	l.expectLeave(status.LeaveImmediate)

	l.Reconfigure(l.cfg)
	l.expectSlowLeave(status.LeaveLearning)
	l.expect(&l.general, "3s", "4.2s")
}

func TestARouterThatIsNotTheQuerierLeavesAtOnceToo(t *testing.T) {
	l := newAccessLink(t)
	l.queryFrom(lowest, wire.Query{Version: 3})
	l.says(ann, wire.ToExclude, "")
	l.says(ann, wire.ToInclude, "")
	l.expectForwarded("")
	l.expect(&l.specific)
}

func TestAHostThatVanishesHoldsAGroupOnlyUntilTheNextQuery(t *testing.T) {
	l := newAccessLink(t)
	l.says(bob, wire.ToExclude, "")
	l.says(ann, wire.ToExclude, "")
	l.expectSlowLeave(status.LeaveImmediate)

	l.says(bob, wire.ToExclude, "")
	for range 3 {
		l.says(ann, wire.IsExclude, "")
		l.wait(100 * second)
	}
	if hosts := l.Member(theGroup).Hosts; len(hosts) != 1 || hosts[0].Address != ann || hosts[0].Expires != 170 {
		t.Errorf("the hosts are %+v", hosts)
	}
	l.says(ann, wire.ToInclude, "")
	l.expectForwarded("")
}

func TestTrackingIsBoundedAndGivesItsRoomBack(t *testing.T) {
	many := &wire.Report{Version: 3, Records: []wire.Record{{Type: wire.Allow, Group: theGroup}}}
	for source := ip("10.9.1.1"); len(many.Records[0].Sources) <= maxHostSources; source = source.Next() {
		many.Records[0].Sources = append(many.Records[0].Sources, source)
	}
	crowd := func(l *link) {
		for i, from := 0, ip("10.0.1.0"); i < 2*maxHosts; i, from = i+1, from.Next() {
			l.says(from, wire.ToExclude, "")
		}
	}
	for name, c := range map[string]struct {
		limit, used int
		fill        func(*link)
	}{
		"hosts":   {0, 1 + maxHosts, crowd},
		"quota":   {100, 50, crowd},
		"sources": {0, 2 + maxHostSources + 1, func(l *link) { l.hear(bob, allV3Routers, many) }},
	} {
		t.Run(name, func(t *testing.T) {
			gauge := &quota.Gauge{Limit: c.limit}
			l := newAccessLink(t, func(c *Config) { c.Quota, c.Addresses = gauge, networks("10.0.0.5/16") })
			l.says(ann, wire.ToExclude, "")
			if c.fill(l); gauge.Used() != c.used || gauge.Refused() != 0 {
				t.Errorf("%d are used and %d refused, want %d and none", gauge.Used(), gauge.Refused(), c.used)
			}
			if m := l.Member(theGroup); name == "hosts" && (len(m.Hosts) != maxHostsShown || m.MoreHosts != maxHosts-maxHostsShown) {
				t.Errorf("%d hosts and %d more are shown", len(m.Hosts), m.MoreHosts)
			}
			if l.expectSlowLeave(status.LeaveTooManyHosts); gauge.Used() != 0 {
				t.Errorf("%d are still used", gauge.Used())
			}
		})
	}
}

func TestSwitchingItOffForgetsTheHosts(t *testing.T) {
	l := newAccessLink(t)
	l.says(ann, wire.ToExclude, "")
	cfg := l.cfg
	cfg.ImmediateLeave = false
	l.Reconfigure(cfg)
	if l.wait(5 * second); l.cfg.Quota.Used() != 1 {
		t.Errorf("%d records are left, want the group's", l.cfg.Quota.Used())
	}
	l.expectSlowLeave("")
}

func maxGroups(n int) func(*Config) {
	return func(c *Config) { c.MaxGroups, c.PromptResponse = n, second }
}

func channelNumber(n byte) netip.Addr { return netip.AddrFrom4([4]byte{239, 2, 0, n}) }

func (l *link) tunes(from netip.Addr, n byte, wantDrop string) {
	l.t.Helper()
	if drop := l.Receive(from, allV3Routers, report(wire.ToExclude, channelNumber(n), "")); drop != wantDrop {
		l.t.Errorf("at %v the join of channel %d gives %q, want %q", l.clock.Now(), n, drop, wantDrop)
	}
}

func (l *link) quits(from netip.Addr, n byte) {
	l.t.Helper()
	l.hear(from, allV3Routers, report(wire.ToInclude, channelNumber(n), ""))
}

func (l *link) expectTuned(numbers ...byte) {
	l.t.Helper()
	if got := l.Groups(); !slices.EqualFunc(got, numbers, func(g netip.Addr, n byte) bool { return g == channelNumber(n) }) {
		l.t.Errorf("at %v the link has %v, want the channels %v", l.clock.Now(), got, numbers)
	}
}

func (l *link) expectInvited(n byte) {
	l.t.Helper()
	if q := l.lastQuery; q.Group != channelNumber(n) || q.MaxResponse != 100*time.Millisecond {
		l.t.Errorf("at %v the last query is %+v, want a quick one for channel %d", l.clock.Now(), q, n)
	}
}

func TestMaxGroupsRefusesAndCountsAndEvictsNothing(t *testing.T) {
	l := newLink(t, maxGroups(2), func(c *Config) { c.Static = []Static{{Group: channelNumber(9)}} })
	l.tunes(ann, 9, "")
	l.tunes(ann, 1, "")
	l.tunes(ann, 2, "")
	l.tunes(bob, 3, dropMaxGroups)
	l.tunes(bob, 2, "")
	l.tunes(bob, 9, "")
	l.quits(bob, 4)
	cfg := l.cfg
	cfg.MaxGroups = 1
	l.Reconfigure(cfg)
	l.tunes(bob, 3, dropMaxGroups)
	l.tunes(ann, 1, "")
	l.expectTuned(1, 2, 9)
	if row := l.Limits()[0]; row.Name != "interfaces.eth1.igmp.max-groups" || row.Limit != 1 || *row.Used != 2 || row.Refused != 2 {
		t.Errorf("the limit is %+v with %d used", row, *row.Used)
	}
}

func TestAGroupThatTheRouterJoinsGivesUpItsPlace(t *testing.T) {
	l := newLink(t, maxGroups(1))
	l.tunes(ann, 1, "")
	l.tunes(bob, 2, dropMaxGroups)
	l.SetLocal([]Static{{Group: channelNumber(1)}})
	l.wait(changeTime)
	l.expectInvited(2)
	l.tunes(bob, 2, "")
	l.SetLocal(nil)
	if used := *l.Limits()[0].Used; used != 2 {
		t.Errorf("%d groups count once the router has left, want 2", used)
	}
}

func TestAGroupWithOlderAndNewerHostsCountsOnce(t *testing.T) {
	l := newLink(t, maxGroups(2), func(c *Config) { c.SSMSources = func(netip.Addr) []netip.Addr { return sourcesNamed("a") } })
	l.hear(ann, allV3Routers, report(wire.Allow, ssmGroup, "b"))
	l.hear(bob, ssmGroup, oldReport(2, ssmGroup))
	l.tunes(ann, 1, "")
	l.hear(ann, allV3Routers, report(wire.Block, ssmGroup, "b"))
	l.wait(3 * second)
	l.tunes(ann, 2, dropMaxGroups)
}

func TestAChannelChangeAtMaxGroupsWorksInEitherOrderAndKeepsItsPlace(t *testing.T) {
	l := newAccessLink(t, maxGroups(1))
	l.tunes(ann, 1, "")
	l.tunes(bob, 7, dropMaxGroups)
	l.quits(ann, 1)
	l.wait(second / 2)
	l.tunes(bob, 7, dropMaxGroups)
	l.tunes(ann, 2, "")

	l.tunes(ann, 3, dropMaxGroups)
	l.tunes(bob, 7, dropMaxGroups)
	l.quits(ann, 2)
	l.expectInvited(3)
	l.tunes(ann, 3, "")
	l.wait(5 * second)
	l.expectInvited(3)

	l.quits(ann, 3)
	l.wait(second)
	l.expectInvited(7)
}

func TestAnOlderHostGetsItsNewChannelOnceTheOldHasEnded(t *testing.T) {
	l := newLink(t, maxGroups(1))
	l.hear(ann, channelNumber(1), oldReport(2, channelNumber(1)))
	l.hear(ann, allRouters, &wire.Leave{Group: channelNumber(1)})
	l.Receive(ann, channelNumber(2), oldReport(2, channelNumber(2)))
	l.expectTuned(1)
	l.wait(2 * second)
	l.expectInvited(2)
}

func TestAHostThatWasRefusedIsNotCutOffOnceAnotherBringsItsGroup(t *testing.T) {
	for _, others := range []int{0, maxRefused} {
		l := newAccessLink(t, maxGroups(1))
		l.tunes(ann, 1, "")
		l.Receive(bob, allV3Routers, report(wire.ToExclude, theGroup, ""))
		for n := range others {
			l.Receive(host, allV3Routers, report(wire.ToExclude, netip.AddrFrom4([4]byte{239, 3, 0, byte(n)}), ""))
		}
		l.quits(ann, 1)
		l.wait(2 * second)
		l.says(ann, wire.ToExclude, "")
		if l.expectSlowLeave(status.LeaveRefusedHost); len(l.refused) > maxRefused {
			t.Errorf("%d refusals are kept", len(l.refused))
		}
	}
}
