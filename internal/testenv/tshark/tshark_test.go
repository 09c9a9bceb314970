package tshark_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv/tshark"
)

func TestFaultsNamesTheBrokenPacketsOnly(t *testing.T) {
	const igmp, pim = 2, 103
	datagram := func(protocol uint8, payload ...byte) []byte {
		return tshark.Datagram(t, protocol, netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("224.0.0.13"), payload)
	}
	flipped := func(packet []byte, offset int) []byte {
		packet = slices.Clone(packet)
		packet[offset] ^= 1
		return packet
	}
	hello := datagram(pim, 0x20, 0, 0xdf, 0xf5, 0, 1, 0, 2, 0, 7)
	query := datagram(igmp, 0x11, 1, 0xee, 0xfe, 0, 0, 0, 0)

	cases := []struct {
		name   string
		packet []byte
		fault  string
	}{
		{"a good Hello", hello, ""},
		{"a good query", query, ""},
		{"a wrong IP checksum", flipped(hello, 10), "Bad checksum"},
		{"a wrong PIM checksum", flipped(hello, 22), "Bad checksum"},
		{"a wrong IGMP checksum", flipped(query, 22), "Bad checksum"},
		{"an option cut short", datagram(pim, 0x20, 0, 0xdf, 0xfc, 0, 1, 0, 2), "Malformed"},
		{"a datagram shorter than its header says", hello[:len(hello)-2], "total length"},
	}
	var packets [][]byte
	for _, c := range cases {
		packets = append(packets, c.packet)
	}
	faults := tshark.Faults(t, packets)
	for i, c := range cases {
		found := slices.ContainsFunc(faults, func(f string) bool {
			return strings.HasPrefix(f, fmt.Sprintf("packet %d ", i+1)) && strings.Contains(f, c.fault)
		})
		if found != (c.fault != "") {
			t.Errorf("packet %d, %s: want fault %q, got\n%s", i+1, c.name, c.fault, strings.Join(faults, "\n"))
		}
	}
}
