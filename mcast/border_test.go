package mcast_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A bench is one engine and its table. Interface 1 leads to the RP.
type bench struct {
	*mcast.Engine
	table fib.Table
}

func (*bench) Unwatch(netip.Addr) {}
func (*bench) Watch(netip.Addr) mcast.Route {
	return mcast.Route{Preference: 110, Paths: []mcast.Path{{Interface: 1, NextHop: ip("192.0.2.1")}}}
}

// newBorder has an old router upstream.
func newBorder(t *testing.T, below ...mcast.Interface) *bench {
	l := &bench{}
	var err error
	if l.Engine, err = mcast.New(mcast.Config{Ranges: []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: "bidir-ump", RP: ip("198.51.100.1")}}, RIB: l}); err != nil {
		t.Fatal(err)
	}
	for at, i := range append([]mcast.Interface{{Addresses: []netip.Prefix{prefix("192.0.2.2/24")}}}, below...) {
		i.Index, i.Name, i.MTU, i.Settings = at+1, fmt.Sprint("eth", at+1), 1500, mcast.DefaultSettings()
		i.Settings.Joins = []mcast.Join{{Group: group}}
		if err := l.SetInterface(i); err != nil {
			t.Fatal(err)
		}
	}
	l.Receive(mcast.Packet{Interface: 1, Source: ip("192.0.2.1"), Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: (&wire.Hello{HoldTime: time.Hour}).Marshal()})
	l.table.Apply(l.Flush().FIB)
	return l
}

func (l *bench) divert(t *testing.T, in int, source netip.Addr) (out []int, registered bool) {
	packet := sim.Datagram(mcast.Packet{Source: source, Destination: group, Protocol: 17, TTL: 9, Payload: make([]byte, 12)})
	if v := l.table.Forward(in, packet, nil); !v.Diverted {
		t.Fatalf("not diverted: %+v", v)
	}
	l.Upcall(fib.Upcall{Interface: in, Source: source, Group: group, Packet: packet})
	o := l.Flush()
	for _, d := range o.Data {
		out = append(out, d.Out...)
	}
	return out, slices.ContainsFunc(o.Packets, func(p mcast.Packet) bool { return p.Interface == 0 })
}

func TestABorderTakesASourceOnAPeerAddress(t *testing.T) {
	l := newBorder(t,
		mcast.Interface{Addresses: []netip.Prefix{prefix("10.1.0.1/32")}, Peers: []netip.Prefix{prefix("10.1.0.2/32")}},
		mcast.Interface{Addresses: []netip.Prefix{prefix("10.2.0.1/24")}})
	if out, registered := l.divert(t, 2, ip("10.1.0.2")); !slices.Equal(out, []int{3}) || !registered {
		t.Errorf("sent to %v, want [3]; registered: %t", out, registered)
	}
}

func TestAWiderNetworkIsNotTheSourcesLink(t *testing.T) {
	l := newBorder(t,
		mcast.Interface{Addresses: []netip.Prefix{prefix("10.1.5.1/24")}},
		mcast.Interface{Addresses: []netip.Prefix{prefix("10.1.0.1/16")}})
	if out, _ := l.divert(t, 2, ip("10.1.5.9")); !slices.Equal(out, []int{3}) {
		t.Errorf("sent to %v, want [3] as the data plane would", out)
	}
}

func TestSlowSourcesCrossOldRouters(t *testing.T) {
	for _, kinds := range []string{"ffn", "fnf", "fnn", "nfn", "onn"} {
		for _, interval := range []time.Duration{1200 * time.Millisecond, 2 * time.Second, 15 * time.Second} {
			t.Run(fmt.Sprint(kinds, "-", interval), func(t *testing.T) {
				bothModes(t, func(m *mixture) {
					c := m.chain(kinds)
					m.begin(c.root, c.receivers...)
					c.source.Stream(group, 3, interval)
					m.Run(3 * interval)
					s := c.source.Stream(group, 30, interval)
					m.Run(31 * interval)
					if err := s.Check(m.rp); err != nil {
						m.t.Error(err)
					}
				})
			})
		}
	}
}

