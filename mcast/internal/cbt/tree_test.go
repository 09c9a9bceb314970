package cbt_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

func TestAJoinIsAcknowledgedByTheFirstRouterOnTheTree(t *testing.T) {
	l := newLine(t)
	l.join(l.between)
	l.wantSent(l.upper, codec.JoinAck, 1)
	l.wantSent(l.between.Link, codec.JoinAck, 0)
	l.join(l.bottom)
	l.wantSent(l.upper, codec.JoinRequest, 1)
	if ack := l.wantSent(l.lower, codec.JoinAck, 1)[0]; ack.Origin != l.leaf.On(l.lower).Addr || ack.to != allCBTRouters {
		t.Errorf("the acknowledgement is %+v to %s", ack.Message, ack.to)
	}
	l.carries(l.top, group, l.upper, l.between.Link, l.lower, l.bottom.Link)
	l.carries(l.bottom, group, l.upper, l.between.Link, l.lower)
	l.carries(l.top, other)
	if l.tunnelled() > 0 {
		t.Error("a member's packets were tunnelled")
	}
}

func TestOnlyTheOriginatorRetransmitsAndTransientStateTimesOut(t *testing.T) {
	l := newLine(t)
	l.lose(codec.JoinAck)
	l.join(l.bottom)
	l.wantCache(l.middle, "* 239.1.1.1 joining")
	l.carries(l.top, group, l.upper)
	l.Run(17 * second)
	l.wantGaps(l.sent(l.lower, codec.JoinRequest), 5*second, 5*second, 5*second)
	if relayed := l.wantSent(l.upper, codec.JoinRequest, 4)[3]; relayed.Origin != l.leaf.On(l.lower).Addr {
		t.Errorf("the join passed on names %s", relayed.Origin)
	}
	l.wantCache(l.leaf, "* 239.1.1.1 failed")

	l.leaf.Crash()
	l.Run(13 * second)
	l.wantCache(l.middle, "* 239.1.1.1 failed")
	l.Run(2 * second)
	l.wantCache(l.middle)
	l.wantSent(l.upper, codec.JoinRequest, 4)
}

func TestAFailedJoinStartsOver(t *testing.T) {
	l := newLine(t)
	l.lose(codec.JoinRequest)
	l.join(l.bottom)
	l.Run(time.Minute)
	l.lose()
	l.Run(8 * second)
	l.reachesBottom(group)
}

func TestAnAcknowledgementWithoutTransientStateIsDiscarded(t *testing.T) {
	l := newLine(t)
	l.say(l.lower, l.middle.On(l.lower).Addr, allCBTRouters, codec.Message{Type: codec.JoinAck, States: []codec.State{groupState}})
	l.wantCache(l.leaf)
}

func TestAJoinThatLoopsIsNeverAcknowledged(t *testing.T) {
	s := newStory(t)
	a, b, c := s.router(), s.router(), s.router()
	var ring []*sim.Link
	for _, pair := range [][2]*sim.Router{{a, b}, {b, c}, {c, a}} {
		l := s.AddLink(pair[1], pair[0])
		pair[0].On(l).Pin(s.coreAddr(), pair[1].On(l).Addr, 1)
		ring = append(ring, l)
	}
	h := s.hostAt(a)
	s.begin()
	s.join(h)
	s.Run(17 * second)
	for _, l := range ring {
		s.wantSent(l, codec.JoinRequest, 4)
		s.wantSent(l, codec.JoinAck, 0)
	}
	h.Leave(group)
	s.Run(2 * time.Minute)
	s.wantCache(a)
	s.wantCache(b)
}

func TestAJoinFromTheParentsSideIsRefused(t *testing.T) {
	l := newLine(t)
	l.join(l.bottom)
	l.Trace = nil
	l.say(l.upper, l.core.On(l.upper).Addr, l.middle.On(l.upper).Addr, codec.Message{Type: codec.JoinRequest, Core: l.coreAddr(), States: []codec.State{groupState}})
	l.wantSent(l.upper, codec.JoinAck, 0)
	l.wantDropped(l.middle, "cbt", "join-from-parent", 1)
}

func TestAQuitIsSentThreeTimesAndTakesEffectAfterTheChildDeletionTimer(t *testing.T) {
	l := newLine(t)
	l.join(l.bottom)
	l.bottom.Leave(group)
	l.Run(2*second + 3900*time.Millisecond) // IGMP's last queries come first
	l.carries(l.top, group, l.upper, l.lower)
	l.Run(second / 5)
	l.carries(l.top, group, l.upper)
	l.Run(time.Minute)
	l.wantGaps(l.sent(l.lower, codec.Quit), 3*second, 3*second)
	if err := l.CheckEmpty(); err != nil {
		t.Error(err)
	}
}

func TestAUnicastQuitPrunesAtOnce(t *testing.T) {
	l := newLine(t)
	l.join(l.bottom, l.between)
	l.say(l.lower, l.leaf.On(l.lower).Addr, l.middle.On(l.lower).Addr, codec.Message{Type: codec.Quit, States: []codec.State{groupState}})
	l.carries(l.top, group, l.upper, l.between.Link)
}

