package mcast_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestEachHopNamesTheNextAndCopiesGoDownWithoutTheOption(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	c := m.chain("nnn")
	m.begin(c.root, c.receivers[:2]...)
	m.exact(m.stream(c.source, time.Second))
	m.want("upward", []string{m.carried(c.dr, c.lower), m.carried(c.middle, c.upper)}, "[ump:r2 ump:r1]")
	m.want("downward", []string{m.carried(c.middle, c.receivers[1].Link), m.carried(c.root, c.receivers[0].Link)}, "[native native]")
	m.want("entries on the sender's branch", c.dr.Entries(), 1)
	m.want("elections", c.middle.Report(status.DF).DF, "[]")
}

func TestOnAFirstHopLANTheDRSendsToItsNeighboursMACAddress(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	r := m.add("nnnn")
	m.AddLink(r[0], r[1])
	lan := m.AddLink(r[1], r[2], r[3]) // so r4 is DR, and the LAN is its way to the RP
	source := lan.AddHost(3)
	m.begin(r[0], lan.AddHost(3), m.AddLink(r[0]).AddHost(3), m.AddLink(r[2]).AddHost(3), m.AddLink(r[3]).AddHost(3))
	m.exact(m.stream(source, time.Second))
	m.want("on the LAN", []string{m.carried(r[1], lan), m.carried(r[2], lan), m.carried(r[3], lan)}, "[- - ump:r2]")
	if slices.ContainsFunc(m.frames, func(f sim.Frame) bool { return f.From == r[3].On(lan) && f.To != r[1].On(lan) }) {
		t.Error("the DR's copy was not for r2 alone")
	}
}

func TestAnUpstreamDRSendsNoSecondCopyAndNoneComesBack(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	r := m.add("nnnn")
	m.AddLink(r[0], r[1])
	r[2].On(m.AddLink(r[0], r[2])).SetCost(15)
	lan := m.AddLink(r[1], r[3], r[2]) // r3 is DR, and r4 joins through r2
	source := lan.AddHost(3)
	m.begin(r[0], m.AddLink(r[1]).AddHost(3), m.AddLink(r[3]).AddHost(3))
	m.exact(m.stream(source, time.Second))
	m.want("on the LAN", []string{m.carried(r[1], lan), m.carried(r[2], lan), m.carried(r[3], lan)}, "[- - -]")
}

func TestOnATransitLANASenderNamesTheWinnerOfTheAssert(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	r := m.add("nnnnn")
	m.AddLink(r[0], r[1])
	m.AddLink(r[0], r[2])
	lan := m.AddLink(r[1], r[2], r[3], r[4])
	r[3].On(lan).Pin(r[0].Loopback.Addr(), r[1].On(lan).Addr, 20)
	r[4].On(lan).Pin(r[0].Loopback.Addr(), r[2].On(lan).Addr, 20)
	source, member := m.AddLink(r[3]).AddHost(3), m.AddLink(r[4]).AddHost(3)
	m.begin(r[0], m.AddLink(r[0]).AddHost(3))
	m.exact(m.stream(source, time.Second))
	m.want("with no member below", m.carried(r[3], lan), "ump:r2")

	member.Join(group)
	m.settled(source)
	m.want("with one that joins through r3", m.carried(r[3], lan), "ump:r3")

	member.Leave(group)
	m.Run(10 * time.Second)
	m.want("entries left at the sender's router", r[3].Entries(), 1)
}

func TestOldRoutersOnReceiverBranchesNeedNothing(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	r := m.add("nfn")
	lan := m.AddLink(r...)
	source := m.AddLink(r[2]).AddHost(3)
	m.begin(r[0], m.AddLink(r[0]).AddHost(3), m.AddLink(r[1]).AddHost(3))
	m.exact(m.stream(source, 70*time.Second))
	m.want("on the LAN", m.carried(r[2], lan), "ump:r1")
	m.want("Registers and (S,G) state", []any{m.registrars(), sourcesAt(r[0]), sourcesAt(r[2])}, "[ [] []]")
}

func TestEachModeHasItsOwnCapability(t *testing.T) {
	for name, c := range map[string]struct {
		hello   wire.Hello
		borders []string
	}{
		"sparse mode only":    {wire.Hello{}, []string{"bidir-ump", "bidir"}},
		"RFC 5015":            {wire.Hello{Bidir: true}, []string{"bidir-ump"}},
		"the draft's option":  {wire.Hello{DraftUMP: true}, []string{"bidir"}},
		"both, as Phloem has": {wire.Hello{Bidir: true, UMP: true}, nil},
	} {
		s := newStory(t)
		rp, r := s.AddRouter(), s.AddRouter()
		link := s.AddLink(rp, r)
		s.Ranges = []mcast.Range{
			{Groups: prefix("238.0.0.0/8"), Mode: "bidir-ump", RP: rp.Loopback.Addr()},
			{Groups: prefix("239.0.0.0/8"), Mode: "bidir", RP: rp.Loopback.Addr()},
		}
		s.begin(rp.Loopback.Addr())
		c.hello.HoldTime = time.Minute
		link.Inject(mcast.Packet{Source: rp.On(link).Addr, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, Payload: c.hello.Marshal()})
		s.Run(10 * time.Millisecond)
		var borders []string
		for _, route := range r.Report(status.Routes).Routes {
			if route.Border {
				borders = append(borders, route.Mode)
			}
		}
		if !slices.Equal(borders, c.borders) {
			t.Errorf("below %s the router is a border for %v, want %v", name, borders, c.borders)
		}
	}
}

