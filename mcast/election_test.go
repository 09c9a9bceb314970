package mcast_test

import (
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A diamond has two ways from a LAN to the RP, and a router below the LAN.
type diamond struct {
	*story
	root, near, far, leaf *sim.Router
	lan                   *sim.Link
	source, member        *sim.Host
}

func newDiamond(t *testing.T) *diamond {
	d := &diamond{story: newStory(t)}
	d.root, d.near, d.far, d.leaf = d.AddRouter(), d.AddRouter(), d.AddRouter(), d.AddRouter()
	d.AddLink(d.root, d.near)
	d.AddLink(d.root, d.far)
	d.lan = d.AddLink(d.near, d.far, d.leaf)
	d.source, d.member = d.AddLink(d.root).AddHost(3), d.AddLink(d.leaf).AddHost(3)
	d.far.Ports[0].SetCost(15)
	return d
}

func (d *diamond) begin() *diamond {
	d.story.begin(d.root.Loopback.Addr())
	d.member.Join(group)
	d.Run(time.Second)
	d.holds()
	d.Trace = nil
	return d
}

func TestABetterRouteTakesOverByBackoffAndPass(t *testing.T) {
	d := newDiamond(t).begin()
	d.far.Ports[0].SetCost(5)
	missed := 0
	for range 3000 {
		d.Run(time.Millisecond)
		switch copies := d.source.Send(group)[d.member.Link]; copies {
		case 0:
			missed++
		case 1:
		default:
			t.Fatalf("%d copies at %v", copies, d.Now())
		}
	}
	d.holds()
	backoffs, passes := d.sent(d.lan, "backoff"), d.sent(d.lan, "pass")
	if len(backoffs) == 0 || len(passes) != 1 || passes[0].At-backoffs[len(backoffs)-1].At != time.Second {
		t.Fatalf("want one Pass, a second after the last Backoff; got %v and %v", backoffs, passes)
	}
	if got := passes[0].Message.(*wire.Election).Target; got != d.far.On(d.lan).Addr {
		t.Errorf("passed to %s", got)
	}
	// The Pass and two Joins each cross a link of at most 5 ms.
	if missed > 15 {
		t.Errorf("the stream paused for %d ms", missed)
	}
}

func TestADownstreamRouterNoticesADeadDFBeforeItsHoldTime(t *testing.T) {
	d := newDiamond(t).begin()
	d.near.Crash()
	d.Run(2 * time.Second)
	d.holds()
}

func TestADeadDFWithNobodyDownstreamTimesOut(t *testing.T) {
	d := newDiamond(t).begin()
	d.lan.AddHost(3).Join(group)
	d.leaf.Stop()
	d.Run(time.Second)
	d.near.Crash()
	d.Run(70 * time.Second)
	if d.CheckForwarders(d.rp) == nil || d.CheckDelivery(group, d.rp) == nil {
		t.Fatal("the checks pass while the LAN has no forwarder")
	}
	d.Run(36 * time.Second)
	d.holds()
}

func TestTheChecksSeeTwoForwarders(t *testing.T) {
	d := newDiamond(t)
	d.Block = func(s sim.Sent, to *sim.Router) bool { return s.Link == d.lan && to != d.leaf }
	d.story.begin(d.root.Loopback.Addr())
	onLAN := d.lan.AddHost(3)
	d.Block = func(s sim.Sent, _ *sim.Router) bool { return s.Link == d.lan && s.Packet.Protocol == wire.ProtocolPIM }
	onLAN.Join(group)
	d.Run(time.Second)
	if got := d.source.Send(group)[d.lan]; got < 100 {
		t.Errorf("the loop made %d copies", got)
	}
	if d.CheckForwarders(d.rp) == nil || d.CheckDelivery(group, d.rp) == nil || d.CheckEmpty() == nil {
		t.Error("a check passed")
	}
	d.Block = nil
	d.Run(32 * time.Second)
	d.holds()
}

func TestLostHellosDoNotMakeASecondDF(t *testing.T) {
	d := newDiamond(t).begin()
	d.far.Stop()
	d.Run(time.Second)
	lost := 0
	d.Block = func(s sim.Sent, to *sim.Router) bool {
		if to != d.near || s.Packet.Source != d.far.On(d.lan).Addr || s.Message.Name() != "hello" {
			return false
		}
		lost++
		return lost == 1
	}
	d.far.Start()
	d.Run(2 * time.Second)
	d.holds()
}

func TestADFThatResignsAndWinsAgainIsJoinedAgain(t *testing.T) {
	s := newStory(t)
	root, middle, leaf := s.AddRouter(), s.AddRouter(), s.AddRouter()
	uplink := s.AddLink(root, middle)
	s.AddLink(middle, leaf)
	s.AddLink(root).AddHost(3)
	member := s.AddLink(leaf).AddHost(3)
	s.begin(root.Loopback.Addr())
	member.Join(group)
	s.Run(time.Second)
	uplink.SetUp(false)
	uplink.SetUp(true) // too fast for the leaf's route to change
	s.Run(2 * time.Second)
	s.holds()
}

func TestTheDFRepeatsItsWinnerAndGreetsNewcomers(t *testing.T) {
	f := newFork(t).begin()
	f.Run(120 * time.Second)
	if winners, offers := f.sent(f.lan, "winner"), f.sent(f.lan, "offer"); len(winners) != 4 || len(offers) != 0 {
		t.Errorf("%d Winners and %d Offers in four Hello intervals", len(winners), len(offers))
	}
	f.Trace = nil
	f.say(ip("10.0.1.99"), &wire.Hello{HoldTime: time.Minute, Bidir: true})
	var said []string
	for _, m := range f.Trace {
		if m.Packet.Source == f.root.On(f.lan).Addr {
			said = append(said, m.Message.Name())
		}
	}
	if want := []string{"hello", "winner"}; !slices.Equal(said, want) {
		t.Errorf("the DF told a newcomer %v, want %v", said, want)
	}
}

func TestRoutersWithNoPathFallSilent(t *testing.T) {
	f := newFork(t)
	f.story.begin(ip("192.0.2.1"))
	f.Run(10 * time.Minute)
	f.holds()
	if offers := f.sent(f.lan, "offer"); len(offers) != 0 {
		t.Errorf("%d Offers for an RP that nobody can reach", len(offers))
	}
}

func TestAPhantomRPFailsOverByLongestPrefix(t *testing.T) {
	s := newStory(t)
	primary, left, right := s.AddRouter(), s.AddRouter(), s.AddRouter()
	backup := s.AddLink(left, right)
	s.AddLink(primary, left)
	s.AddLink(primary, right)
	a, b := s.AddLink(left).AddHost(3), s.AddLink(right).AddHost(3)
	primary.Loopback = prefix("10.0.1.253/30")
	s.begin(backup.Phantom())
	a.Join(group)
	b.Join(group)
	s.Run(time.Second)
	s.holds()
	s.wantCopies(a, group, b.Link, 1)
	s.wantCopies(a, group, backup, 0)

	primary.Crash()
	s.Run(time.Second)
	s.Trace = nil
	s.Run(2 * time.Minute)
	s.holds()
	s.wantCopies(a, group, b.Link, 1)
	s.wantCopies(b, ip("239.9.9.9"), backup, 1)
	for _, name := range []string{"offer", "winner", "join-prune"} {
		if got := s.sent(backup, name); len(got) > 0 {
			t.Errorf("%d %s messages on the RP's link", len(got), name)
		}
	}
}

func TestOfEqualPathsTheOneWithANeighbourIsTaken(t *testing.T) {
	s := newStory(t)
	root, leaf := s.AddRouter(), s.AddRouter()
	first, second := s.AddLink(root, leaf), s.AddLink(root, leaf)
	s.Block = func(m sim.Sent, _ *sim.Router) bool { return m.Link == first }
	s.begin(root.Loopback.Addr())
	upstream := func() string { return leaf.Report(status.Routes).Routes[0].Upstream }
	if got := upstream(); got != second.Name {
		t.Errorf("with PIM on %s alone the upstream link is %s", second.Name, got)
	}
	s.Block = nil
	s.Run(32 * time.Second)
	if got := upstream(); got != first.Name {
		t.Errorf("with PIM on both the upstream link is %s", got)
	}
}

func TestARouterThatDoesNotKnowTheRPsLinkIsKeptFromWinningIt(t *testing.T) {
	s := newStory(t)
	owner, other, astray := s.AddRouter(), s.AddRouter(), s.AddRouter()
	lan, side := s.AddLink(owner, other, astray), s.AddLink(owner, astray)
	sender, member := s.AddLink(owner).AddHost(3), s.AddLink(astray).AddHost(3)
	astray.On(side).Pin(owner.On(lan).Addr, owner.On(side).Addr, 0)
	s.begin(owner.On(lan).Addr)
	member.Join(group)
	s.Run(10 * time.Minute)
	s.wantCopies(sender, group, lan, 1)
	s.wantCopies(sender, group, member.Link, 1)
	if got := len(s.sent(lan, "winner")); got > 10 {
		t.Errorf("%d Winners in ten minutes", got)
	}
}

func TestTwoInterfacesOnTheRPsLinkMakeNoLoop(t *testing.T) {
	s := newStory(t)
	r := s.AddRouter()
	lan := s.AddLink(r, r)
	sender := s.AddLink(r).AddHost(3)
	s.begin(lan.Phantom())
	s.wantCopies(sender, group, lan, 1)
}

func TestANewUplinkAddressDoesNotDisturbTheOtherLinks(t *testing.T) {
	f := newFork(t)
	beside := f.AddLink(f.left).AddHost(3)
	f.begin().bothJoin()
	f.left.On(f.lan).Readdress()
	for range 100 {
		f.wantCopies(beside, group, f.first.Link, 1)
		f.Run(10 * time.Millisecond)
	}
	f.holds()
}

func TestARouterForgetsJoinsWhenItCeasesToBeDF(t *testing.T) {
	d := newDiamond(t).begin()
	d.Block = func(s sim.Sent, to *sim.Router) bool { return to == d.near && isPrune(s) }
	d.far.Ports[0].SetCost(5)
	d.Run(3 * time.Second)
	d.member.Leave(group)
	d.Run(10 * time.Second)
	d.far.Ports[0].SetCost(15)
	d.Run(3 * time.Second)
	d.holds()
	d.wantCopies(d.source, group, d.lan, 0)
}

func TestANewGenerationIDAloneHastensTheJoin(t *testing.T) {
	f := newFork(t).begin()
	f.first.Join(group)
	f.Run(time.Second)
	f.Trace = nil
	root := f.root.On(f.lan).Addr
	// Better Offers keep the election open, so that no Winner prompts the Join.
	f.Block = func(_ sim.Sent, to *sim.Router) bool { return to == f.root }
	f.say(root, &wire.Hello{HoldTime: time.Minute, GenerationID: new(uint32(7)), Bidir: true})
	for range 26 {
		f.say(root, &wire.Election{Kind: wire.Offer, RP: f.rp})
		f.Run(90 * time.Millisecond)
	}
	if said := f.sent(f.lan, "join-prune"); len(said) != 1 || isPrune(said[0]) {
		t.Errorf("want one Join within the override interval, got %v", said)
	}
}
