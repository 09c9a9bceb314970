package mcast_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
)

var frrLoopback, frrLinkLocal = netip.MustParseAddr("10.255.0.2"), netip.MustParseAddr("fe80::2")

// throughFRR is a RIB whose routes have so many bits, and all lead to one neighbour.
type throughFRR int

func (bits throughFRR) Watch(netip.Addr) mcast.Route {
	return mcast.Route{Preference: 20, Bits: int(bits), Paths: []mcast.Path{{Interface: crowdUp0, NextHop: frrLinkLocal}}}
}

func (throughFRR) Unwatch(netip.Addr) {}

func (throughFRR) Prefixes(func(mcast.Path) bool) map[mcast.Path][]netip.Prefix { return nil }

// A VTEP sends from its router's loopback, whose address the link has too. FRR forwards that only while it is joined.
func TestASourceAtAnUnnumberedNeighborsAddressStaysJoined(t *testing.T) {
	for _, bits := range []throughFRR{32, 24} {
		c := &crowd{TB: t, entries: map[fib.Key]*fib.Entry{}}
		var err error
		if c.Engine, err = mcast.New(mcast.Config{RIB: bits}); err != nil {
			t.Fatal(err)
		}
		group, mac := netip.MustParseAddr("232.1.1.1"), [6]byte{2, 5: 2}
		c.do(func() {
			c.link(crowdLAN)
			err = c.SetInterface(mcast.Interface{
				Index: crowdUp0, Name: "swp1", MTU: 1500, Settings: mcast.DefaultSettings(), Addresses: []netip.Prefix{netip.MustParsePrefix("10.255.0.1/32")},
			})
			c.Receive(mcast.Packet{
				Interface: crowdUp0, Source: frrLoopback, Destination: netip.MustParseAddr("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, MAC: mac,
				Payload: (&wire.Hello{HoldTime: wire.Forever, Addresses: []netip.Addr{frrLinkLocal}}).Marshal(),
			})
			c.hear(crowdLAN, 100, "224.0.0.22", wire.ProtocolIGMP, &wire.Report{Version: 3, Records: []wire.Record{{Type: wire.IsInclude, Group: group, Sources: []netip.Addr{frrLoopback}}}})
		})
		c.wait(3 * time.Second)
		packet := slices.Concat([]byte{0x45, 0, 0, 28, 0, 0, 0, 0, 9, 17, 0, 0}, frrLoopback.AsSlice(), group.AsSlice(), make([]byte, 8))
		c.do(func() {
			c.Upcall(fib.Upcall{Interface: crowdUp0, Source: frrLoopback, Group: group, MAC: mac, Packet: packet})
		})
		if routes := c.Report(status.Routes).Routes; err != nil || len(routes) != 1 || routes[0].Neighbor != frrLoopback || !routes[0].Joined {
			t.Errorf("by a /%d: %+v, %v", bits, routes, err)
		}
	}
}