// The old router has no hosts and no other link.
func TestAPhantomRPOnALoopbackTakesRegisters(t *testing.T) {
	s := newStory(t)
	root, below := s.AddRouter(), s.AddRouter()
	root.Loopback = prefix("10.254.0.1/30")
	lan := s.AddLink(root, below)
	source, member := s.AddLink(below).AddHost(3), s.AddLink(root).AddHost(3)
	s.begin(ip("10.254.0.2"))
	member.Join(group)
	s.Run(time.Second)
	s.wantCopies(source, group, member.Link, 1)

	lan.Inject(mcast.Packet{Source: lan.Phantom(), Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: (&wire.Hello{HoldTime: wire.Forever}).Marshal()})
	s.Run(5 * time.Second)
	stream := source.Stream(group, 100, time.Second)
	s.Run(101 * time.Second)
	if lost, _ := stream.On(member.Link); lost > 0 {
		t.Errorf("%d of 100 packets lost", lost)
	}
}

// The RP's address is r1's on a LAN, beside r2.
func TestAnRPAddressMayBeOnAMixedLAN(t *testing.T) {
	for _, kinds := range []string{"nnnn", "nnfn", "nnnf", "nfnn", "nfnf", "fnnn", "fnnf", "fnfn", "onnn"} {
		t.Run(kinds, func(t *testing.T) {
			bothModes(t, func(m *mixture) {
				r := m.add(kinds)
				lan := m.AddLink(r[0], r[1], r[2])
				m.AddLink(r[2], r[3])
				hosts := []*sim.Host{lan.AddHost(3)}
				for _, each := range r {
					hosts = append(hosts, m.AddLink(each).AddHost(3))
				}
				m.beginAt(r[0].On(lan).Addr, hosts...)
				for _, h := range hosts {
					m.lasting(h, 10*time.Second)
				}
			})
		})
	}
}

func TestOnlyTheRPCanStopRegisters(t *testing.T) {
	bothModes(t, func(m *mixture) {
		c := m.chain("non")
		m.begin(c.root, c.receivers[0])
		m.stream(c.source, time.Second)
		stop := &wire.RegisterStop{Group: group, Source: c.source.Addr}
		c.lower.Inject(mcast.Packet{Source: c.middle.On(c.lower).Addr, Destination: c.dr.On(c.lower).Addr, Protocol: wire.ProtocolPIM, Payload: stop.Marshal()})
		m.exact(m.stream(c.source, time.Second))
		m.want("refused", dropped(c.dr, "pim", "wrong-rp"), 1)
	})
}

func TestAPacketDivertedJustBeforeTheUpgradeStillGoesUpstream(t *testing.T) {
	l := newBorder(t, mcast.Interface{Addresses: []netip.Prefix{prefix("10.1.0.1/24")}})
	hello := &wire.Hello{HoldTime: time.Hour, UMP: true}
	l.Receive(mcast.Packet{Interface: 1, Source: ip("192.0.2.1"), Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, Payload: hello.Marshal()})
	if out, registered := l.divert(t, 2, ip("10.1.0.9")); !slices.Equal(out, []int{1}) || registered {
		t.Errorf("sent to %v, want [1]; registered: %t", out, registered)
	}
}

func TestTheRPPutsARegistersPacketOnItsOwnLink(t *testing.T) {
	bothModes(t, func(m *mixture) {
		r := m.add("nnf")
		lan := m.AddLink(r[0], r[1])
		m.AddLink(r[0], r[2])
		source := m.AddLink(r[2]).AddHost(3)
		m.beginAt(r[0].On(lan).Addr, m.AddLink(r[1]).AddHost(3))
		m.exact(m.stream(source, time.Second))
	})
}
