package mcast_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A campus has two routers on a LAN, each with a link to the RP. The second wins every election.
type campus struct {
	*story
	mode             string
	lan              *sim.Link
	root, minor, dr  *sim.Router
	guest, near, far *sim.Host // on the LAN, on it too, and beyond the RP
}

func inEachMode(t *testing.T, test func(c *campus)) {
	for _, mode := range routedModes() {
		t.Run(mode, func(t *testing.T) {
			c := &campus{story: newStory(t), mode: mode}
			c.root, c.minor, c.dr = c.AddRouter(), c.AddRouter(), c.AddRouter()
			c.AddLink(c.root, c.minor)
			c.AddLink(c.root, c.dr)
			c.lan = c.AddLink(c.minor, c.dr)
			c.guest, c.near, c.far = c.lan.AddHost(3), c.lan.AddHost(3), c.AddLink(c.root).AddHost(3)
			c.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: mode, RP: c.root.Loopback.Addr()}}
			if mode == "ssm" || mode == "dense" {
				c.Ranges[0].RP = netip.Addr{}
			}
			test(c)
		})
	}
}

func (c *campus) start() { c.begin(c.root.Loopback.Addr()) }

func (c *campus) listen(member, sender *sim.Host) {
	if c.mode == "ssm" {
		member.Filter(group, true, sender)
	} else {
		member.Join(group)
	}
	c.Run(10 * time.Second)
}

func (c *campus) stream(sender *sim.Host, length, interval time.Duration) *sim.Stream {
	s := sender.Stream(group, int(length/interval), interval)
	c.Run(length + time.Second)
	return s
}

// delivers requires each packet of a stream on a link once. Only a dense flood may repeat its first.
func (c *campus) delivers(s *sim.Stream, to *sim.Link) {
	c.t.Helper()
	for _, l := range c.Links {
		lost, duplicates := s.On(l)
		if l == to && lost > 0 || duplicates > 0 && (c.mode != "dense" || duplicates > 2) {
			c.t.Errorf("at %v %s lacks %d of %s's %d packets, and has %d duplicates", c.Now(), l.Name, lost, s.Sender.Name, len(s.Packets), duplicates)
		}
	}
}

func (c *campus) carries(sender, member *sim.Host) {
	c.t.Helper()
	c.listen(member, sender)
	c.delivers(c.stream(sender, 3*time.Second, 10*time.Millisecond), member.Link)
}

func TestASenderThatIsReachedByARouteLosesNoPacket(t *testing.T) {
	for _, name := range []string{"via the host", "by the interface", "via the host on the minor", "by the interface on the DR"} {
		t.Run(name, func(t *testing.T) {
			inEachMode(t, func(c *campus) {
				var gateway netip.Addr
				if strings.HasPrefix(name, "via") {
					gateway = c.guest.Addr
				}
				c.guest.Addr = ip("10.77.0.9")
				if !strings.HasSuffix(name, "DR") {
					c.minor.On(c.lan).AddRoute(prefix("10.77.0.9/32"), gateway)
				}
				if !strings.HasSuffix(name, "minor") {
					c.dr.On(c.lan).AddRoute(prefix("10.77.0.9/32"), gateway)
				}
				c.start()
				c.near.Join(group)
				c.carries(c.guest, c.far)
			})
		})
	}
}

func TestASubnetThatOnlyAMinorRouterHasIsServed(t *testing.T) {
	inEachMode(t, func(c *campus) {
		c.minor.On(c.lan).AddAddress(prefix("10.77.0.1/24"))
		c.guest.Addr = ip("10.77.0.9")
		c.guest.Filter(group, c.mode == "ssm", map[bool][]*sim.Host{true: {c.far}}[c.mode == "ssm"]...) // before any router has heard of the subnet
		c.start()
		c.delivers(c.stream(c.far, 3*time.Second, 10*time.Millisecond), c.lan)
		c.carries(c.guest, c.far)
	})
}

// A third router has the LAN as its way to the RP, and a member behind it.
func TestARoutedSenderOnAnUpstreamLinkReachesBothSides(t *testing.T) {
	for _, priority := range []uint32{0, 9} {
		t.Run(fmt.Sprint("DR priority ", priority), func(t *testing.T) {
			inEachMode(t, func(c *campus) {
				leaf := c.AddRouter()
				leaf.Settings = func(_ *sim.Port, s *mcast.Settings) { s.DRPriority = priority }
				lan := c.AddLink(c.dr, leaf)
				sender, below := lan.AddHost(3), c.AddLink(leaf).AddHost(3)
				c.dr.On(lan).AddAddress(prefix("10.77.0.1/24"))
				sender.Addr = ip("10.77.0.9")
				c.start()
				c.listen(below, sender)
				c.listen(c.far, sender)
				s := c.stream(sender, 8*time.Minute, time.Second)
				c.delivers(s, below.Link)
				c.delivers(s, c.far.Link)
			})
		})
	}
}