func TestTheDraftsHelloOptionIsSentOnlyWhereAskedFor(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	r := m.add("nno")
	plain, draft := m.AddLink(r[0], r[2]), m.AddLink(r[0], r[1])
	r[0].Settings = func(p *sim.Port, s *mcast.Settings) { s.DraftUMPHello, s.DRPriority = p.Link == draft, 9 }
	m.begin(r[0])
	m.Run(30 * time.Second)
	form := func(p *sim.Port) []bool {
		hellos := m.sent(p.Link, "hello")
		h := hellos[slices.IndexFunc(hellos, func(s sim.Sent) bool { return s.Packet.Source == p.Addr })].Message.(*wire.Hello)
		return []bool{h.Bidir, h.UMP, h.DraftUMP, h.DRPriority != nil}
	}
	m.want("by default", form(r[0].On(plain)), "[true true false true]")
	m.want("when asked for", form(r[0].On(draft)), "[true true true false]")
	m.want("from an old router", form(r[2].On(plain)), "[false false false true]")
	for _, each := range r[:2] {
		rows := each.Report(status.Interfaces).Interfaces
		m.want(each.Name+"'s DR, with no priority to go by", rows[len(rows)-1].DR, r[1].On(draft).Addr)
	}
}

func TestTheBBitMeansBidirUnlessTheRangeIsConfiguredAsUMP(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	r := m.add("nnnn")
	lan := m.AddLink(r...)
	rp := r[0].Loopback.Addr()
	r[0].Configure = func(c *mcast.Config) {
		c.CandidateBSR = &mcast.CandidateBSR{Address: r[0].Loopback.Addr(), Interval: time.Second}
	}
	r[1].Configure = func(c *mcast.Config) {
		rp = r[1].Loopback.Addr()
		c.CandidateRPs = []mcast.CandidateRP{{Address: rp, Groups: []netip.Prefix{prefix("239.0.0.0/8")}, Mode: "bidir-ump", Interval: time.Second}}
	}
	r[2].Configure = func(c *mcast.Config) {
		c.Ranges = []mcast.Range{{Groups: prefix("239.1.0.0/16"), Mode: "bidir-ump"}, {Groups: prefix("238.0.0.0/8"), Mode: "bidir-ump"}}
	}
	m.become(r[3], 'o')
	m.Start()
	m.Run(30 * time.Second)

	for i, want := range []string{"[239.0.0.0/8 bidir]", "[239.0.0.0/8 bidir-ump]", "[239.0.0.0/8 bidir 239.1.0.0/16 bidir-ump]", "[239.0.0.0/8 sparse]"} {
		var got []any
		for _, mapping := range r[i].Report(status.RP).RP {
			if mapping.Mode != "ssm" {
				got = append(got, mapping.Range, mapping.Mode)
				m.want("the RP", mapping.RP, rp)
			}
		}
		m.want(r[i].Name+"'s ranges", got, want)
	}
	offers, floods := m.sent(nil, "candidate-rp"), m.sent(lan, "bootstrap")
	m.want("the B bit in an offer", offers[0].Message.(*wire.CandidateRP).Groups[0].Bidir, true)
	m.want("the B bit in a Bootstrap", floods[len(floods)-1].Message.(*wire.Bootstrap).Ranges[0].Groups.Bidir, true)
}

// r4 is the LAN's DR, and its way to the RP is a link to r3, whose way is the LAN.
func TestADRBehindAnotherRouterDoesNotWinOnStaticRoutes(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	r := m.add("nnnn")
	up, lan, side := m.AddLink(r[0], r[1]), m.AddLink(r[1], r[2], r[3]), m.AddLink(r[2], r[3])
	rp := r[0].Loopback.Addr()
	r[1].On(up).Pin(rp, r[0].On(up).Addr, 0)
	r[2].On(lan).Pin(rp, r[1].On(lan).Addr, 0)
	r[3].On(side).Pin(rp, r[2].On(side).Addr, 0)
	source := m.AddLink(r[2]).AddHost(3)
	m.begin(r[0], lan.AddHost(3), m.AddLink(r[0]).AddHost(3))
	m.lasting(source, 200*time.Second)
}

// r2 is DR on the RP's link, but has a host route to the RP through r1.
func TestADROnTheRPsLinkThatRoutesElsewhereMakesNoLoop(t *testing.T) {
	bothModes(t, func(m *mixture) {
		r := m.add("nn")
		lan, side := m.AddLink(r...), m.AddLink(r...)
		r[1].On(side).Pin(lan.Phantom(), r[0].On(side).Addr, 1)
		source := m.AddLink(r[0]).AddHost(3)
		m.beginAt(lan.Phantom(), lan.AddHost(3))
		m.lasting(source, 10*time.Second)
	})
}

// The source's DR r3 goes upstream across a LAN whose DR r2 takes the group from the source's link.
func TestPacketsDoNotGoUpstreamThroughAWinnerThatLeadsBackToTheirSource(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	r := m.add("nnn")
	home, lan := m.AddLink(r[0], r[1], r[2]), m.AddLink(r[0], r[2], r[1])
	r[2].On(home).SetCost(20)
	r[1].On(lan).SetCost(20)
	m.begin(r[0], lan.AddHost(3))
	m.settled(home.AddHost(3))
}
