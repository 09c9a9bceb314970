package cbt_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestTheLowestPreferenceWinsAndThenTheLowestAddress(t *testing.T) {
	l := newLAN(t)
	l.begin()
	l.wantDR(l.link, l.first)

	l = newLAN(t)
	l.settings(l.near.On(l.link)).CBT.Preference = 9
	l.settings(l.far.On(l.link)).CBT.Preference = 8
	l.begin()
	l.wantDR(l.link, l.far)
}

func TestARouterSendsTwoHellosAndClaimsTheRoleAfterHoldtime(t *testing.T) {
	s := newStory(t)
	link := s.AddLink(s.core)
	s.Start()
	other := &wire.Hello{HoldTime: wire.Forever} // a router that may take all of HOLDTIME to answer
	link.Inject(mcast.Packet{Source: link.Phantom(), Destination: netip.MustParseAddr("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: other.Marshal()})
	s.Run(70 * second)
	hellos := s.sent(link, codec.Hello)
	s.wantGaps(hellos, 0, 3*second, 60*second)
	for i, want := range []uint8{255, 255, 0, 0} {
		if hellos[i].Preference != want || hellos[i].to != allCBTRouters {
			t.Errorf("HELLO %d is %+v to %s, want the preference %d", i, hellos[i].Message, hellos[i].to, want)
		}
	}
}

func TestAmongPhloemRoutersALinkWithNoDRHasOneSooner(t *testing.T) {
	l := newLAN(t)
	l.settings(l.near.On(l.link)).CBT.Preference = 2
	l.ledBy(l.far).far.Crash()
	l.far.Start()
	l.Run(second)
	l.wantDR(l.link, l.far)
	l.far.Stop()
	l.Run(second)
	l.wantDR(l.link, l.near)
}

func TestTheDRSilencesTheOthersAndKeepsItsRole(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.far)
	l.Run(10 * time.Minute)
	for _, hello := range l.wantSent(l.link, codec.Hello, 10) {
		if hello.from != l.far.On(l.link).Addr {
			t.Fatalf("%s sent a HELLO", hello.from)
		}
	}
	l.first.Crash()
	l.settings(l.first.On(l.link)).CBT.Preference = 1
	l.first.Start()
	l.Run(second / 10)
	l.wantDR(l.link, l.far)
	l.Run(10 * second)
	l.wantDR(l.link, l.far)
}

func TestASilentDRIsReplaced(t *testing.T) {
	l := newLAN(t)
	l.settings(l.near.On(l.link)).CBT.Preference = 2
	l.ledBy(l.far).far.Crash()
	l.Run(50 * second)
	l.wantDR(l.link, l.far)
	l.Run(20 * second)
	l.wantDR(l.link, l.near)
}

func TestOfTwoDRsTheLowerAddressStays(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.far).Split(l.second)
	l.Run(70 * second)
	l.Split()
	l.Run(61 * second)
	l.wantDR(l.link, l.second)
}

func TestARouterWithoutCBTSendsNone(t *testing.T) {
	l := newLine(t)
	l.Ranges[0].Mode = "bidir"
	for _, r := range l.Routers {
		r.Reload()
	}
	l.leaf.Crash()
	l.leaf.Start()
	l.join(l.bottom)
	l.Run(5 * time.Minute)
	l.reachesBottom(group)
	for _, each := range l.Trace {
		if each.Packet.Protocol == codec.Protocol {
			t.Fatal("sent ", each)
		}
	}
}

// Routers that are short of CPU hear each other late, and may all claim the role.
func TestSlowRoutersThatStartTogetherAgreeOnADR(t *testing.T) {
	t.Parallel()
	for seed := range uint64(400) {
		s, draw := newSeededStory(t, seed), dice.New(seed)
		routers := []*sim.Router{s.core, s.router(), s.router()}[:2+seed%2]
		link := s.AddLink(routers...)
		s.Delay, s.Reorder = draw.Between(0, second), seed%4 >= 2
		draw.Shuffle(len(routers), func(i, j int) { routers[i], routers[j] = routers[j], routers[i] })
		for _, r := range routers {
			r.Configure = func(c *mcast.Config) { c.CBT.HoldTime = second / 2 }
			r.Start()
			s.Run(draw.Between(0, second/4))
		}
		s.Run(second)
		s.Delay = 0
		s.Run(6 * second)
		if named, ok := agreeOnDR(link); !ok {
			t.Errorf("seed %d: the routers name these DRs: %v", seed, named)
		}
	}
}

func agreeOnDR(l *sim.Link) (named []netip.Addr, ok bool) {
	for _, p := range l.Ports {
		links := p.Router.Report(status.CBT).CBT.Links
		named = append(named, links[slices.IndexFunc(links, func(row status.CBTLink) bool { return row.Interface == l.Name })].DR)
	}
	return named, named[0].IsValid() && len(slices.Compact(slices.Clone(named))) == 1
}

func TestALinkHasADRAgainAfterTwoHaveGivenWayToEachOther(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.far).Split(l.second)
	l.Run(70 * second)
	l.Split()
	far := l.far.On(l.link).Addr
	l.Block = func(each sim.Sent, _ *sim.Router) bool { // its word that it has given way
		m, err := codec.Parse(each.Packet.Payload)
		return err == nil && each.Packet.Source == far && m.Preference != 0
	}
	l.say(l.link, far, allCBTRouters, codec.Message{Type: codec.Hello})
	l.Run(3 * second)
	l.Block = nil
	l.Run(12 * second)
	if named, ok := agreeOnDR(l.link); !ok {
		t.Errorf("the routers name these DRs: %v", named)
	}
}

func TestADeafDRIsLeftTheRoleOnce(t *testing.T) {
	l := newLAN(t)
	l.ledBy(l.second).far.On(l.link).SetHazard(sim.Hazard{Deaf: true})
	l.Run(70 * second)
	l.Trace = nil
	l.Run(5 * time.Minute)
	l.wantDR(l.link, l.far)
	l.wantSent(l.link, codec.Hello, 5)
}
