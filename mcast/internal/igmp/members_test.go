package igmp

import (
	"net/netip"
	"runtime"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/wire"
)

var equateAddrs = cmpopts.EquateComparable(netip.Addr{})

func staticJoins(joins ...Static) func(*Config) { return func(c *Config) { c.Static = joins } }

func from(letter string, group netip.Addr) Static {
	return Static{Group: group, Source: sourcesNamed(letter)[0]}
}

func TestAStaticJoinHidesWhatHostsDo(t *testing.T) {
	l := newLink(t, staticJoins(Static{Group: theGroup}, Static{Group: allRouters}, Static{Group: host}))
	l.record(wire.ToExclude, "a")
	l.expectForwarded("abcdef")
	l.record(wire.ToInclude, "")
	l.wait(1000 * second)
	l.expectForwarded("abcdef")
	l.expect(&l.changes, "0s 239.1.1.1 true")
	l.expectNothingLeft()
}

func TestStaticSourcesAddToWhatHostsWant(t *testing.T) {
	l := newLink(t, staticJoins(from("b", theGroup), from("a", theGroup)))
	l.expect(&l.changes, "0s 239.1.1.1 true")
	l.record(wire.Allow, "a")
	l.expect(&l.changes)
	l.record(wire.IsExclude, "bc")
	l.expectForwarded("abdef")
	l.wait(270 * second)
	l.expectForwarded("ab")
	l.expect(&l.changes, "0s 239.1.1.1 true", "4m30s 239.1.1.1 true")
}

func TestVersion0ServesStaticJoinsOnly(t *testing.T) {
	l := newLink(t, version(0), staticJoins(Static{Group: theGroup}, from("a", ssmGroup)))
	l.Update(networks("10.0.0.6/24"), 1500, "lo")
	if drop := l.Receive(host, allV3Routers, report(wire.Allow, ssmGroup, "b")); drop != "igmp-disabled" {
		t.Errorf("drop is %q", drop)
	}
	l.expect(&l.changes, "0s 232.1.1.1 true", "0s 239.1.1.1 true")
	l.expectQuerier(netip.Addr{})
	if l.lastQuery != nil || l.clock.Len() > 0 {
		t.Errorf("sent %+v, and %d timers run", l.lastQuery, l.clock.Len())
	}
}

func TestMembersShowTheSumOfHostsAndStaticJoins(t *testing.T) {
	g := func(n byte) netip.Addr { return netip.AddrFrom4([4]byte{239, 0, 0, n}) }
	l := newLink(t, staticJoins(from("a", g(1)), from("a", g(1)), from("c", g(2)), from("a", g(3)), Static{Group: g(4)}))
	l.hear(host, g(10), oldReport(2, g(10)))
	l.hear(host, allV3Routers, report(wire.IsExclude, g(4), "a"))
	l.hear(host, allV3Routers, report(wire.IsExclude, g(3), "abc"))
	l.hear(host, allV3Routers, report(wire.Allow, g(2), "d"))
	l.wait(20 * second)
	l.hear(host, allV3Routers, report(wire.Allow, g(2), "a"))
	l.hear(host, allV3Routers, report(wire.Allow, g(3), "c"))

	fresh, aged := new(status.Seconds(270)), new(status.Seconds(250))
	want := []status.Member{
		{Interface: "eth1", Group: g(1), Filter: "include", Sources: sourcesNamed("a"), Static: true},
		{Interface: "eth1", Group: g(2), Filter: "include", Sources: sourcesNamed("acd"), Version: 3, Expires: fresh, Reporter: host, Static: true},
		{Interface: "eth1", Group: g(3), Filter: "exclude", Sources: sourcesNamed("b"), Version: 3, Expires: fresh, Reporter: host, Static: true},
		{Interface: "eth1", Group: g(4), Filter: "exclude", Version: 3, Expires: aged, Reporter: host, Static: true},
		{Interface: "eth1", Group: g(10), Filter: "exclude", Version: 2, Expires: aged, Reporter: host},
	}
	if d := cmp.Diff(want, l.Members(), equateAddrs); d != "" {
		t.Errorf("(-want +got):\n%s", d)
	}
}

func TestStopLeavesNothing(t *testing.T) {
	l := newLink(t, staticJoins(Static{Group: ip("239.9.9.9")}, from("a", ssmGroup)))
	l.hear(host, allV3Routers, report(wire.Allow, ssmGroup, "b"))
	l.record(wire.ToExclude, "")
	l.record(wire.Allow, "a")
	l.record(wire.ToInclude, "")
	l.changes = nil

	l.Stop()
	l.Update(networks("10.0.0.6/24"), 1500, "eth1")
	drop := l.Receive(host, theGroup, oldReport(2, theGroup))
	l.expect(&l.changes, "0s 232.1.1.1 false", "0s 239.1.1.1 false", "0s 239.9.9.9 false")
	if drop != "igmp-disabled" || l.clock.Len() > 0 || l.Members() != nil {
		t.Errorf("drop %q, %d timers and members %+v", drop, l.clock.Len(), l.Members())
	}
}

func TestAHundredThousandGroupsAreSmall(t *testing.T) {
	const groups = 100_000
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	for _, c := range []struct {
		name, sources string
		kind          wire.RecordType
		limit         int
	}{{"any source", "", wire.ToExclude, 125}, {"one source", "a", wire.Allow, 380}} {
		l := newLink(t, func(c *Config) { c.Changed = func(netip.Addr) {} })
		before := heap()
		for i := range groups {
			l.hear(host, allV3Routers, report(c.kind, netip.AddrFrom4([4]byte{239, byte(i >> 16), byte(i >> 8), byte(i)}), c.sources))
		}
		each := (heap() - before) / groups
		t.Logf("%s: %d bytes a group", c.name, each)
		if l.groups.Len() != groups || each > c.limit {
			t.Errorf("%s: %d groups of %d bytes, want at most %d each", c.name, l.groups.Len(), each, c.limit)
		}
		l.wait(270 * second)
		l.expectNothingLeft()
	}
}
