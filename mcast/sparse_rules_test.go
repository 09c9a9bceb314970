package mcast_test

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
)

// The neighbours of a lone sparse engine: two toward the RP, and two below.
var (
	above, beside = ip("10.0.1.1"), ip("10.0.1.9")
	below, rival  = ip("10.0.2.1"), ip("10.0.2.9")

	farSource   = ip("10.9.9.9")
	sharedEntry = wire.Source{Addr: loneRP, Sparse: true, Wildcard: true, RPT: true}
	sourceEntry = wire.Source{Addr: farSource, Sparse: true}
	rptEntry    = wire.Source{Addr: farSource, Sparse: true, RPT: true}
)

func newTransit(t *testing.T) *lone {
	l := newLoneWith(t, "sparse")
	for _, neighbor := range []netip.Addr{above, beside, below, rival} {
		l.hear(neighbor, &wire.Hello{HoldTime: wire.Forever, GenerationID: new(uint32(1))})
	}
	return l
}

func (l *lone) hear(from netip.Addr, m wire.Message) {
	l.Receive(mcast.Packet{Interface: int(from.As4()[2]), Source: from, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, Payload: m.Marshal()})
}

func joinPrune(to netip.Addr, joins, prunes []wire.Source) *wire.JoinPrune {
	return &wire.JoinPrune{Upstream: to, HoldTime: time.Hour, Groups: []wire.GroupSet{{Group: netip.PrefixFrom(group, 32), Joins: joins, Prunes: prunes}}}
}

func (l *lone) joinedFromBelow(entries ...wire.Source) {
	l.hear(below, joinPrune(ip("10.0.2.2"), entries, nil))
	l.run(time.Second)
}

// joinsWithin reports whether the engine joins an entry in the time given.
func (l *lone) joinsWithin(d time.Duration, entry wire.Source) bool {
	for end := l.now + d; l.now <= end; l.Advance(l.now) {
		out := l.Flush()
		for _, p := range out.Packets {
			m, _ := wire.ParsePIM(p.Payload)
			if jp, ok := m.(*wire.JoinPrune); ok && slices.Contains(jp.Groups[0].Joins, entry) {
				return true
			}
		}
		l.now = out.Deadline
	}
	return false
}

// route is the engine's entry for the group and a source, or the zero Route.
func (l *lone) route(source netip.Addr) status.Route {
	for _, route := range l.Report(status.Routes).Routes {
		if route.Group.IsSingleIP() && route.Source == source {
			return route
		}
	}
	return status.Route{}
}

func TestARestartedUpstreamRouterIsJoinedAgainAtOnce(t *testing.T) {
	for _, entry := range []wire.Source{sharedEntry, sourceEntry} {
		l := newTransit(t)
		l.joinedFromBelow(entry)
		l.hear(above, &wire.Hello{HoldTime: wire.Forever, GenerationID: new(uint32(2))})
		if !l.joinsWithin(3*time.Second, entry) {
			t.Errorf("no Join of %+v", entry)
		}
	}
}

func TestAnAssertEndsWithItsWinner(t *testing.T) {
	l := newTransit(t)
	l.joinedFromBelow(sharedEntry)
	l.hear(rival, &wire.Assert{Group: group, RPT: true})
	lost := l.route(netip.Addr{}).Out
	l.hear(rival, &wire.Hello{})
	if now := l.route(netip.Addr{}).Out; len(lost) != 0 || len(now) != 1 {
		t.Errorf("forwarded to %v as loser, and to %v after the winner's goodbye", lost, now)
	}
}

func TestAJoinMakesAnAssertsLoserForwardAgain(t *testing.T) {
	l := newTransit(t)
	l.joinedFromBelow(sharedEntry)
	l.hear(rival, &wire.Assert{Group: group, RPT: true})
	lost := l.route(netip.Addr{}).Out
	l.joinedFromBelow(sharedEntry)
	if now := l.route(netip.Addr{}).Out; len(lost) != 0 || len(now) != 1 {
		t.Errorf("forwarded to %v as loser, and to %v after a Join", lost, now)
	}
}

