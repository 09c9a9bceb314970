package mcast_test

import (
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/testenv/tshark"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// withChecksum lets a damaged message reach the code behind the checksum.
func withChecksum(message []byte) []byte {
	if len(message) < 4 {
		return message
	}
	message[2], message[3] = 0, 0
	var sum uint32
	for i, b := range message {
		sum += uint32(b) << (8 * (1 - i%2))
	}
	binary.BigEndian.PutUint16(message[2:], uint16(0xffff-sum%0xffff))
	return message
}

func TestABadPacketIsCountedAndChangesNothing(t *testing.T) {
	f := newFork(t).begin()
	neighbor := f.left.On(f.lan).Addr
	pim := func(payload []byte) mcast.Packet {
		return mcast.Packet{Source: neighbor, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: payload}
	}
	join := func(change func(*mcast.Packet, *wire.GroupSet)) mcast.Packet {
		m, p := f.join(time.Minute), pim(nil)
		change(&p, &m.Groups[0])
		p.Payload = m.Marshal()
		return p
	}
	good := func() []byte { return f.join(time.Minute).Marshal() }
	longMask := good()
	longMask[17] = 33
	report := &wire.Report{Version: 2, Records: []wire.Record{{Type: wire.IsExclude, Group: group}}}

	for _, c := range []struct {
		reason string
		packet mcast.Packet
	}{
		{"truncated", pim(nil)},
		{"truncated", pim(withChecksum(good()[:20]))},
		{"bad-checksum", pim(append(good(), 1))},
		{"malformed", pim(withChecksum(longMask))},
		{"unsupported", pim(withChecksum([]byte{0x2e, 0, 0, 0}))},
		{"unknown-rp", pim((&wire.Election{Kind: wire.Winner, RP: ip("192.0.2.1")}).Marshal())},
		{"wrong-destination", join(func(p *mcast.Packet, _ *wire.GroupSet) { p.Destination = f.root.On(f.lan).Addr })},
		{"bad-source", join(func(p *mcast.Packet, _ *wire.GroupSet) { p.Source = netip.IPv4Unspecified() })},
		{"not-a-neighbor", join(func(p *mcast.Packet, _ *wire.GroupSet) { p.Source = ip("10.0.1.99") })},
		{"wrong-rp", join(func(_ *mcast.Packet, g *wire.GroupSet) { g.Joins[0].Addr = ip("192.0.2.1") })},
		{"source-in-bidir-range", join(func(_ *mcast.Packet, g *wire.GroupSet) { g.Joins[0] = wire.Source{Addr: f.rp} })},
		{"no-range", join(func(_ *mcast.Packet, g *wire.GroupSet) { g.Group = prefix("238.1.1.1/32") })},
		{"no-range", join(func(_ *mcast.Packet, g *wire.GroupSet) { g.Group = prefix("239.1.0.0/16") })},
		{"bad-ttl", mcast.Packet{Source: neighbor, Destination: group, Protocol: wire.ProtocolIGMP, TTL: 2, Payload: report.Marshal()}},
	} {
		protocol := map[int]string{wire.ProtocolPIM: "pim", wire.ProtocolIGMP: "igmp"}[c.packet.Protocol]
		before := dropped(f.root, protocol, c.reason)
		f.lan.Inject(c.packet)
		f.Run(10 * time.Millisecond)
		if got := dropped(f.root, protocol, c.reason) - before; got != 1 {
			t.Errorf("%s: counted %d times", c.reason, got)
		}
		if err := f.CheckEmpty(); err != nil {
			t.Fatalf("%s: %v", c.reason, err)
		}
	}
	f.bothJoin()
}

// Whatever a neighbour says, the network is right again once its word expires.
func FuzzReceive(f *testing.F) {
	rp, near := ip("10.255.0.1"), ip("10.0.1.1")
	for _, m := range []wire.Message{
		&wire.Hello{HoldTime: time.Minute, Addresses: []netip.Addr{near}, PruneDelay: &wire.PruneDelay{}},
		&wire.Hello{},
		&wire.Election{Kind: wire.Offer, RP: rp},
		&wire.Election{Kind: wire.Winner, RP: rp},
		&wire.Election{Kind: wire.Backoff, RP: rp, Target: near, Interval: time.Minute},
		&wire.Election{Kind: wire.Pass, RP: rp, Target: ip("10.0.1.77")},
		&wire.JoinPrune{Upstream: near, Groups: []wire.GroupSet{{
			Group: netip.PrefixFrom(group, 32), Prunes: []wire.Source{{Addr: rp, Wildcard: true, RPT: true}},
		}}},
	} {
		f.Add(false, m.Marshal())
	}
	f.Add(true, (&wire.Query{Version: 3, MaxResponse: time.Second}).Marshal())
	f.Add(true, (&wire.Leave{Group: group}).Marshal())

	f.Fuzz(func(t *testing.T, igmp bool, payload []byte) {
		s := newFork(t).begin().bothJoin()
		stranger := ip("10.0.1.99")
		s.say(stranger, &wire.Hello{HoldTime: time.Minute})
		p := mcast.Packet{Source: stranger, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1}
		if igmp {
			p.Destination, p.Protocol = ip("224.0.0.1"), wire.ProtocolIGMP
		}
		p.Payload = withChecksum(append([]byte(nil), payload...))
		s.lan.Inject(p)
		s.Run(time.Second)
		s.say(stranger, &wire.Hello{})
		s.Run(2 * time.Minute)
		s.holds()
	})
}

func TestTsharkFindsNothingWrongInWhatTheEngineSends(t *testing.T) {
	d := newDiamond(t)
	d.rp = d.root.Loopback.Addr()
	d.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: "bidir", RP: d.rp}}
	d.Start()
	for _, step := range []func(){
		func() { d.member.Join(group) },
		func() { d.far.Ports[0].SetCost(5) },
		func() { d.member.Leave(group) },
		d.near.Stop,
	} {
		step()
		d.Run(10 * time.Second)
	}
	var packets [][]byte
	kinds := map[string]bool{}
	for _, s := range d.Trace {
		packets, kinds[s.Message.Name()] = append(packets, sim.Datagram(s.Packet)), true
	}
	for _, kind := range []string{"hello", "offer", "winner", "backoff", "pass", "join-prune", "query"} {
		if !kinds[kind] {
			t.Errorf("no %s was sent", kind)
		}
	}
	for _, fault := range tshark.Faults(t, packets) {
		t.Error(fault)
	}
}
