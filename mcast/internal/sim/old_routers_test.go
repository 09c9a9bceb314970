package sim_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// A mixture is a few old and new routers whose routes differ by direction.
type mixture struct{ *sim.Network }

func (m mixture) addOld() *sim.Router {
	r := m.AddRouter()
	r.Configure = func(c *mcast.Config) { c.OldRouter = true }
	return r
}

// link takes what it costs each router to send there. The last router is DR.
func (m mixture) link(costs []uint32, routers ...*sim.Router) *sim.Link {
	l := m.AddLink(routers...)
	for i, p := range l.Ports {
		p.SetCost(costs[i])
	}
	return l
}

// expectExact starts the routers, has hosts join, and checks a stream for longer than any Join holds.
func (m mixture) expectExact(t *testing.T, mode string, rp *sim.Router, sender *sim.Host, join func()) {
	t.Helper()
	m.Ranges = []mcast.Range{{Groups: netip.MustParsePrefix("238.0.0.0/8"), Mode: mode, RP: rp.Loopback.Addr()}}
	m.Start()
	m.Run(promptly)
	join()
	m.Run(time.Second)
	sender.Stream(sharedGroup, int(promptly/time.Second), time.Second)
	m.Run(promptly)
	s := sender.Stream(sharedGroup, int(3*joinHold/time.Second), time.Second)
	m.Run(3 * joinHold)
	if err := s.Check(rp.Loopback.Addr()); err != nil {
		t.Errorf("%v\n%s", err, m.Describe())
	}
}

// The old RP's Join for the source goes through relay, and across the LAN that the RP serves. It
// ends when the RP loses the Assert there.
func TestAWinnerStaysWhenTheOldRouterThatItBeatStopsAsking(t *testing.T) {
	for _, wantedBy := range []string{"a host", "a router"} {
		t.Run(wantedBy, func(t *testing.T) {
			m := mixture{sim.New(1)}
			rp, relay, winner, firstHop := m.addOld(), m.AddRouter(), m.AddRouter(), m.AddRouter()
			m.link([]uint32{10, 10}, rp, relay).SetDelay(time.Microsecond)
			m.link([]uint32{50, 25}, rp, winner)
			sender := m.link([]uint32{20, 20}, winner, firstHop).AddHost(3)
			lan := m.link([]uint32{30, 20, 10, 30}, winner, firstHop, relay, rp)
			lan.SetDelay(5 * time.Millisecond) // so that the RP has forwarded before it loses
			member := sender
			if wantedBy == "a host" {
				member = lan.AddHost(3)
			}
			relay.On(lan).Pin(sender.Addr, winner.On(lan).Addr, 10)
			m.expectExact(t, "bidir", rp, sender, func() { member.Join(sharedGroup) })
			member.Leave(sharedGroup)
			s := sender.Stream(sharedGroup, int(eventually/time.Second), time.Second)
			m.Run(eventually + time.Second)
			if last := s.Packets[len(s.Packets)-1]; last[lan] > 0 {
				t.Error("the winner still forwards onto a LAN that nobody wants the group on")
			}
		})
	}
}

// The LAN's DR gets the source from its own link, and wins the Assert. Packets that rose through
// it would return there.
func TestPacketsDoNotGoUpstreamThroughAWinnerBehindUsBesideAnOldRouter(t *testing.T) {
	m := mixture{sim.New(1)}
	rp, firstHop, winner := m.AddRouter(), m.AddRouter(), m.AddRouter()
	sender := m.link([]uint32{20, 20, 20}, winner, rp, firstHop).AddHost(3)
	member := m.link([]uint32{10, 30, 10, 30}, m.addOld(), rp, firstHop, winner).AddHost(3)
	m.expectExact(t, "bidir-ump", rp, sender, func() { member.Join(sharedGroup) })
}

// Both the RP's (S,G) Join and the member's (*,G) Join reach the border from lastHop.
func TestABorderHonoursAnOldRPsJoinThatComesFromBelow(t *testing.T) {
	m := mixture{sim.New(1)}
	rp, lastHop, border, firstHop := m.addOld(), m.addOld(), m.AddRouter(), m.addOld()
	m.link([]uint32{10, 50}, rp, lastHop)
	m.link([]uint32{10, 10}, lastHop, border)
	m.link([]uint32{50, 10}, rp, border)
	sender, member := m.link([]uint32{10, 10}, border, firstHop).AddHost(3), m.AddLink(lastHop).AddHost(3)
	m.expectExact(t, "bidir-ump", rp, sender, func() { member.Join(sharedGroup) })
}

// The first hop joins the group across the LAN, and prunes its own source there.
func TestADRKeepsANamedSourceOnAnOldWinnersSharedTree(t *testing.T) {
	for _, prunedFirst := range []bool{false, true} {
		m := mixture{sim.New(1)}
		rp, winner, firstHop, dr := m.AddRouter(), m.addOld(), m.addOld(), m.AddRouter()
		m.link([]uint32{10, 10}, rp, winner)
		m.link([]uint32{10, 30}, rp, dr)
		member := m.link([]uint32{10, 10, 40}, winner, firstHop, dr).AddHost(3)
		sender, another := m.AddLink(firstHop).AddHost(3), m.AddLink(rp).AddHost(3)
		m.expectExact(t, "bidir-ump", rp, sender, func() {
			sender.Join(sharedGroup)
			member.Filter(sharedGroup, true, another)
			if prunedFirst {
				sender.Stream(sharedGroup, 5, time.Second)
			}
			another.Stream(sharedGroup, 5, time.Second)
			m.Run(10 * time.Second)
			member.Filter(sharedGroup, true, sender, another)
		})
	}
}
