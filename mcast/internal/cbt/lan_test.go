package cbt_test

import (
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

func TestTheDRRedirectsAJoinAcrossTheLAN(t *testing.T) {
	l := newLAN(t)
	l.lose(codec.JoinAck)
	l.ledBy(l.first).join(l.two)
	joins := l.wantSent(l.link, codec.JoinRequest, 2)
	if joins[0].to != allCBTRouters || joins[1].from != l.first.On(l.link).Addr || joins[1].to != l.near.On(l.link).Addr || joins[1].Origin != joins[0].from {
		t.Errorf("the joins were %v", joins)
	}
	l.wantCache(l.first, "* 239.1.1.1 off-tree")
	l.lose()
	l.Run(5 * second)
	l.carries(l.top, group, l.nearWay, l.link, l.two.Link)
}

func TestTheDRsRouteChoosesTheUpstreamRouter(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.far).join(l.one, l.two, l.local)
	l.carries(l.top, group, l.farWay, l.link, l.one.Link, l.two.Link)
	l.carries(l.one, group, l.farWay, l.link, l.two.Link)
	l.wantCache(l.near)
}

func TestADRThatJoinsAcrossItsLANKeepsStateAndIsNoForwarder(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.first).join(l.local, l.top)
	if join := l.wantSent(l.link, codec.JoinRequest, 1)[0]; join.to != l.near.On(l.link).Addr {
		t.Errorf("the DR's join went to %s", join.to)
	}
	l.wantCache(l.first, "* 239.1.1.1 joined")
	l.carries(l.top, group, l.nearWay, l.link)
	l.carries(l.local, group, l.nearWay, l.top.Link)
}

func TestASiblingsEchoOverridesAQuit(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.near).join(l.one, l.two)
	stream := l.top.Stream(group, 200, second/10)
	l.one.Leave(group)
	l.Run(21 * second)
	if lost, duplicates := stream.On(l.two.Link); lost+duplicates > 0 || len(l.sent(l.link, codec.EchoRequest)) == 0 {
		t.Errorf("%d lost and %d duplicated, with the echoes %v", lost, duplicates, l.sent(l.link, codec.EchoRequest))
	}
	l.two.Leave(group)
	l.Run(12 * second)
	l.carries(l.top, group)
}

func TestAJoinCancelsTheChildDeletionTimer(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.first).join(l.two)
	l.two.Leave(group)
	l.Run(3 * second)
	// Only the parent hears this join, so the DR redirects nothing.
	l.Block = func(_ sim.Sent, to *sim.Router) bool { return to == l.first }
	l.join(l.two)
	l.Run(10 * second)
	l.wantSent(l.link, codec.JoinAck, 2)
	l.carries(l.top, group, l.nearWay, l.link, l.two.Link)
}

func TestOneEchoSuppressesTheOthers(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.near).join(l.one, l.two)
	l.Run(10*time.Minute + 35*second)
	l.wantSent(l.link, codec.EchoRequest, 10)
	l.carries(l.top, group, l.nearWay, l.link, l.one.Link, l.two.Link)
}

func TestTheDRTunnelsOnlyWhileItsLANIsOffTheTree(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.first).join(l.top)
	l.carries(l.local, group, l.top.Link)
	l.join(l.two)
	l.Run(5 * time.Minute)
	l.carries(l.local, group, l.top.Link, l.nearWay, l.two.Link)

	l.first.Crash()
	l.first.Start()
	l.Run(4 * second)
	l.carries(l.local, group, l.top.Link, l.nearWay, l.two.Link)

	l.two.Leave(group)
	l.Run(12 * second)
	l.carries(l.local, group, l.top.Link)
}

func TestTheOldUpstreamRouterYieldsWhenTheDRsRouteChanges(t *testing.T) {
	l := newLAN(t)
	l.far.On(l.farWay).SetCost(30)
	l.ledBy(l.far).join(l.one, l.local)
	l.carries(l.top, group, l.nearWay, l.link, l.one.Link)
	l.far.On(l.farWay).SetCost(15)
	l.Run(second)
	if flush := l.wantSent(l.link, codec.FlushTree, 1)[0]; flush.from != l.near.On(l.link).Addr {
		t.Errorf("%s flushed the LAN", flush.from)
	}
	l.Run(5 * second)
	l.carries(l.top, group, l.farWay, l.link, l.one.Link)
}

func TestTheDRsNextHopMayRedirectOnceMore(t *testing.T) {
	l := newLAN(t)
	l.far.On(l.farWay).SetCost(500)
	l.first.On(l.link).Pin(l.coreAddr(), l.far.On(l.link).Addr, 1)
	l.ledBy(l.first).join(l.one, l.two)
	l.carries(l.top, group, l.nearWay, l.link, l.one.Link, l.two.Link)
}

func TestADRThatMissesAnAcknowledgementDoesNotTunnel(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.first).join(l.top)
	l.Block = func(_ sim.Sent, to *sim.Router) bool { return to == l.first && len(l.sent(l.link, codec.JoinAck)) > 0 }
	l.join(l.two)
	l.Block = nil
	l.carries(l.local, group, l.top.Link, l.nearWay, l.two.Link)
}