func TestARoutedSenderStaysWhileItSendsAndGoesWithItsRoute(t *testing.T) {
	inEachMode(t, func(c *campus) {
		port, route := c.dr.On(c.lan), prefix("10.77.0.9/32")
		port.AddRoute(route, c.guest.Addr)
		c.guest.Addr = route.Addr()
		c.start()
		c.listen(c.far, c.guest)
		c.delivers(c.stream(c.guest, 8*time.Minute, time.Second), c.far.Link)
		c.Run(10 * time.Minute)
		c.delivers(c.stream(c.guest, time.Second, 10*time.Millisecond), c.far.Link)

		// It moves behind the RP, and is then heard on the LAN that was its own.
		port.DeleteRoute(route)
		c.root.On(c.far.Link).AddRoute(route, c.far.Addr)
		c.far.Leave(group)
		c.far.Addr, c.guest.Addr = route.Addr(), port.Addr.Next()
		c.Run(10 * time.Minute)
		c.carries(c.far, c.near)
	})
}

// The unicast route to a sender leads to a gateway without PIM, while its multicast comes down the shared tree.
func TestARouteAloneMakesNoSenderLocal(t *testing.T) {
	for _, routed := range []string{"0.0.0.0/0", "10.0.4.0/24"} {
		t.Run(routed, func(t *testing.T) {
			inEachMode(t, func(c *campus) {
				if !c.Ranges[0].RP.IsValid() {
					return // these modes follow the route alone
				}
				for _, r := range []*sim.Router{c.minor, c.dr} {
					r.On(c.lan).AddRoute(prefix(routed), c.guest.Addr)
					r.Ports[0].AddRoute(c.root.Loopback, c.root.On(r.Ports[0].Link).Addr)
				}
				c.start()
				c.carries(c.far, c.near)
				if n := len(c.sent(nil, "register")); n > 0 {
					c.t.Errorf("%d Registers were sent", n)
				}
			})
		})
	}
}

// The router below is DR, and its route to the sender leads to the one above, or to an address of that one's which no Hello names.
func TestWhatARouterForwardsIsNotLocalWhileThatRouterGoesUnheard(t *testing.T) {
	for _, name := range []string{"neighbour", "virtual address", "interface"} {
		t.Run(name, func(t *testing.T) {
			inEachMode(t, func(c *campus) {
				above, below := c.minor.On(c.lan), c.dr.On(c.lan)
				gateway := map[string]netip.Addr{"neighbour": above.Addr, "virtual address": c.lan.Phantom()}[name]
				below.AddRoute(c.far.Link.Prefix, gateway)
				c.dr.Settings = func(_ *sim.Port, s *mcast.Settings) { s.DRPriority = 0 }
				c.minor.Settings = func(_ *sim.Port, s *mcast.Settings) { s.HelloInterval = time.Second }
				c.start()
				c.listen(c.near, c.far)
				c.Block = func(m sim.Sent, to *sim.Router) bool {
					_, isHello := m.Message.(*wire.Hello)
					return isHello && m.Link == c.lan && to == c.dr
				}
				c.Run(5 * time.Second)
				c.stream(c.far, 5*time.Second, 10*time.Millisecond)
				if found := c.dr.Inspect(group, c.far.Addr).Link(c.lan.Name).Senders; len(found) > 0 {
					c.t.Errorf("%v counts as local", found)
				}
			})
		})
	}
}

func TestARouteThatNamesOnlyAnInterfaceLeadsToItsNeighbour(t *testing.T) {
	inEachMode(t, func(c *campus) {
		for _, r := range []*sim.Router{c.minor, c.dr} {
			r.Ports[0].AddRoute(c.root.Loopback, netip.Addr{})
			r.Ports[0].AddRoute(c.far.Link.Prefix, netip.Addr{})
		}
		c.root.Ports[1].AddRoute(c.lan.Prefix, netip.Addr{})
		c.start()
		c.carries(c.far, c.near)
		c.carries(c.near, c.far)
	})
}

func TestRoutersThatTakeEachOtherForTheWayToASenderLetItGo(t *testing.T) {
	inEachMode(t, func(c *campus) {
		c.guest.Addr = ip("10.77.0.9")
		c.minor.On(c.lan).AddRoute(prefix("10.77.0.9/32"), netip.Addr{})
		c.dr.On(c.lan).AddRoute(prefix("10.77.0.9/32"), netip.Addr{})
		c.start()
		idle := c.minor.Entries() + c.dr.Entries()
		c.far.Filter(group, true, c.guest)
		c.Run(10 * time.Second)
		c.far.Leave(group)
		c.Run(10 * time.Minute)
		if left := c.minor.Entries() + c.dr.Entries() - idle; left > 0 {
			c.t.Errorf("%d entries are left", left)
		}
	})
}

func TestLinkLocalAddressesStayOnTheirLink(t *testing.T) {
	inEachMode(t, func(c *campus) {
		// One router has a link-local address first. The other has only that, and is made DR.
		c.dr.On(c.lan).AddFirstAddress(prefix("169.254.0.2/16"))
		c.minor.On(c.lan).Addr, c.near.Addr = ip("169.254.0.1"), ip("169.254.7.7")
		c.minor.Settings = func(_ *sim.Port, s *mcast.Settings) { s.DRPriority = 9 }
		c.start()
		c.carries(c.far, c.near)
		c.carries(c.guest, c.far)
		for _, m := range c.Trace {
			if from := m.Packet.Source; m.Link == nil && from.IsLinkLocalUnicast() || from == ip("169.254.0.2") {
				c.t.Fatalf("%s is the source of %v", from, m.Message)
			}
		}
		if lost, _ := c.stream(c.near, time.Second, 10*time.Millisecond).On(c.far.Link); lost != 100 {
			c.t.Errorf("%d packets from a link-local source were forwarded", 100-lost)
		}
	})
}