func TestEchoesOfManyGroupsSharePackets(t *testing.T) {
	l := newLine(t)
	for i := range byte(100) {
		l.bottom.Join(netip.AddrFrom4([4]byte{239, 1, 1, i}))
		l.Run(second / 2)
	}
	l.Run(5 * time.Minute)
	l.Trace = nil
	l.Run(10 * time.Minute)
	// A packet holds 61 groups.
	if echoes := len(l.sent(l.lower, codec.EchoRequest)); echoes < 18 || echoes > 20 || len(l.sent(l.lower, codec.EchoReply)) != echoes {
		t.Errorf("%d echoes and %d replies in ten intervals", echoes, len(l.sent(l.lower, codec.EchoReply)))
	}
	l.wantSent(l.lower, codec.JoinRequest, 0)
	l.reachesBottom(group)
}

func TestASilentParentIsGivenUpAndTheBranchFlushed(t *testing.T) {
	l := newLine(t)
	l.join(l.bottom)
	l.Trace = nil
	l.Block = func(each sim.Sent, to *sim.Router) bool {
		return to == l.core && each.Packet.Protocol == codec.Protocol
	}
	l.Run(82 * second)
	echoes := l.sent(l.upper, codec.EchoRequest)
	l.wantGaps(echoes, 3*second, 3*second, 3*second)
	l.wantGaps([]sent{echoes[0], l.wantSent(l.lower, codec.FlushTree, 1)[0], l.sent(l.upper, codec.Quit)[0]}, 18*second, 0)
	l.wantCache(l.leaf, "* 239.1.1.1 joining")
	l.Block = nil
	l.Run(5 * second)
	l.reachesBottom(group)
}

func TestASilentChildIsRemovedUnlessItsLinkHasMembers(t *testing.T) {
	for _, members := range []bool{false, true} {
		l := newLine(t)
		h := l.lower.AddHost(3)
		if members {
			h.Join(group)
		}
		l.join(l.bottom, l.between)
		l.leaf.Crash()
		l.Run(76 * second)
		l.carries(l.top, group, l.upper, l.between.Link, l.lower)
		if l.Run(second); members {
			l.carries(l.top, group, l.upper, l.between.Link, l.lower)
		} else {
			l.carries(l.top, group, l.upper, l.between.Link)
		}
	}
}

func TestABranchIsFlushedAndRejoinsWhenTheRouteChanges(t *testing.T) {
	s := newStory(t)
	middle, first := s.below(s.core)
	spare := s.AddLink(s.core, middle)
	middle.On(spare).SetCost(20)
	leaf, lower := s.below(middle)
	top, bottom := s.hostAt(s.core), s.hostAt(leaf)
	s.begin()
	s.join(bottom)
	first.SetUp(false)
	s.Run(second / 2)
	s.wantSent(lower, codec.FlushTree, 1)
	s.carries(top, group, spare, lower, bottom.Link)
}

func TestAFlushCountsOnlyFromTheParent(t *testing.T) {
	l := newLine(t)
	l.join(l.bottom)
	flush := codec.Message{Type: codec.FlushTree, States: []codec.State{groupState}}
	l.say(l.upper, l.upper.Phantom(), allCBTRouters, flush)
	l.wantSent(l.lower, codec.FlushTree, 0)
	l.say(l.upper, l.core.On(l.upper).Addr, allCBTRouters, flush)
	l.wantSent(l.lower, codec.FlushTree, 1)
}

func TestAParentThatRestartsIsJoinedAgainWithoutAFlush(t *testing.T) {
	l := newLine(t)
	l.join(l.bottom)
	l.core.Crash()
	l.Convergence = 0
	l.core.Start()
	l.Run(4 * second)
	l.wantSent(l.lower, codec.FlushTree, 0)
	l.reachesBottom(group)
}

func TestANonMembersPacketsAreTunnelledToTheCore(t *testing.T) {
	l := newLine(t)
	l.join(l.top)
	l.carries(l.bottom, group, l.top.Link)
	l.wantCache(l.leaf)
	l.wantCache(l.middle)
	if got := l.tunnelled(); got != 3 {
		t.Errorf("%d packets were tunnelled", got)
	}
}

func TestTheCoreRefusesWhatItShouldNotDecapsulate(t *testing.T) {
	l := newLine(t)
	l.join(l.top, l.between)
	tunnel := func(to, inner netip.Addr, ttl, size int) {
		packet := sim.Datagram(packetOf(l.bottom.Addr, inner, ttl))
		l.upper.Inject(tunnelOf(l.middle.On(l.upper).Addr, to, packet[:size]))
		l.Run(second)
	}
	tunnel(l.coreAddr(), group, 1, 28)
	tunnel(l.coreAddr(), group, 9, 19)
	tunnel(l.coreAddr(), group, 9, 27)
	tunnel(l.coreAddr(), l.top.Addr, 9, 28)
	tunnel(l.coreAddr(), ip("224.0.0.5"), 9, 28)
	tunnel(l.coreAddr(), ip("238.0.0.1"), 9, 28)
	tunnel(l.core.On(l.upper).Addr, group, 9, 28)
	for reason, want := range map[string]uint64{"ttl-expired": 1, "truncated": 1, "malformed": 3, "not-the-core": 2} {
		l.wantDropped(l.core, "ipip", reason, want)
	}
}
