package mcast_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestASenderOnlyBranchHoldsNoGroupState(t *testing.T) {
	f := newFork(t).begin()
	f.first.Join(group)
	f.Run(time.Second)
	f.wantCopies(f.last, group, f.first.Link, 1)
	f.wantCopies(f.last, group, f.source.Link, 0)
	if got := f.right.Entries(); got != 1 {
		t.Errorf("the sender's router has %d entries, want its range alone", got)
	}
}

func TestOneRoutersJoinSuppressesTheOthers(t *testing.T) {
	f := newFork(t).begin().bothJoin()
	f.Run(20 * time.Minute)
	f.holds()
	if got := len(f.sent(f.lan, "join-prune")); got < 20 || got > 22 {
		t.Errorf("%d Joins in 20 periods", got)
	}
}

func TestAPruneIsOverriddenWithoutAGap(t *testing.T) {
	f := newFork(t).begin().bothJoin()
	f.first.Leave(group)
	for range 100 {
		f.Run(100 * time.Millisecond)
		f.wantCopies(f.source, group, f.last.Link, 1)
	}
	f.wantCopies(f.source, group, f.first.Link, 0)
	said := f.sent(f.lan, "join-prune")
	if len(said) != 2 || !isPrune(said[0]) || isPrune(said[1]) || said[1].Packet.Source != f.right.On(f.lan).Addr {
		t.Errorf("want a Prune and the other router's Join, got %v", said)
	}
}

func TestPruneEchoRepairsALostOverride(t *testing.T) {
	f := newFork(t).begin().bothJoin()
	f.Block = func(s sim.Sent, to *sim.Router) bool {
		return to == f.right && s.Packet.Source == f.left.On(f.lan).Addr && isPrune(s)
	}
	f.first.Leave(group)
	f.Run(8 * time.Second)
	f.holds()
	said, root := f.sent(f.lan, "join-prune"), f.root.On(f.lan).Addr
	if len(said) != 3 || !isPrune(said[1]) || said[1].Packet.Source != root || said[1].Message.(*wire.JoinPrune).Upstream != root {
		t.Fatalf("want Prune, PruneEcho and Join, got %v", said)
	}
	if wait := (said[1].At - said[0].At).Truncate(100 * time.Millisecond); wait != 3*time.Second {
		t.Errorf("the echo came after %v", wait)
	}
}

func TestAPruneFromTheOnlyNeighbourActsAtOnceAndHasNoEcho(t *testing.T) {
	f := newFork(t).begin().bothJoin()
	f.right.Stop()
	f.Run(5 * time.Second)
	f.Trace = nil
	f.first.Leave(group)
	f.Run(2100 * time.Millisecond) // two last-member queries
	f.wantCopies(f.source, group, f.lan, 0)
	if said := f.sent(f.lan, "join-prune"); len(said) != 1 {
		t.Errorf("want one Prune, got %v", said)
	}
}

func TestAStoppingRouterPrunesAndSaysGoodbye(t *testing.T) {
	f := newFork(t).begin()
	f.first.Join(group)
	f.Run(time.Second)
	f.left.Stop()
	f.Run(4 * time.Second)
	f.wantCopies(f.source, group, f.lan, 0)
	if got := f.root.Report("neighbors").Neighbors; len(got) != 1 {
		t.Errorf("neighbours: %v", got)
	}
}

func TestAJoinLastsForTheLongestHoldTimeHeard(t *testing.T) {
	f := newFork(t).begin()
	from := f.left.On(f.lan).Addr
	f.say(from, f.join(100*time.Second))
	f.say(from, f.join(10*time.Second))
	f.Run(99 * time.Second)
	f.wantCopies(f.source, group, f.lan, 1)
	f.Run(time.Second)
	f.wantCopies(f.source, group, f.lan, 0)

	f.say(from, f.join(wire.Forever))
	f.Run(wire.Forever + time.Minute)
	f.wantCopies(f.source, group, f.lan, 1)
}

func TestAShortLivedJoinDoesNotSuppressOursForTooLong(t *testing.T) {
	f := newFork(t).begin()
	f.first.Join(group)
	f.Run(50 * time.Second)
	f.Trace = nil
	f.say(f.right.On(f.lan).Addr, f.join(20*time.Second))
	f.Run(20 * time.Second)
	if said := f.sent(f.lan, "join-prune"); len(said) != 2 {
		t.Errorf("want our Join within the other's hold time, got %v", said)
	}
}

