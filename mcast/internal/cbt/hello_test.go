package cbt_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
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
