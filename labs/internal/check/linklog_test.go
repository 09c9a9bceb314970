package check

import (
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/net/ipv4"

	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	udp = 17

	macOfR1, macOfR2, macOfGroup = "\x02\x00\x00\x00\x00\x01", "\x02\x00\x00\x00\x00\x02", "\x01\x00\x5e\x01\x01\x01"
)

var someLink = topology.Endpoint{Node: "h", Interface: "e"}

func datagram(t testing.TB, protocol int, to string, payload []byte, options ...byte) []byte {
	t.Helper()
	size := ipv4.HeaderLen + len(options)
	header, err := (&ipv4.Header{
		Version: 4, Len: size, TotalLen: size + len(payload), TTL: 1, Protocol: protocol,
		Src: addr("10.0.0.1").AsSlice(), Dst: addr(to).AsSlice(), Options: options,
	}).Marshal()
	if err != nil {
		t.Fatal(err)
	}
	return append(header, payload...)
}

func frame(to, by string, packet []byte) []byte { return append([]byte(to+by+"\x08\x00"), packet...) }

func multicast(packet []byte) []byte { return frame(macOfGroup, macOfR1, packet) }

func TestMessagesMustComeInOrderFromTheRightRouter(t *testing.T) {
	offer, backoff := expect.Message{Type: "offer", From: "r2"}, expect.Message{Type: "backoff", From: "r1"}
	h := linkLog{messages: []message{{Message: offer}, {Message: expect.Message{Type: "hello", From: "r1"}}, {Message: backoff}}}
	for want, order := range map[string][]expect.Message{
		"": {offer, {Type: "backoff"}},
		"h:e carried no offer from r2 after the backoff from r1": {backoff, offer},
		"h:e carried no offer from r2 after the offer from r2":   {offer, offer},
		"h:e carried no offer from r1":                           {{Type: "offer", From: "r1"}},
	} {
		var wanted []string
		if want != "" {
			wanted = []string{want, "it carried: offer from r2 (1), hello from r1 (1), backoff from r1 (1)"}
		}
		if _, faults := messages(expect.Messages{Tap: expect.Tap{Link: someLink}, InOrder: order}, h); !slices.Equal(faults, wanted) {
			t.Errorf("got %q, want %q", faults, wanted)
		}
	}
}

func TestOnlyRoutableGroupTrafficIsData(t *testing.T) {
	var h linkLog
	h.add(multicast(datagram(t, wire.ProtocolIGMP, "239.1.1.1", nil)))
	h.add(multicast(datagram(t, udp, "224.0.0.251", nil)))
	h.add(multicast(datagram(t, udp, "10.0.0.2", nil)))
	h.add(append(multicast(datagram(t, wire.ProtocolPIM, "224.0.0.13", new(wire.Hello).Marshal())), "padding"...))
	h.add(multicast(datagram(t, udp, "239.1.1.1", nil)))
	if want := []expect.Message{{Type: "hello", From: "10.0.0.1"}}; len(h.data) != 1 || !slices.Equal(h.about(netip.Addr{}), want) {
		t.Errorf("heard %+v", h)
	}
}

func TestDataIsToldApartByOptionAndMACAddresses(t *testing.T) {
	h := linkLog{names: names{map[netip.Addr]string{addr("10.0.0.2"): "r2"}, map[string]string{macOfR1: "r1", macOfR2: "r2"}}}
	h.add(frame(macOfGroup, macOfR2, datagram(t, udp, "239.1.1.1", nil)))
	h.add(frame(macOfR2, macOfR1, datagram(t, udp, "239.1.1.1", nil, 152, 8, 0, 0, 10, 0, 0, 2)))
	h.add(multicast(datagram(t, udp, "239.1.1.1", nil, 148, 4, 0, 0, 1, 152, 8, 0, 0, 10, 0, 0, 2, 0, 0, 0)))
	h.add(multicast(datagram(t, udp, "239.1.1.1", nil, 152, 8, 0, 1, 10, 0, 0, 2)))
	for want, n := range map[expect.Packets]int{
		{}:                                  4,
		{UMP: expect.None}:                  1,
		{UMP: expect.Any}:                   3,
		{UMP: "r2"}:                         2,
		{UMP: "r1"}:                         0,
		{By: "r1"}:                          3,
		{By: "r2", UMP: expect.Any}:         0,
		{UnicastTo: "r2"}:                   1,
		{UnicastTo: expect.Any}:             1,
		{UnicastTo: expect.None, UMP: "r2"}: 1,
	} {
		if got, _ := h.count(want); got != n {
			t.Errorf("%d packets%s, want %d", got, traits(want), n)
		}
	}
	_, faults := data(expect.Data{Tap: expect.Tap{Link: someLink}, Packets: expect.Packets{By: "r1", UMP: "r2"}, Count: 1}, h)
	if want := []string{"h:e carried 2 data packets by r1 with UMP for r2; expected 1"}; !slices.Equal(faults, want) {
		t.Errorf("got %q, want %q", faults, want)
	}
}

