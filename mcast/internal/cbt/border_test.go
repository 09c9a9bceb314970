package cbt_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
)

type wish = mcast.CBTBorder

// R3 has a member and the border router all of the core's groups, less one source of that one.
func TestFigure1(t *testing.T) {
	s := newStory(t)
	r1, coreR1 := s.below(s.core)
	r2, _ := s.below(s.core)
	r4, r1r4 := s.below(r1)
	r3, r4r3 := s.below(r4)
	br, r4br := s.below(r4)
	s1, g1, beyond, top := s.hostAt(r2), s.hostAt(r3), s.hostAt(br), s.hostAt(s.core)
	s.begin()
	s.join(g1)
	s.border(beyond, wish{Core: s.coreAddr()})
	s.carries(s1, group, coreR1, r1r4, r4r3, g1.Link, r4br, beyond.Link)

	s.border(beyond, wish{Core: s.coreAddr()}, wish{Groups: single(group), Sources: single(s1.Addr), Prune: true})
	s.Run(5 * time.Minute)
	s.wantCache(r4, "* * joined", "* 239.1.1.1 joined", s1.Addr.String()+" 239.1.1.1 covered")
	s.wantSent(r1r4, codec.Quit, 0)
	s.carries(s1, group, coreR1, r1r4, r4r3, g1.Link)
	s.carries(top, group, coreR1, r1r4, r4r3, g1.Link, r4br, beyond.Link)
	s.carries(s1, other, coreR1, r1r4, r4br, beyond.Link)

	// (S,G) state expects its packets on no interface in particular.
	s1.Link = beyond.Link
	s.carries(s1, group, r4br, r4r3, g1.Link, r1r4, coreR1)
}

// The border router prunes (*,G) from (*,Core).
func TestFigure2(t *testing.T) {
	l := newLine(t)
	l.border(l.bottom, wish{Core: l.coreAddr()})
	l.reachesBottom(group)
	l.border(l.bottom, wish{Core: l.coreAddr()}, wish{Groups: single(group), Prune: true})
	l.Run(5 * time.Minute)
	l.wantCache(l.middle, "* * joined", "* 239.1.1.1 pruned")
	l.carries(l.top, group)
	l.reachesBottom(other)
	l.carries(l.bottom, group, l.lower, l.upper)

	l.join(l.between)
	l.carries(l.top, group, l.upper, l.between.Link)
	l.border(l.bottom, wish{Core: l.coreAddr()})
	l.carries(l.top, group, l.upper, l.between.Link, l.lower, l.bottom.Link)
}

// BR2's (S,G) join ends at R, which has (*,G) for BR1.
func TestFigure3(t *testing.T) {
	s := newStory(t)
	r, up := s.below(s.core)
	br1, toFirst := s.below(r)
	br2, toSecond := s.below(r)
	source, another, one, two := s.hostAt(s.core), s.hostAt(s.core), s.hostAt(br1), s.hostAt(br2)
	s.begin()
	s.border(one, wish{Groups: single(group)})
	s.border(two, wish{Groups: single(group), Sources: single(source.Addr)})
	s.wantSent(up, codec.JoinRequest, 1)
	s.wantCache(r, "* 239.1.1.1 joined", source.Addr.String()+" 239.1.1.1 covered")
	s.carries(source, group, up, toFirst, one.Link, toSecond, two.Link)
	s.carries(another, group, up, toFirst, one.Link)

	// When the less specific state goes, the other joins for itself and loses nothing.
	stream := source.Stream(group, 140, second/10)
	s.border(one)
	s.Run(8 * second)
	if lost, duplicates := stream.On(two.Link); lost+duplicates > 0 {
		t.Errorf("%d lost and %d duplicated", lost, duplicates)
	}
	s.carries(source, group, up, toSecond, two.Link)
	s.carries(another, group)
}

func TestAUnidirectionalJoinSendsNativelyAndReceivesNothing(t *testing.T) {
	l := newLine(t)
	l.join(l.top)
	l.border(l.bottom, wish{Groups: single(group), Unidirectional: true})
	if ack := l.wantSent(l.upper, codec.JoinAck, 1)[0]; !ack.OneWay {
		t.Error("the option was not copied")
	}
	l.Run(5 * time.Minute)
	l.bottom.Addr = ip("192.0.2.9") // in the domain beyond
	l.carries(l.bottom, group, l.lower, l.upper, l.top.Link)
	l.carries(l.top, group)
	if l.tunnelled() > 0 {
		t.Error("packets were tunnelled")
	}
	l.join(l.between)
	l.carries(l.top, group, l.upper, l.between.Link)
}

