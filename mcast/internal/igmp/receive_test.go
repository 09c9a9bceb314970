package igmp

import (
	"net/netip"
	"testing"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestWhatIsAcceptedAndWhyNot(t *testing.T) {
	join := report(wire.ToExclude, theGroup, "")
	stranger, other := ip("192.0.2.1"), ip("239.2.2.2")
	for _, c := range []struct {
		name     string
		from, to netip.Addr
		message  wire.Message
		drop     string
		joins    bool
	}{
		{"a host with no address yet", ip("0.0.0.0"), allV3Routers, join, "", true},
		{"a host on a secondary network", ip("10.7.0.2"), allV3Routers, join, "", true},
		{"a v1 report to its group", host, theGroup, oldReport(1, theGroup), "", true},
		{"a v2 report to the router itself", host, ip("10.7.0.1"), oldReport(2, theGroup), "", true},
		{"a Leave to its group", host, theGroup, &wire.Leave{Group: theGroup}, "", false},
		{"a query to the router itself", higher, self, &wire.Query{Version: 3}, "", false},
		{"a link-local group", host, allV3Routers, report(wire.ToExclude, ip("224.0.0.251"), ""), "", false},
		{"no records", host, allV3Routers, &wire.Report{Version: 3}, "", false},
		{"sources that cannot send", host, allV3Routers, &wire.Report{Version: 3, Records: []wire.Record{
			{Type: wire.Allow, Group: theGroup, Sources: []netip.Addr{ip("0.0.0.0"), other, ip("255.255.255.255")}},
		}}, "", false},

		{"a report from afar", stranger, allV3Routers, join, "off-link", false},
		{"a query from afar", ip("1.1.1.1"), family.IPv4.AllSystems(), &wire.Query{Version: 3}, "off-link", false},
		{"a report from a group", other, allV3Routers, join, "bad-source", false},
		{"a report to another group", host, other, oldReport(2, theGroup), "bad-destination", false},
		{"a report to another router", host, higher, join, "bad-destination", false},
		{"a general query to a group", lower, other, &wire.Query{Version: 3}, "bad-destination", false},
		{"a report for a unicast address", host, allV3Routers, report(wire.ToExclude, stranger, ""), "bad-group", false},
		{"a query for a unicast address", lower, family.IPv4.AllSystems(), &wire.Query{Version: 3, Group: stranger}, "bad-group", false},
		{"a query with sources and no group", lower, family.IPv4.AllSystems(), &wire.Query{Version: 3, Sources: sourcesNamed("a")}, "bad-group", false},
		{"record type 0", host, allV3Routers, report(0, theGroup, "a"), "unknown-record-type", false},
		{"record type 7", host, allV3Routers, report(7, theGroup, "a"), "unknown-record-type", false},
		{"a PIM message", host, allRouters, &wire.Hello{}, "not-igmp", false},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := newLink(t, func(c *Config) { c.Addresses = networks("10.0.0.5/24", "10.7.0.1/30", "10.8.0.1/32") })
			if drop := l.Receive(c.from, c.to, c.message); drop != c.drop || (len(l.Members()) > 0) != c.joins {
				t.Errorf("drop %q and members %+v, want drop %q", drop, l.Members(), c.drop)
			}
			l.expectQuerier(self)
		})
	}
}

func TestOnASlash32AnyoneIsOnLink(t *testing.T) {
	l := newLink(t, func(c *Config) { c.Addresses = networks("192.0.2.1/32") })
	l.oldJoin(2)
	l.expectState("EXCLUDE=270")
}

func TestASourceSpecificGroupNeedsASource(t *testing.T) {
	l := newLink(t)
	l.hear(host, allV3Routers, report(wire.ToInclude, ssmGroup, "a"))
	for i, m := range []wire.Message{
		report(wire.IsExclude, ssmGroup, ""), report(wire.ToExclude, ssmGroup, "a"),
		oldReport(1, ssmGroup), oldReport(2, ssmGroup), &wire.Leave{Group: ssmGroup},
	} {
		if drop := l.Receive(host, ssmGroup, m); drop != "ssm-without-source" || len(l.warnings) != i+1 {
			t.Errorf("%+v: drop %q and %d warnings", m, drop, len(l.warnings))
		}
	}
	l.wait(10 * second)

	// The old reports have not put the group in a mode that ignores BLOCK.
	l.hear(host, allV3Routers, report(wire.Block, ssmGroup, "a"))
	l.wait(2 * second)
	l.expect(&l.specific, "10s Q(a)", "11s Q(a)")
	l.expect(&l.changes, "0s 232.1.1.1 true", "12s 232.1.1.1 false")
}

func TestBadRecordsDoNotSpoilTheirReport(t *testing.T) {
	l := newLink(t)
	l.hear(host, allV3Routers, &wire.Report{Version: 3, Records: []wire.Record{
		{Type: wire.ToExclude, Group: ssmGroup},
		{Type: 99, Group: theGroup},
		{Type: wire.ToExclude, Group: theGroup},
		{Type: wire.ToExclude, Group: host},
	}})
	l.expect(&l.changes, "0s 239.1.1.1 true")
}
