package fib_test

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast/fib"
)

// datagram6 has a hop limit of 9.
func datagram6(source, group string, next byte, payload ...byte) []byte {
	p := binary.BigEndian.AppendUint16([]byte{0x6a, 0xbc, 0xde, 0xf0}, uint16(len(payload)))
	return slices.Concat(p, []byte{next, 9}, netip.MustParseAddr(source).AsSlice(), netip.MustParseAddr(group).AsSlice(), payload)
}

func forwardCases6() []forwardCase {
	const source, group = "2001:db8::1", "ff05::1"
	udp := func(source, group string) []byte { return datagram6(source, group, 17, make([]byte, 12)...) }
	with := func(offset int, value byte) []byte { p := udp(source, group); p[offset] = value; return p }
	alerted := func(kind byte) []byte { return datagram6(source, group, 0, 58, 0, 5, 2, 0, 0, 1, 0, kind, 0, 0, 0) }
	var cases []forwardCase
	add := func(name string, packet []byte, drop string, out ...int) {
		cases = append(cases, forwardCase{name: name, in: 1, packet: packet, out: out, drop: drop})
	}
	add("plain", udp(source, group), "none", 2)
	add("realm-local", udp("fd00::1", "ff03::1"), "none", 2)
	add("a source's own entry", udp("2001:db8::9", group), "none", 3)
	add("padded", append(udp(source, group), 0, 0), "none", 2)
	add("no payload", datagram6(source, group, 59), "none", 2)
	add("an echo request behind a router alert", alerted(128), "none", 2)
	add("an extension header that is cut short", datagram6(source, group, 60, 58, 1, 0, 0, 0, 0, 0, 0, 131), "none", 2)
	add("a later fragment that starts like MLD", datagram6(source, group, 44, 58, 0, 0, 8, 0, 0, 0, 1, 131), "none", 2)
	add("MLD in a first fragment", datagram6(source, group, 44, 58, 0, 0, 1, 0, 0, 0, 1, 131), "none")
	add("MLD without a router alert", datagram6(source, group, 58, 130), "none")
	for _, kind := range []byte{130, 131, 132, 143} {
		add("MLD", alerted(kind), "none")
	}
	for _, to := range []string{"ff00::1", "ff01::1", "ff02::1", "ff32::1", "2001:db8::2", "::ffff:239.1.1.1"} {
		add("to "+to, udp(source, to), "none")
	}
	for _, from := range []string{"::", "::1", "fe80::1", "febf::1", "ff05::2", "::ffff:10.0.0.1"} {
		add("from "+from, udp(from, group), "bad-source")
	}
	add("hop limit 1", with(7, 1), "ttl-expired")
	add("short header", udp(source, group)[:39], "malformed")
	add("short payload", with(5, 13), "malformed")
	add("jumbogram", append(datagram6(source, group, 0), 17, 0, 0xc2, 4, 0, 1, 0, 0), "malformed")
	add("no entry", udp(source, "ff15::1"), "no-entry")
	add("boundary", udp(source, "ff08::1"), "boundary")
	return cases
}

// sample6 sends IPv6 from interface 1 to 2, and all of IPv4 elsewhere.
func sample6() *fib.Table {
	table := new(fib.Table)
	table.Apply(fib.Changes{
		Networks: []fib.NetworkChange{{Interface: 1, Boundaries: []netip.Prefix{netip.MustParsePrefix("ff08::/16")}}},
		Trees:    []fib.TreeChange{{ID: 1, Tree: &fib.Tree{Upstream: 1, OneWay: true}}, {ID: 2, Tree: &fib.Tree{Upstream: 1, OneWay: true}}},
		Entries: []fib.EntryChange{
			{Key: key("224.0.0.0/4"), Entry: &fib.Entry{Tree: 2, Out: []int{4}}},
			{Key: key("ff00::/12"), Entry: &fib.Entry{Tree: 1, Out: []int{2}}},
			{Key: fib.Key{Source: netip.MustParseAddr("2001:db8::9"), Group: key("ff05::1/128").Group}, Entry: &fib.Entry{Tree: 1, Out: []int{3}}},
		},
	})
	return table
}

func TestForwardIPv6(t *testing.T) {
	for _, c := range forwardCases6() {
		packet, want := bytes.Clone(c.packet), bytes.Clone(c.packet)
		if c.out != nil {
			want[7]--
		}
		if v := sample6().Forward(c.in, packet, nil); !slices.Equal(v.Out, c.out) || v.Drop.String() != c.drop || !bytes.Equal(packet, want) {
			t.Errorf("%s: got %+v and %x; want %v, %s and %x", c.name, v, packet, c.out, c.drop, want)
		}
		if c.out == nil {
			continue
		}
		got, drop := fib.Hop(c.packet)
		if want = want[:40+int(want[5])]; drop != 0 || !bytes.Equal(got, want) || !bytes.Equal(fib.WithoutUMP(nil, got), want) || fib.UMP(got).IsValid() {
			t.Errorf("%s: a hop gave %x and %v, want %x", c.name, got, drop, want)
		}
	}
}

func TestAddresses(t *testing.T) {
	for want, packet := range map[string][]byte{
		"10.0.0.1 239.1.1.1":  datagram("10.0.0.1", "239.1.1.1")[:20],
		"2001:db8::1 ff05::1": datagram6("2001:db8::1", "ff05::1", 59),
	} {
		if source, group := fib.Addresses(packet); source.String()+" "+group.String() != want {
			t.Errorf("got %v and %v, want %s", source, group, want)
		}
		for n := range packet {
			if source, group := fib.Addresses(packet[:n]); source.IsValid() || group.IsValid() {
				t.Errorf("%d bytes have %v and %v", n, source, group)
			}
		}
	}
}

func TestUnwrapLeavesExtensionHeadersToTheEngine(t *testing.T) {
	table, tunnel := sample6(), fib.Tunnel{From: netip.MustParseAddr("2001:db8:1::1"), To: netip.MustParseAddr("2001:db8:ff::1")}
	plain, extended := datagram6("2001:db8::1", "ff05::1", 59), datagram6("2001:db8::1", "ff05::1", 60, 59, 0, 1, 4, 0, 0, 0, 0)
	source, group := fib.Addresses(plain)
	table.Apply(fib.Changes{Passes: []fib.PassChange{{Pass: fib.Pass{Interface: 5, Tunnel: tunnel, Source: source, Group: group}, Tree: 1}}})
	if a, b := table.Unwrap(5, tunnel, plain, nil), table.Unwrap(5, tunnel, extended, nil); !slices.Equal(a, []int{2}) || len(b) != 0 {
		t.Errorf("the packets go to %v and %v, want [2] and nowhere", a, b)
	}
}