func TestABorderRouterOnALANTakesNothingFromItsSiblings(t *testing.T) {
	for _, wishes := range [][]wish{
		{{Groups: single(group), Unidirectional: true}},
		{{Groups: prefix("239.0.0.0/8")}, {Groups: single(group), Prune: true}},
		{{Groups: single(group)}, {Groups: single(group), Sources: prefix("10.0.0.0/8"), Prune: true}},
	} {
		l := newLAN(t)
		l.ledBy(l.near).join(l.two)
		stream := l.top.Stream(group, 600, second/2)
		l.border(l.one, wishes...)
		l.Run(5 * time.Minute)
		if lost, duplicates := stream.On(l.two.Link); lost+duplicates > 0 {
			t.Errorf("%v: %d lost and %d duplicated", wishes, lost, duplicates)
		}
		l.two.Leave(group)
		l.Run(80 * second)
		l.carries(l.top, group)
	}
}

func TestAggregatesOfGroupsAndSources(t *testing.T) {
	l := newLine(t)
	near := l.top.Link.AddHost(3)
	l.border(l.bottom,
		wish{Groups: prefix("239.1.0.0/16"), Sources: l.top.Link.Prefix},
		wish{Groups: prefix("239.1.1.0/24"), Sources: single(near.Addr), Prune: true})
	l.Run(5 * second)
	l.reachesBottom(group)
	l.carries(near, ip("239.1.2.1"), l.upper, l.lower, l.bottom.Link)
	l.carries(near, group)
	l.carries(l.top, other)
	l.carries(l.between, group)
	if copies := l.top.Send(group); copies[l.bottom.Link] != 1 {
		t.Errorf("the data planes alone carried %v", copies)
	}
	l.border(l.bottom)
	l.Run(4 * time.Minute)
	if err := l.CheckEmpty(); err != nil {
		t.Error(err)
	}
}

func TestAnExclusionListKeepsGroupsOutFromTheStart(t *testing.T) {
	l := newLine(t)
	stream := l.top.Stream(group, 60, second/10)
	l.border(l.bottom, wish{Core: l.coreAddr()}, wish{Groups: prefix("239.1.0.0/16"), Prune: true})
	if lost, _ := stream.On(l.upper); lost != 60 {
		t.Errorf("%d excluded packets came", 60-lost)
	}
	if ack := l.wantSent(l.upper, codec.JoinAck, 1)[0]; !slices.Equal(ack.Except, []netip.Prefix{prefix("239.1.0.0/16")}) {
		t.Errorf("the acknowledgement excludes %v", ack.Except)
	}
	l.reachesBottom(other)
	l.join(l.between)
	l.carries(l.top, group, l.upper, l.between.Link)
}

func TestAQuitSparesWhatItExcludes(t *testing.T) {
	l := newLine(t)
	router, core := l.upper.Phantom(), []codec.State{codec.StateOf(netip.Addr{}, l.coreAddr())}
	l.say(l.upper, router, allCBTRouters, codec.Message{Type: codec.JoinRequest, Core: l.coreAddr(), States: core})
	l.say(l.upper, router, allCBTRouters, codec.Message{Type: codec.Quit, States: core, Except: []netip.Prefix{single(group)}})
	l.Run(5 * second)
	l.carries(l.top, group, l.upper)
	l.carries(l.top, other)
}

func TestAFlushTakesMoreSpecificStateAndStopsAtLessSpecific(t *testing.T) {
	l := newLine(t)
	l.join(l.bottom)
	l.border(l.between, wish{Core: l.coreAddr()})
	flush := func(s codec.State) {
		l.say(l.upper, l.core.On(l.upper).Addr, allCBTRouters, codec.Message{Type: codec.FlushTree, States: []codec.State{s}})
	}
	flush(groupState)
	l.wantSent(l.lower, codec.FlushTree, 0)
	l.wantCache(l.middle, "* * joined", "* 239.1.1.1 covered")
	flush(codec.StateOf(netip.Addr{}, l.coreAddr()))
	if got := l.wantSent(l.lower, codec.FlushTree, 1)[0]; !slices.Equal(got.States, []codec.State{groupState}) {
		t.Errorf("the flush names %v", got.States)
	}
}
