package check

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/mcast/wire"
)

func datagram6(next byte, from, to string, payload []byte) []byte {
	return slices.Concat([]byte{0x60, 0, 0, 0, byte(len(payload) >> 8), byte(len(payload)), next, 1}, addr(from).AsSlice(), addr(to).AsSlice(), payload)
}

func frame6(by string, packet []byte) []byte {
	return append([]byte("\x33\x33\x00\x00\x00\x01"+by+"\x86\xdd"), packet...)
}

func pim6(m wire.Message, from, to string) []byte {
	return datagram6(wire.ProtocolPIM, from, to, wire.Marshal6(m, addr(from), addr(to)))
}

func TestALinkLogHearsIPv6(t *testing.T) {
	h := linkLog{names: names{
		map[netip.Addr]string{addr("fe80::1"): "elsewhere", addr("2001:db8::3"): "r3"}, map[string]string{macOfR1: "r1", macOfR2: "r2"},
	}}
	data := datagram6(udp, "2001:db8::10", "ff15::1", nil)
	register := frame6(macOfR2, pim6(&wire.Register{Packet: data}, "2001:db8::3", "2001:db8::2"))
	h.add(frame6(macOfR1, data))
	h.add(frame6(macOfR1, datagram6(udp, "fe80::10", "ff02::fb", nil)))
	h.add(frame6(macOfR1, datagram6(0, "fe80::10", "ff15::1", []byte{wire.ProtocolICMPv6, 0, 5, 2, 0, 0, 1, 0, 131}))) // MLDv1
	h.add(frame6(macOfR1, pim6(new(wire.Hello), "fe80::1", "ff02::d")))
	h.add(frame6(macOfR2, datagram6(wire.ProtocolPIM, "fe80::2", "ff02::d", wire.Marshal6(new(wire.Hello), addr("fe80::9"), addr("ff02::d")))))
	h.add(register)
	want := []expect.Message{{Type: "hello", From: "r1"}, {Type: "register", From: "r3"}}
	if n, _ := h.count(expect.Packets{}); n != 1 || !slices.Equal(h.about(netip.Addr{}), want) || !slices.Equal(h.about(addr("ff15::1")), want[1:]) {
		t.Errorf("heard %+v", h)
	}
	if _, _, form := packetOf(expect.Channel{Group: addr("ff15::1"), Source: addr("2001:db8::10")}, register); form != report.Register {
		t.Errorf("the packet in a Register has the form %q", form)
	}
}
