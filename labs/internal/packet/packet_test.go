package packet

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
)

func ipv6Packet(next byte, parts ...[]byte) []byte {
	rest := slices.Concat(parts...)
	return slices.Concat([]byte{0x60, 0, 0, 0, 0, byte(len(rest)), next, 9},
		netip.MustParseAddr("2001:db8::1").AsSlice(), netip.MustParseAddr("ff15::1").AsSlice(), rest)
}

func TestExtensionHeadersArePassedOver(t *testing.T) {
	options := func(next byte) []byte { return append([]byte{next, 1}, make([]byte, 14)...) }
	fragment := func(next, offset byte) []byte { return []byte{next, 0, 0, offset<<3 | 1, 0, 0, 0, 7} }
	data := []byte("data")
	for name, c := range map[string]struct {
		packet []byte
		want   string
	}{
		"plain, with padding":  {append(ipv6Packet(17, data), 0, 0), `17 "data" later=false cut=false membership=false`},
		"options and fragment": {ipv6Packet(0, options(60), options(44), fragment(17, 0), data), `17 "data" later=false cut=false membership=false`},
		"a later fragment":     {ipv6Packet(44, fragment(60, 1), data), `60 "data" later=true cut=false membership=false`},
		"an MLDv1 report":      {ipv6Packet(0, options(58), []byte{131}), `58 "\x83" later=false cut=false membership=true`},
		"a ping":               {ipv6Packet(58, []byte{128}), `58 "\x80" later=false cut=false membership=false`},
		"cut in its payload":   {ipv6Packet(17, data)[:42], `17 "da" later=false cut=true membership=false`},
		"cut in its options":   {ipv6Packet(0, options(17), data)[:50], ""},
		"cut in its header":    {ipv6Packet(17)[:39], ""},
	} {
		var got string
		if p, ok := Parse(c.packet); ok {
			got = fmt.Sprintf("%d %q later=%t cut=%t membership=%t", p.Protocol, p.Payload, p.Later, p.Cut, p.IsMembership())
		}
		if got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
