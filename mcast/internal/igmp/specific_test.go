package igmp

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/phloem-router/phloem/mcast/wire"
)

func TestTheLastMemberLeaves(t *testing.T) {
	l := newLink(t, func(c *Config) { c.Robustness = 3 })
	l.record(wire.ToExclude, "")
	l.record(wire.ToInclude, "")
	l.wait(3 * second)
	l.expect(&l.specific, "0s Q()", "1s Q()", "2s Q()")
	l.expect(&l.changes, "0s 239.1.1.1 true", "3s 239.1.1.1 false")
	l.expectLastQuery(wire.Query{Version: 3, Group: theGroup, MaxResponse: second, Robustness: 3, Interval: 125 * second})
	l.expectNothingLeft()
}

func (l *link) expectLastQuery(want wire.Query) {
	l.t.Helper()
	if d := cmp.Diff(&want, l.lastQuery, equateAddrs); d != "" {
		l.t.Errorf("the last query (-want +got):\n%s", d)
	}
}

func TestAnotherMemberAnswersAndTheRepeatHasTheSFlag(t *testing.T) {
	l := newLink(t)
	l.record(wire.ToExclude, "")
	l.record(wire.ToInclude, "")
	l.wait(second / 2)
	l.record(wire.IsExclude, "")
	l.wait(10 * second)
	l.expect(&l.specific, "0s Q()", "1s Q()S")
	l.expect(&l.changes, "0s 239.1.1.1 true")
	if l.groups.Get(theGroup).details.Get().retransmit != nil {
		t.Error("the retransmission state was kept")
	}
}

func TestARepeatedLeaveDoesNotPutOffTheEnd(t *testing.T) {
	l := newLink(t)
	l.record(wire.ToExclude, "")
	l.record(wire.ToInclude, "")
	l.wait(3 * second / 2)
	l.record(wire.ToInclude, "")
	l.wait(second / 2)
	l.expectNothingLeft()
	l.expect(&l.specific, "0s Q()", "1s Q()", "1.5s Q()")
}

func TestGroupQueriesEndWithExcludeMode(t *testing.T) {
	l := newLink(t)
	l.record(wire.ToExclude, "")
	l.record(wire.ToInclude, "a")
	l.wait(3 * second / 2)
	l.record(wire.ToInclude, "a")
	l.wait(10 * second)
	l.expect(&l.specific, "0s Q()", "1s Q()", "1.5s Q()")
	l.expectState("INCLUDE a=260")
}

func TestSourceQueriesPartTheAnsweredFromTheUnanswered(t *testing.T) {
	l := newLink(t)
	l.record(wire.Allow, "abc")
	l.record(wire.Block, "ab")
	l.wait(second / 2)
	l.record(wire.Block, "ab") // the host's own repeat
	l.record(wire.IsInclude, "a")
	l.wait(10 * second)
	l.expect(&l.specific, "0s Q(ab)", "1s Q(a)S", "1s Q(b)")
	l.expect(&l.changes, "0s 239.1.1.1 true", "2s 239.1.1.1 true")
	l.expectForwarded("ac")
}

func TestNewSourceQueriesMergeWithPendingOnes(t *testing.T) {
	l := newLink(t, func(c *Config) { c.Robustness = 3 })
	l.record(wire.Allow, "ab")
	l.record(wire.Block, "a")
	l.wait(second / 2)
	l.record(wire.Block, "b")
	l.wait(3 * second)
	l.expect(&l.specific, "0s Q(a)", "500ms Q(ab)", "1.5s Q(ab)", "2.5s Q(b)")
	l.expectNothingLeft()
}

func TestSourceQueriesFitTheMTU(t *testing.T) {
	l := newLink(t)
	l.Update(networks("10.0.0.5/24"), 24+12+3*4, "eth1")
	l.record(wire.Allow, "abcdefg")
	l.record(wire.ToInclude, "")
	l.expect(&l.specific, "0s Q(abc)", "0s Q(def)", "0s Q(g)")
	l.Update(networks("10.0.0.5/24"), 24+12+3*4-1, "eth1")
	l.record(wire.IsInclude, "abc")
	l.wait(second)
	l.expect(&l.specific, "1s Q(ab)S", "1s Q(c)S", "1s Q(de)", "1s Q(fg)")
}

func TestQueriesUnderWayOutlastTheElection(t *testing.T) {
	l := newLink(t)
	l.oldJoin(2)
	l.leave()
	l.queryFrom(lower, wire.Query{Version: 3})
	l.wait(2 * second)
	l.expect(&l.specific, "0s Q()", "1s Q()")
	l.expectNothingLeft()
}

// Table 10.
func TestOverheardQueriesLowerTimers(t *testing.T) {
	const untouched = "EXCLUDE=200 a=210 b=210 c=0 d=0"
	for _, c := range []struct {
		name  string
		query wire.Query
		want  string
	}{
		{"Q(G)", wire.Query{Version: 3, MaxResponse: second}, "EXCLUDE=2 a=210 b=210 c=0 d=0"},
		{"Q(G,A)", wire.Query{Version: 3, MaxResponse: second, Sources: sourcesNamed("ace")}, "EXCLUDE=200 a=2 b=210 c=0 d=0"},
		{"Q(G) with the S flag", wire.Query{Version: 3, MaxResponse: second, Suppress: true}, untouched},
		{"Q(G,A) with the S flag", wire.Query{Version: 3, MaxResponse: second, Suppress: true, Sources: sourcesNamed("a")}, untouched},
		{"a patient v2 querier", wire.Query{Version: 2, MaxResponse: 5 * second}, "EXCLUDE=10 a=210 b=210 c=0 d=0"},
		{"no time to answer", wire.Query{Version: 3}, "EXCLUDE=2 a=210 b=210 c=0 d=0"},
		{"more time than is left", wire.Query{Version: 3, MaxResponse: 200 * second}, untouched},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := inExclude(t, true)
			c.query.Group = theGroup
			l.hear(lower, theGroup, &c.query)
			l.expectState(c.want)
			l.expect(&l.specific)
		})
	}
}

func TestAnOverheardGroupQueryLeavesIncludeModeAlone(t *testing.T) {
	l := newLink(t)
	l.record(wire.Allow, "a")
	l.queryFrom(lower, wire.Query{Version: 3, Group: theGroup, MaxResponse: second})
	l.expectState("INCLUDE a=270")
}