func TestMessagesAreToldApartByGroup(t *testing.T) {
	one, two := addr("239.1.1.1"), addr("239.2.2.2")
	var h linkLog
	for _, m := range []wire.Message{
		&wire.Register{Packet: datagram(t, udp, one.String(), nil)},
		&wire.RegisterStop{Group: two, Source: addr("10.0.0.1")},
		&wire.StateRefresh{Group: one, Source: addr("10.0.0.1"), Originator: addr("10.0.0.2")},
		&wire.Graft{Ack: true, Body: wire.JoinPrune{Upstream: addr("10.0.0.2"), Groups: []wire.GroupSet{
			{Group: netip.PrefixFrom(two, 32), Joins: []wire.Source{{Addr: addr("10.0.0.1")}}},
		}}},
		&wire.JoinPrune{Upstream: addr("10.0.0.2"), Groups: []wire.GroupSet{
			{Group: netip.PrefixFrom(one, 32), Joins: []wire.Source{{Addr: addr("10.0.0.1")}}},
			{Group: netip.PrefixFrom(two, 32), Prunes: []wire.Source{{Addr: addr("10.0.0.1"), RPT: true}}},
		}},
	} {
		h.add(multicast(datagram(t, wire.ProtocolPIM, "224.0.0.13", m.Marshal())))
	}
	for group, want := range map[netip.Addr][]string{
		one: {"register", "state-refresh", "join-prune", "source-join"},
		two: {"register-stop", "graft-ack", "join-prune", "rpt-prune"},
	} {
		if got := h.about(group); !slices.EqualFunc(got, want, func(m expect.Message, kind string) bool { return m.Type == kind }) {
			t.Errorf("about %s: got %v, want %v", group, got, want)
		}
	}
}

func FuzzLinkLog(f *testing.F) {
	f.Add(multicast(datagram(f, wire.ProtocolPIM, "224.0.0.13", new(wire.Hello).Marshal())))
	f.Add(multicast(datagram(f, wire.ProtocolPIM, "239.1.1.1", []byte{1})[:20]))
	f.Add(multicast(datagram(f, udp, "239.1.1.1", nil, 1, 1, 152, 8)))
	f.Add(frame6(macOfR1, pim6(new(wire.Hello), "fe80::1", "ff02::d")))
	f.Add(frame6(macOfR1, datagram6(44, "2001:db8::10", "ff15::1", []byte{udp, 0, 0, 1, 0, 0, 0, 7})))
	f.Fuzz(func(t *testing.T, frame []byte) {
		var h linkLog
		if h.add(frame); len(h.data) > 1 || len(h.data) > 0 && len(h.messages) > 0 {
			t.Errorf("one packet counted as %+v", h)
		}
	})
}

func TestATunnelIsAFormOfTheGroupInside(t *testing.T) {
	inner := datagram(t, udp, "239.1.1.1", nil)
	for _, c := range []struct {
		protocol int
		payload  []byte
		want     string
	}{
		{4, inner, report.Tunnel},
		{4, []byte("no header"), ""},
		{wire.ProtocolPIM, (&wire.Register{Packet: inner}).Marshal(), report.Register},
		{wire.ProtocolPIM, (&wire.Register{Null: true, Packet: inner}).Marshal(), ""},
	} {
		frame := multicast(datagram(t, c.protocol, "10.0.0.2", c.payload))
		_, _, inside := packetOf(expect.Channel{Group: addr("239.1.1.1")}, frame)
		_, _, other := packetOf(expect.Channel{Group: addr("239.2.2.2")}, frame)
		if inside != c.want || other != "" {
			t.Errorf("%x: the group has the form %q and another %q, want %q and none", c.payload, inside, other, c.want)
		}
	}
}