func TestADRThatKnowsOfNoParentSoonStopsTunnelling(t *testing.T) {
	// The parent's loop breaker sees the first packet return, and the parent speaks.
	// Without that, the DR sees it, and pauses for 1, 2, 4, 8, 16 and 18 s.
	for letLoop, want := range map[bool]int{false: 1, true: 6} {
		l := newLAN(t)
		l.LetLoop = letLoop
		l.ledBy(l.first).join(l.top)
		l.Block = func(_ sim.Sent, to *sim.Router) bool { return to == l.first }
		l.say(l.link, l.second.On(l.link).Addr, l.near.On(l.link).Addr, codec.Message{Type: codec.JoinRequest, Core: l.coreAddr(), States: []codec.State{groupState}})
		if l.lose(); letLoop {
			l.lose(codec.EchoReply)
		}
		stream := l.local.Stream(group, 400, second/10)
		l.Run(41 * second)
		if lost, duplicates := stream.On(l.top.Link); lost > 0 || duplicates != want || l.tunnelled() != want {
			t.Errorf("%d lost and %d duplicated, with %d tunnelled; want %d", lost, duplicates, l.tunnelled(), want)
		}
	}
}

func TestTwoDRsThatTunnelMeetSoonAfterTheirLANHeals(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.far).join(l.top)
	l.near.On(l.link).SetHazard(sim.Hazard{Deaf: true, Mute: true})
	l.Run(70 * second)
	l.near.On(l.link).SetHazard(sim.Hazard{})
	l.local.Stream(group, 1, second)
	l.Run(second / 10)
	l.carries(l.local, group, l.top.Link)
}

func TestAMuteDRGivesWayToOneThatItHasNotMetInPIM(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.far).join(l.top)
	l.near.On(l.link).SetHazard(sim.Hazard{Mute: true})
	l.Block = func(each sim.Sent, to *sim.Router) bool {
		return to == l.near && each.Link == l.link && each.Message != nil
	}
	l.near.Crash()
	l.near.Start()
	stream := l.local.Stream(group, 100, second/10)
	l.Run(10 * second)
	if lost, duplicates := stream.On(l.top.Link); lost > 0 || duplicates > 50 {
		t.Errorf("%d lost and %d duplicated", lost, duplicates)
	}
	l.carries(l.local, group, l.top.Link)
}

func TestAQuitThatCrossesASiblingsJoinIsOverridden(t *testing.T) {
	l := newLAN(t)
	l.link.SetDelay(10 * time.Millisecond)
	l.ledBy(l.near).join(l.top)
	l.join(l.one)
	l.first.Crash() // so that its quit is sent only once, below
	l.two.Join(group)
	l.Run(6 * time.Millisecond)
	l.say(l.link, l.first.On(l.link).Addr, allCBTRouters, codec.Message{Type: codec.Quit, States: []codec.State{groupState}})
	l.Run(6 * second)
	l.carries(l.top, group, l.nearWay, l.link, l.two.Link)
}

func TestAnAcknowledgementThatCrossesAQuitDoesNotCount(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.first)
	l.join(l.two)
	l.near.On(l.nearWay).SetCost(50)
	l.Run(10 * second)
	l.carries(l.top, group, l.farWay, l.link, l.two.Link)
}

func TestADeafDRBelowItsOwnLANDoesNotGoOnRepeatingItsSenders(t *testing.T) {
	l := newLAN(t)
	way := l.AddLink(l.first, l.second)
	l.first.On(way).Pin(l.coreAddr(), l.second.On(way).Addr, 1)
	l.ledBy(l.near).join(l.two, l.local)
	l.first.On(l.link).SetHazard(sim.Hazard{Deaf: true})
	l.local.Stream(group, 400, second/4)
	l.Run(100 * second)
	l.wantCache(l.first, "* 239.1.1.1 joined")
	if err := l.CheckBounds(sim.Bounds{Crossings: 2, Duplicating: 6 * second, Share: 0.25}); err != nil {
		t.Error(err)
	}
}

func TestATunnelledPacketDoesNotCircleThroughTheCore(t *testing.T) {
	s := newStory(t)
	deaf, way := s.below(s.core)
	remote, _ := s.below(s.core)
	link := s.AddLink(s.core, deaf)
	member, sender := link.AddHost(3), s.hostAt(remote)
	deaf.On(way).Pin(s.coreAddr(), s.core.On(way).Addr, 1)
	s.begin()
	s.join(member)
	deaf.On(link).SetHazard(sim.Hazard{Deaf: true})
	stream := sender.Stream(group, 400, second/4)
	s.Run(101 * second)
	s.wantCache(deaf, "* 239.1.1.1 joined")
	for i, copies := range stream.Packets {
		if copies[link] > 2 || copies[way] > 1 {
			t.Fatalf("packet %d crossed the two links %d and %d times", i, copies[link], copies[way])
		}
	}
	if lost, duplicates := stream.On(link); lost > 0 || duplicates > 10 {
		t.Errorf("%d lost and %d duplicated", lost, duplicates)
	}
}
