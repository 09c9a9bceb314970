package meter

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/internal/onesum"
)

// header is an IPv4 header with its options, and then the payload.
func header(protocol byte, to string, fragment uint16, options []byte, payload ...[]byte) []byte {
	h := slices.Concat([]byte{0x45 + byte(len(options)/4), 0, 0, 0, 0, 0, 0, 0, 60, protocol, 0, 0, 10, 1, 0, 10}, netip.MustParseAddr(to).AsSlice(), options)
	binary.BigEndian.PutUint16(h[2:], uint16(len(h)+len(slices.Concat(payload...))))
	binary.BigEndian.PutUint16(h[6:], fragment)
	binary.BigEndian.PutUint16(h[10:], ^onesum.Add(0, h))
	return slices.Concat(h, slices.Concat(payload...))
}

func header6(next byte, to string, payload ...[]byte) []byte {
	rest := slices.Concat(payload...)
	return slices.Concat([]byte{0x60, 0, 0, 0, 0, byte(len(rest)), next, 60}, make([]byte, 16), netip.MustParseAddr(to).AsSlice(), rest)
}

func TestDataIsFoundInAnyWrapping(t *testing.T) {
	const group, rp, udp, pim, ipip, moreFragments = "239.1.1.1", "10.255.0.1", 17, 103, 4, 0x2000
	data, eight := header(udp, group, 0, nil), make([]byte, 8)
	for name, c := range map[string]struct {
		packet []byte
		want   int
	}{
		"native":                {data, 0},
		"with an option":        {header(udp, group, 0, []byte{152, 8, 0, 0, 10, 0, 0, 1}), 0},
		"in a Register":         {header(pim, rp, 0, nil, eight, data), 28},
		"in IP":                 {header(ipip, rp, 0, nil, data), 20},
		"a first fragment":      {header(udp, group, moreFragments, nil), 0},
		"a later fragment":      {header(udp, group, 185, nil, data), -1},
		"a later one, in IP":    {header(ipip, rp, 0, nil, header(udp, group, 185, nil)), -1},
		"a Null-Register":       {header(pim, rp, 0, nil, eight, header(pim, group, 0, nil)), -1},
		"in IPv6":               {header6(udp, "ff15::1"), 0},
		"in an IPv6 Register":   {header6(pim, "2001:db8::1", eight, header6(udp, "ff15::1")), 48},
		"a later IPv6 fragment": {header6(44, "2001:db8::1", []byte{pim, 0, 1, 0, 0, 0, 0, 7}, header6(udp, "ff15::1")), -1},
		"another group":         {header(udp, "239.1.1.2", 0, nil), -1},
		"an IGMPv2 report":      {header(2, group, 0, nil, eight), -1},
		"cut in its header":     {data[:19], -1},
		"cut in its options":    {header(udp, group, 0, eight)[:24], -1},
		"with a bad checksum":   {slices.Concat(data[:8], []byte{59}, data[9:]), -1},
	} {
		if got, _ := findData(c.packet, []netip.Addr{netip.MustParseAddr(group), netip.MustParseAddr("ff15::1")}); got != c.want {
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