func TestASharedJoinForAnotherRPIsRefused(t *testing.T) {
	l, entry := newTransit(t), sharedEntry
	entry.Addr = ip("192.0.2.1")
	l.joinedFromBelow(entry)
	if got := l.route(netip.Addr{}); len(got.Out) != 0 {
		t.Errorf("it made %+v", got)
	}
}

func TestTheRPKnowsAStoppedSourceFromOneProbeToTheNext(t *testing.T) {
	n := newTriangle(t)
	n.Sparse.Keepalive = 10 * time.Second
	n.begin().source.Stream(group, 30, time.Second)
	n.Run(20 * time.Second) // before the first probe
	if !sourceRoute(n.root, n.source).Source.IsValid() {
		t.Errorf("the RP has forgotten the source\n%s", n.Describe())
	}
}

func TestAStoppedSourceIsRegisteredWithANewRP(t *testing.T) {
	l, source := newTransit(t), ip("10.0.3.100")
	l.rib.route = mcast.Route{Paths: []mcast.Path{{Interface: 3}}}
	l.Upcall(fib.Upcall{Interface: 3, Source: source, Group: group})
	stop := &wire.RegisterStop{Group: group, Source: source}
	l.Receive(mcast.Packet{Source: loneRP, Destination: ip("10.0.3.2"), Protocol: wire.ProtocolPIM, Payload: stop.Marshal()})
	before := l.route(source).Register
	l.rib.route = via(1)
	l.hear(above, &wire.Bootstrap{BSR: ip("10.255.0.8"), Ranges: []wire.BootstrapRange{{
		Groups: wire.GroupRange{Prefix: prefix("239.0.0.0/8")}, Total: 1, RPs: []wire.BootstrapRP{{Addr: ip("10.255.0.9"), HoldTime: time.Hour}},
	}}})
	l.Flush()
	if after := l.route(source).Register; before != "prune" || after != "join" {
		t.Errorf("%q with the old RP, and %q with the new", before, after)
	}
}

func TestAnAssertOnTheWayToTheSourceSetsTheSPTBit(t *testing.T) {
	l := newTransit(t)
	l.joinedFromBelow(sharedEntry)
	l.rib.route.Paths = []mcast.Path{{Interface: 1, NextHop: beside}}
	l.joinedFromBelow(sourceEntry)
	l.hear(beside, &wire.Assert{Group: group, Source: farSource})
	if !slices.ContainsFunc(l.Flush().Packets, func(p mcast.Packet) bool {
		m, _ := wire.ParsePIM(p.Payload)
		jp, ok := m.(*wire.JoinPrune)
		return ok && jp.Upstream == above && slices.Contains(jp.Groups[0].Prunes, rptEntry)
	}) {
		t.Error("the source was not pruned from the shared tree")
	}
}

func TestAnotherRoutersSharedPruneHastensOurSourceJoin(t *testing.T) {
	l := newTransit(t)
	l.joinedFromBelow(sourceEntry)
	l.hear(beside, joinPrune(above, nil, []wire.Source{sharedEntry}))
	if !l.joinsWithin(3*time.Second, sourceEntry) {
		t.Error("no Join")
	}
}

func TestAWinnerThatStopsForwardingCancelsItsAssert(t *testing.T) {
	l := newTransit(t)
	l.joinedFromBelow(sharedEntry)
	l.Upcall(fib.Upcall{Interface: 2, Source: farSource, Group: group})
	l.Flush()
	l.SetRoute(loneRP, mcast.Route{})
	if !slices.ContainsFunc(l.Flush().Packets, func(p mcast.Packet) bool {
		m, _ := wire.ParsePIM(p.Payload)
		assert, ok := m.(*wire.Assert)
		return ok && assert.RPT && assert.Metric.Metric == math.MaxUint32
	}) {
		t.Error("no AssertCancel")
	}
}

func TestAnOverrideLeavesWithinTheOverrideInterval(t *testing.T) {
	l := newTransit(t)
	l.joinedFromBelow(sharedEntry)
	for range 100 {
		l.hear(beside, joinPrune(above, nil, []wire.Source{sharedEntry}))
		began := l.now
		if l.joinsWithin(time.Minute, sharedEntry); l.now-began > 2500*time.Millisecond {
			t.Fatalf("an override left after %v", l.now-began)
		}
	}
}
