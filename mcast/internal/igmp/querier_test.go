package igmp

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestStartupQueriesComeQuickly(t *testing.T) {
	l := newLink(t, func(c *Config) { c.Robustness, c.QueryInterval = 3, 20*second })
	l.Start() // a second time, to no effect
	l.wait(50 * second)
	l.expect(&l.general, "0s", "5s", "10s", "30s", "50s")
	l.expectLastQuery(wire.Query{Version: 3, MaxResponse: 10 * second, Robustness: 3, Interval: 20 * second})
	l.expectQuerier(self)
}

func TestALowerAddressIsQuerierUntilItFallsSilent(t *testing.T) {
	l := newLink(t)
	l.queryFrom(higher, wire.Query{Version: 3})
	l.expectQuerier(self)
	l.queryFrom(lower, wire.Query{Version: 3, Suppress: true})
	l.wait(45 * second)
	l.queryFrom(lower, wire.Query{Version: 3})
	l.wait(254 * second)
	l.queryFrom(higher, wire.Query{Version: 3})
	l.expectQuerier(lower)
	l.wait(126 * second)
	l.expectQuerier(self)
	l.expect(&l.general, "0s", "5m0s", "7m5s")
}

func TestANewcomerDoesNotDisplaceALiveQuerier(t *testing.T) {
	l := newLink(t)
	l.queryFrom(lowest, wire.Query{Version: 3})
	l.wait(60 * second)
	l.queryFrom(lower, wire.Query{Version: 3, Robustness: 1, Interval: second})
	l.expectQuerier(lowest)
	l.wait(195 * second)
	l.queryFrom(lower, wire.Query{Version: 3})
	l.expectQuerier(lower)
	l.expect(&l.general, "0s")
}

func TestTheQueriersValuesHoldWhileItDoes(t *testing.T) {
	l := newLink(t)
	gmi := func(want string) {
		t.Helper()
		l.record(wire.IsExclude, "")
		l.expectState("EXCLUDE=" + want)
	}
	brisk := wire.Query{Version: 3, Robustness: 4, Interval: 10 * second}
	l.queryFrom(higher, brisk)
	gmi("270")
	l.queryFrom(lower, brisk)
	gmi("60")
	l.queryFrom(lower, wire.Query{Version: 3})
	gmi("270")
	l.queryFrom(lower, brisk)
	l.wait(45 * second)
	l.expect(&l.general, "0s", "45s")
	l.expectLastQuery(wire.Query{Version: 3, MaxResponse: 10 * second, Robustness: 2, Interval: 125 * second})
	gmi("270")
}

func TestASpecificQueryElectsOnlyBeforeVersion3(t *testing.T) {
	for v, want := range []netip.Addr{2: lower, 3: self} {
		if want.IsValid() {
			l := newLink(t, version(v))
			l.queryFrom(lower, wire.Query{Version: v, Group: theGroup})
			l.expectQuerier(want)
		}
	}
}

func TestASnoopingBridgeIsNoQuerier(t *testing.T) {
	l := newLink(t)
	l.oldJoin(2)
	for _, q := range []*wire.Query{{Version: 3}, {Version: 3, Group: theGroup, MaxResponse: second}} {
		if drop := l.Receive(netip.IPv4Unspecified(), family.IPv4.AllSystems(), q); drop != "query-without-address" {
			t.Errorf("%+v: drop is %q", q, drop)
		}
	}
	l.expectQuerier(self)
	l.expectState("EXCLUDE=270")
}

func TestOnlyANewPrimaryAddressRestartsTheElection(t *testing.T) {
	l := newLink(t, func(c *Config) { c.QueryInterval = 20 * second })
	l.queryFrom(lower, wire.Query{Version: 3})
	l.oldJoin(2)
	l.Update(networks("10.0.0.5/24", "10.0.0.2/24"), 9000, "lan")
	l.wait(10 * second)
	l.expectQuerier(lower)

	l.Update(networks("10.0.0.2/24"), 9000, "lan")
	l.queryFrom(lower, wire.Query{Version: 3})
	l.wait(45 * second)
	l.expectQuerier(ip("10.0.0.2"))
	l.expect(&l.general, "0s", "10s", "15s", "35s", "55s")
	l.expect(&l.changes, "0s 239.1.1.1 true")
	if got := l.Members()[0].Interface; got != "lan" {
		t.Errorf("the member is on %q", got)
	}
}

func TestOtherVersionsDrawAWarning(t *testing.T) {
	for _, c := range []struct {
		ours  int
		query wire.Query
		want  string
	}{
		{3, wire.Query{Version: 3}, ""},
		{3, wire.Query{Version: 2}, "older"},
		{3, wire.Query{Version: 2, Group: theGroup}, ""},
		{3, wire.Query{Version: 1}, "older"},
		{2, wire.Query{Version: 3, Group: theGroup}, "newer"},
		{2, wire.Query{Version: 2}, ""},
		{2, wire.Query{Version: 1}, "older"},
		{1, wire.Query{Version: 2}, "newer"},
		{1, wire.Query{Version: 1}, ""},
	} {
		l := newLink(t, version(c.ours))
		l.queryFrom(higher, c.query)
		if got := strings.Join(l.warnings, ""); (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("version %d hearing %+v warns %q, want %q", c.ours, c.query, got, c.want)
		}
	}
}
