package meter

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/internal/onesum"
)

// packet is an IPv4 header with its options, and then the payload.
func packet(protocol byte, to string, fragment uint16, options []byte, payload ...[]byte) []byte {
	h := slices.Concat([]byte{0x45 + byte(len(options)/4), 0, 0, 0, 0, 0, 0, 0, 60, protocol, 0, 0, 10, 1, 0, 10}, netip.MustParseAddr(to).AsSlice(), options)
	binary.BigEndian.PutUint16(h[6:], fragment)
	binary.BigEndian.PutUint16(h[10:], ^onesum.Add(0, h))
	return slices.Concat(h, slices.Concat(payload...))
}

func TestDataIsFoundInAnyWrapping(t *testing.T) {
	const group, rp, udp, pim, ipip, moreFragments = "239.1.1.1", "10.255.0.1", 17, 103, 4, 0x2000
	data, eight := packet(udp, group, 0, nil), make([]byte, 8)
	for name, c := range map[string]struct {
		packet []byte
		want   int
	}{
		"native":              {data, 0},
		"with an option":      {packet(udp, group, 0, []byte{152, 8, 0, 0, 10, 0, 0, 1}), 0},
		"in a Register":       {packet(pim, rp, 0, nil, eight, data), 28},
		"in IP":               {packet(ipip, rp, 0, nil, data), 20},
		"a first fragment":    {packet(udp, group, moreFragments, nil), 0},
		"a later fragment":    {packet(udp, group, 185, nil, data), -1},
		"a later one, in IP":  {packet(ipip, rp, 0, nil, packet(udp, group, 185, nil)), -1},
		"a Null-Register":     {packet(pim, rp, 0, nil, eight, packet(pim, group, 0, nil)), -1},
		"another group":       {packet(udp, "239.1.1.2", 0, nil), -1},
		"an IGMPv2 report":    {packet(2, group, 0, nil, eight), -1},
		"cut in its header":   {data[:19], -1},
		"cut in its options":  {packet(udp, group, 0, eight)[:24], -1},
		"with a bad checksum": {slices.Concat(data[:8], []byte{59}, data[9:]), -1},
	} {
		if got := findData(c.packet, []netip.Addr{netip.MustParseAddr(group)}); got != c.want {
			t.Errorf("%s: found at %d, want %d", name, got, c.want)
		}
	}
}

func TestAModeIsChargedOnlyWithItsOwnMessages(t *testing.T) {
	before := snapshot{"r1": {{"pim", "join-prune"}: 5, {"pim", "offer"}: 3}, "ended": {{"pim", "join-prune"}: 9}}
	now := snapshot{"r1": {
		{"pim", "join-prune"}: 7, {"pim", "offer"}: 4, {"pim", "hello"}: 8, {"pim", "register"}: 20,
		{"igmp", "query"}: 2, {"data", "multicast"}: 99, {"cbt", "join-request"}: 6, {"cbt", "hello"}: 3, {"ipip", "data"}: 9,
		{"nimpim", "map-update"}: 11, {"nimpim", "flow-request"}: 12, {"pim", "register-stop"}: 1,
	}}
	for mode, want := range map[string][2]map[string]int{
		"bidir":  {{"offer": 4}, {"join-prune": 2, "register-stop": 1}},
		"sparse": {{}, {"join-prune": 2, "register-stop": 1}},
		"cbt":    {{"hello": 3}, {"join-request": 6}},
		"nimpim": {{"map-update": 11}, {"flow-request": 12, "register-stop": 1}},
	} {
		standing, signalling := now.since(nil).only(mode, isStanding), now.since(before).only(mode, signals)
		if !maps.Equal(standing, want[0]) || !maps.Equal(signalling, want[1]) {
			t.Errorf("%s is charged with %v and %v, want %v", mode, standing, signalling, want)
		}
	}
}
