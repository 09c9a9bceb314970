package igmp

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast/wire"
)

// mapping makes theGroup source-specific, with the sources a and b.
func mapping(c *Config) {
	c.SSM = func(netip.Addr) bool { return true }
	c.SSMSources = func(group netip.Addr) []netip.Addr {
		if group == theGroup {
			return sourcesNamed("ba")
		}
		return nil
	}
}

func (l *link) expectFilter(wantAny bool, want string) {
	l.t.Helper()
	if anySource, sources := l.Filter(theGroup); anySource != wantAny || letters(sources...) != want {
		l.t.Errorf("at %v the filter is %v %q, want %v %q", l.clock.Now(), anySource, letters(sources...), wantAny, want)
	}
}

func TestAnOlderHostGetsTheMappedSourcesUntilItFallsSilent(t *testing.T) {
	for v := 1; v <= 2; v++ {
		l := newLink(t, mapping)
		l.oldJoin(v)
		l.expectForwarded("ab")
		l.expectFilter(false, "ab")
		if m := l.Members(); len(m) != 1 || m[0].Filter != "include" || m[0].Version != v || *m[0].Expires != 270 {
			t.Errorf("members: %+v", m)
		}
		l.wait(300 * second)
		l.expect(&l.changes, "0s 239.1.1.1 true", "4m30s 239.1.1.1 false")
		l.expectNothingLeft()
	}
}

func TestALeaveOfAMappedGroupIsFollowedByQueriesWithoutSources(t *testing.T) {
	for v := 2; v <= 3; v++ {
		l := newLink(t, mapping, version(v))
		l.oldJoin(2)
		l.leave()
		l.oldJoin(2) // another host answers
		l.wait(10 * second)
		l.expectForwarded("ab")

		l.specific = nil
		l.leave()
		l.wait(10 * second)
		l.expect(&l.specific, "10s Q()", "11s Q()")
		l.expect(&l.changes, "0s 239.1.1.1 true", "12s 239.1.1.1 false")
		l.expectNothingLeft()
	}
}

func TestALeaveDoesNotCutOffAMappedVersion1Host(t *testing.T) {
	l := newLink(t, mapping)
	l.oldJoin(1)
	l.leave()
	l.wait(10 * second)
	l.expect(&l.specific)
	l.expectForwarded("ab")
}

func TestMappedAndVersion3HostsLeaveEachOtherAlone(t *testing.T) {
	l := newLink(t, mapping)
	l.oldJoin(2)
	l.record(wire.Allow, "acd")
	l.expectFilter(false, "abcd")

	l.record(wire.Block, "ad") // which compatibility mode would ignore
	l.wait(3 * second)
	l.expectFilter(false, "abc")

	l.record(wire.Allow, "b")
	l.leave()
	l.wait(3 * second)
	l.expectFilter(false, "bc")
	l.expect(&l.changes, "0s 239.1.1.1 true", "0s 239.1.1.1 true", "2s 239.1.1.1 true", "5s 239.1.1.1 true")
}

func TestAMappingThatAddsNoSourceChangesNothing(t *testing.T) {
	l := newLink(t, mapping)
	l.record(wire.Allow, "ab")
	l.oldJoin(2)
	l.leave()
	l.wait(3 * second)
	l.expect(&l.changes, "0s 239.1.1.1 true")
}

func TestOnlyAnOverheardGroupQueryEndsAMappedMembership(t *testing.T) {
	l := newLink(t, mapping)
	l.queryFrom(lowest, wire.Query{Version: 3})
	l.oldJoin(2)
	l.queryFrom(lowest, wire.Query{Version: 3, Group: theGroup, Sources: sourcesNamed("ab"), MaxResponse: second})
	l.wait(3 * second)
	l.expectForwarded("ab")
	l.queryFrom(lowest, wire.Query{Version: 3, Group: theGroup, MaxResponse: second})
	l.wait(3 * second)
	l.expectForwarded("")
}

func TestMappingServesOnlyOlderHostsOfMappedGroups(t *testing.T) {
	l := newLink(t, mapping)
	for _, m := range []*wire.Report{oldReport(2, ssmGroup), report(wire.ToExclude, theGroup, "")} {
		if drop := l.Receive(host, allV3Routers, m); drop != dropSSM {
			t.Errorf("%+v: got %q", m, drop)
		}
	}
	l.leave()
	l.expect(&l.changes)
	l.expectNothingLeft()
}

func TestStopForgetsMappedGroups(t *testing.T) {
	l := newLink(t, mapping)
	l.oldJoin(2)
	l.hear(host, allV3Routers, report(wire.Allow, ssmGroup, "c"))
	if got := l.Groups(); !slices.Equal(got, []netip.Addr{ssmGroup, theGroup}) {
		t.Errorf("groups: %v", got)
	}
	l.leave()
	l.changes = nil
	l.Stop()
	l.expect(&l.changes, "0s 232.1.1.1 false", "0s 239.1.1.1 false")
	if l.clock.Len() != 0 {
		t.Errorf("%d timers still run", l.clock.Len())
	}
}

func TestTheFilterListsOnlyTheExceptions(t *testing.T) {
	l := newLink(t, func(c *Config) { c.Static = []Static{{theGroup, sourcesNamed("c")[0]}} })
	l.expectFilter(false, "c")
	l.record(wire.IsExclude, "abc")
	l.record(wire.Allow, "ad")
	l.expectFilter(true, "b")
}
