package igmp

import (
	"testing"

	"github.com/phloem-router/phloem/mcast/wire"
)

type row struct {
	name      string
	kind      wire.RecordType
	state     string
	forwarded string
	queries   []string
	changed   bool
}

func (r row) check(l *link, sources string) {
	l.t.Helper()
	l.changes = nil
	l.record(r.kind, sources)
	l.expectState(r.state)
	l.expectForwarded(r.forwarded)
	l.expect(&l.specific, r.queries...)
	if r.changed {
		l.expect(&l.changes, "1m10s 239.1.1.1 true")
	} else {
		l.expect(&l.changes)
	}
	l.wait(270 * second)
	l.expectNothingLeft()
}

// The router has A={a,b}, with 200 s left, and the record has B={b,c}.
func TestRowsForInclude(t *testing.T) {
	for _, r := range []row{
		{"IS_IN", wire.IsInclude, "INCLUDE a=200 b=270 c=270", "abc", nil, true},
		{"IS_EX", wire.IsExclude, "EXCLUDE=270 b=200 c=0", "abdef", nil, true},
		{"ALLOW", wire.Allow, "INCLUDE a=200 b=270 c=270", "abc", nil, true},
		{"BLOCK", wire.Block, "INCLUDE a=200 b=2", "ab", []string{"1m10s Q(b)"}, false},
		{"TO_EX", wire.ToExclude, "EXCLUDE=270 b=2 c=0", "abdef", []string{"1m10s Q(b)"}, true},
		{"TO_IN", wire.ToInclude, "INCLUDE a=2 b=270 c=270", "abc", []string{"1m10s Q(a)"}, true},
	} {
		t.Run(r.name, func(t *testing.T) {
			l := newLink(t)
			l.record(wire.Allow, "ab")
			l.wait(70 * second)
			r.check(l, "cbc")
		})
	}
}

// The router has X={a,b} with 210 s left, Y={c,d} and a group timer of 200 s.
// The record has A={b,d,e}: one source from X, one from Y and a new one.
func TestRowsForExclude(t *testing.T) {
	for _, r := range []row{
		{"IS_IN", wire.IsInclude, "EXCLUDE=200 a=210 b=270 c=0 d=270 e=270", "abdef", nil, true},
		{"IS_EX", wire.IsExclude, "EXCLUDE=270 b=210 d=0 e=270", "abcef", nil, true},
		{"ALLOW", wire.Allow, "EXCLUDE=200 a=210 b=270 c=0 d=270 e=270", "abdef", nil, true},
		{"BLOCK", wire.Block, "EXCLUDE=200 a=210 b=2 c=0 d=0 e=2", "abef", []string{"1m10s Q(be)"}, false},
		{"TO_EX", wire.ToExclude, "EXCLUDE=270 b=2 d=0 e=2", "abcef", []string{"1m10s Q(be)"}, true},
		{"TO_IN", wire.ToInclude, "EXCLUDE=2 a=2 b=270 c=0 d=270 e=270", "abdef", []string{"1m10s Q(a)", "1m10s Q()"}, true},
	} {
		t.Run(r.name, func(t *testing.T) { r.check(inExclude(t, false), "edb") })
	}
}

// These are the rows above that send queries, without the lowering of timers
// that goes with sending.
func TestRowsForExcludeAtANonQuerier(t *testing.T) {
	for _, r := range []row{
		{"BLOCK", wire.Block, "EXCLUDE=200 a=210 b=210 c=0 d=0 e=200", "abef", nil, false},
		{"TO_EX", wire.ToExclude, "EXCLUDE=270 b=210 d=0 e=200", "abcef", nil, true},
		{"TO_IN", wire.ToInclude, "EXCLUDE=200 a=210 b=270 c=0 d=270 e=270", "abdef", nil, true},
	} {
		t.Run(r.name, func(t *testing.T) { r.check(inExclude(t, true), "edb") })
	}
}

func inExclude(t *testing.T, loseElection bool) *link {
	l := newLink(t)
	if loseElection {
		l.queryFrom(lower, wire.Query{Version: 3})
	}
	l.record(wire.IsExclude, "cd")
	l.wait(10 * second)
	l.record(wire.Allow, "ab")
	l.wait(60 * second)
	return l
}

func TestRecordsThatWantNothingMakeNoState(t *testing.T) {
	l := newLink(t)
	l.record(wire.IsInclude, "")
	l.record(wire.ToInclude, "")
	l.record(wire.Allow, "")
	l.record(wire.Block, "a")
	l.leave()
	l.expect(&l.changes)
	l.expect(&l.specific)
	l.expectNothingLeft()
}

func TestIncludedSourcesExpireOneByOne(t *testing.T) {
	l := newLink(t)
	l.record(wire.Allow, "ab")
	l.wait(30 * second)
	l.record(wire.IsInclude, "b")
	l.wait(240 * second)
	l.expectState("INCLUDE b=30")
	l.expectForwarded("b")
	l.wait(30 * second)
	l.expect(&l.changes, "0s 239.1.1.1 true", "4m30s 239.1.1.1 true", "5m0s 239.1.1.1 false")
	l.expectNothingLeft()
}

func TestASourceThatExpiresInExcludeIsRefused(t *testing.T) {
	l := newLink(t)
	l.record(wire.Allow, "a")
	l.wait(30 * second)
	l.record(wire.IsExclude, "a")
	l.wait(240 * second)
	l.expectState("EXCLUDE=30 a=0")
	l.expectForwarded("bcdef")
	l.expect(&l.changes, "0s 239.1.1.1 true", "30s 239.1.1.1 true", "4m30s 239.1.1.1 true")
}

func TestTheGroupTimerSwitchesToInclude(t *testing.T) {
	l := inExclude(t, false)
	l.changes = nil
	l.wait(200 * second)
	l.expectState("INCLUDE a=10 b=10")
	l.expectForwarded("ab")
	l.expect(&l.changes, "4m30s 239.1.1.1 true")
}

func TestASourceDoesNotOutliveTheGroupTimerThatItCopied(t *testing.T) {
	l := newLink(t)
	l.queryFrom(lower, wire.Query{Version: 3})
	l.record(wire.IsExclude, "")
	l.record(wire.Block, "a")
	l.wait(270 * second)
	l.expect(&l.changes, "0s 239.1.1.1 true", "4m30s 239.1.1.1 false")
}
