package igmp

import (
	"testing"

	"github.com/phloem-router/phloem/mcast/wire"
)

func TestAVersion2HostJoinsAndLeaves(t *testing.T) {
	l := newLink(t)
	l.oldJoin(2)
	l.expectForwarded("abcdef")
	l.leave()
	l.wait(2 * second)
	l.expect(&l.specific, "0s Q()", "1s Q()")
	l.expect(&l.changes, "0s 239.1.1.1 true", "2s 239.1.1.1 false")
	l.expectNothingLeft()
}

func TestAVersion2HostCannotBeAskedAboutSources(t *testing.T) {
	l := newLink(t)
	l.record(wire.IsExclude, "a")
	l.oldJoin(2)
	l.wait(259 * second)
	l.record(wire.Block, "a")
	l.expectState("EXCLUDE=11")
	l.record(wire.ToExclude, "a")
	l.expectState("EXCLUDE=270")
	l.wait(second)
	l.record(wire.Block, "a")
	l.expect(&l.specific, "4m20s Q(a)")
}

func TestAVersion1HostCannotBeAskedAnything(t *testing.T) {
	l := newLink(t)
	l.oldJoin(1)
	l.wait(259 * second)
	l.oldJoin(2)
	l.leave()
	l.record(wire.ToInclude, "a")
	l.record(wire.Block, "a")
	l.record(wire.ToExclude, "a")
	l.expectState("EXCLUDE=270")
	l.wait(second)
	l.leave()
	l.expect(&l.specific, "4m20s Q()")
}

// Table 12.
func TestTheGroupsVersionRisesAsOldHostsFallSilent(t *testing.T) {
	l := newLink(t)
	l.oldJoin(1)
	l.wait(100 * second)
	l.oldJoin(2)
	l.wait(100 * second)
	for want := 1; want <= 3; want++ {
		l.record(wire.IsExclude, "")
		if got := l.Members()[0].Version; got != want {
			t.Errorf("at %v the version is %d, want %d", l.clock.Now(), got, want)
		}
		l.wait(80 * second)
	}
}

func TestAVersion2Router(t *testing.T) {
	l := newLink(t, version(2))
	l.expectLastQuery(wire.Query{Version: 2, MaxResponse: 10 * second})
	l.oldJoin(2)
	l.expectState("EXCLUDE=260")

	// An answer ends the queries, for there is no S flag.
	l.leave()
	l.expectLastQuery(wire.Query{Version: 2, Group: theGroup, MaxResponse: second})
	l.oldJoin(2)
	l.wait(10 * second)
	l.expect(&l.specific, "0s Q()")

	l.leave()
	l.wait(second / 2)
	l.leave()
	l.wait(3 * second / 2)
	l.expect(&l.specific, "10s Q()", "11s Q()")
	l.expectNothingLeft()
}

func TestAVersion2RouterServesAHostThatHasNotHeardItYet(t *testing.T) {
	l := newLink(t, version(2))
	l.record(wire.Allow, "ab")
	l.record(wire.Block, "a")
	l.record(wire.ToInclude, "b")
	l.expectState("INCLUDE a=260 b=260")
	l.record(wire.ToExclude, "c")
	l.expectForwarded("abcdef")
	l.expect(&l.specific)
}

func TestAVersion1RouterIgnoresLeaves(t *testing.T) {
	l := newLink(t, version(1))
	l.oldJoin(2)
	l.leave()
	l.wait(260 * second)
	l.expectLastQuery(wire.Query{Version: 1, MaxResponse: 10 * second})
	l.expect(&l.specific)
	l.expect(&l.changes, "0s 239.1.1.1 true", "4m20s 239.1.1.1 false")
}

func TestANonQuerierIgnoresLeaves(t *testing.T) {
	l := newLink(t)
	l.queryFrom(lower, wire.Query{Version: 3})
	l.oldJoin(2)
	l.leave()
	l.expectState("EXCLUDE=270")
	l.expect(&l.specific)
}