func TestAJoinToAllZerosCountsOnlyOnAPointToPointLink(t *testing.T) {
	f := newFork(t).begin()
	join := f.join(time.Minute)
	join.Upstream = netip.IPv4Unspecified()
	f.say(f.left.On(f.lan).Addr, join)
	f.wantCopies(f.source, group, f.lan, 0)
	f.right.Stop()
	f.Run(time.Second)
	f.say(f.left.On(f.lan).Addr, join)
	f.wantCopies(f.source, group, f.lan, 1)
}

func TestARestartedDFIsJoinedAgain(t *testing.T) {
	f := newFork(t).begin().bothJoin()
	f.root.Crash()
	f.root.Start()
	f.Run(time.Second)
	f.holds()
}

func TestJoinsArePackedAndSplitToTheMTU(t *testing.T) {
	f := newFork(t)
	f.lan.MTU = 576
	f.begin()
	last := group
	for range 1000 {
		last = last.Next()
		f.first.Join(last)
		f.Run(time.Millisecond)
	}
	f.Run(time.Second)
	f.Trace = nil
	f.Run(time.Minute)
	// 27 groups fit 576 bytes, and the second of joining spans two ticks at most.
	refreshes := f.sent(f.lan, "join-prune")
	if len(refreshes) < 38 || len(refreshes) > 39 {
		t.Errorf("%d messages refreshed 1,000 groups", len(refreshes))
	}
	if slices.ContainsFunc(refreshes, func(s sim.Sent) bool { return len(sim.Datagram(s.Packet)) > 576 }) {
		t.Error("a message exceeds the MTU")
	}
	f.Run(10 * time.Minute)
	f.wantCopies(f.source, last, f.first.Link, 1)
	if got := f.root.Entries(); got != 1001 {
		t.Errorf("the root has %d entries", got)
	}
}

func TestAStaticJoinNeedsNoHost(t *testing.T) {
	f := newFork(t)
	f.Settings.Joins = []mcast.Join{{Group: group}}
	f.begin().Run(10 * time.Minute)
	f.wantCopies(f.source, group, f.last.Link, 1)
	f.wantCopies(f.source, group.Next(), f.last.Link, 0)
}

func TestAMemberOfOneSourceJoinsTheSharedTree(t *testing.T) {
	f := newFork(t).begin()
	report := &wire.Report{Version: 3, Records: []wire.Record{{Type: wire.Allow, Group: group, Sources: []netip.Addr{f.source.Addr}}}}
	f.first.Link.Inject(mcast.Packet{
		Source: f.first.Addr, Destination: ip("224.0.0.22"), Protocol: wire.ProtocolIGMP, TTL: 1, Payload: report.Marshal(),
	})
	f.Run(time.Second)
	f.wantCopies(f.source, group, f.first.Link, 1)
}

func TestARangeOfOneGroupOutlivesItsMembers(t *testing.T) {
	f := newFork(t)
	f.Ranges = []mcast.Range{{Groups: netip.PrefixFrom(group, 32), Mode: "bidir", RP: f.root.Loopback.Addr()}}
	f.begin().bothJoin()
	f.last.Leave(group)
	f.Run(10 * time.Second)
	f.wantCopies(f.last, group, f.first.Link, 1)
	if got := f.left.Report("routes").Routes; len(got) != 1 || !got[0].Joined {
		t.Errorf("routes: %v", got)
	}
}

func TestAWideRangeLeavesOutSSMAndLinkLocalGroups(t *testing.T) {
	f := newFork(t)
	f.Ranges = []mcast.Range{{Groups: prefix("224.0.0.0/4"), Mode: "bidir", RP: f.root.Loopback.Addr()}}
	f.begin()
	for addr, copies := range map[string]int{"224.0.1.1": 1, "231.255.255.255": 1, "232.1.1.1": 0, "233.0.0.0": 1, "224.0.0.251": 0} {
		f.first.Join(ip(addr))
		f.Run(time.Second)
		f.wantCopies(f.last, ip(addr), f.lan, copies)
		f.wantCopies(f.last, ip(addr), f.first.Link, copies)
	}
	if routes := f.left.Report("routes").Routes; len(routes) != f.left.Entries() {
		t.Errorf("%d entries are shown as %v", f.left.Entries(), routes)
	}
}
