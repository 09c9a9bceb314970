package ndp

import (
	"net/netip"
	"slices"
	"testing"
)

func TestOnlyWellFormedMessagesFromTheLinkCount(t *testing.T) {
	advertisement, option := append([]byte{134}, make([]byte, 15)...), []byte{1, 1, 2, 0, 0, 0, 0, 1}
	for _, c := range []struct {
		name, from string
		message    []byte
		hops       int
		valid      bool
	}{
		{"bare", "fe80::1", advertisement, 255, true},
		{"with options", "fe80::1", slices.Concat(advertisement, option, option), 255, true},
		{"a solicitation", "fe80::1", slices.Concat([]byte{133}, make([]byte, 7), option), 255, true},
		{"routed", "fe80::1", advertisement, 254, false},
		{"from a global address", "2001:db8::1", advertisement, 255, false},
		{"short", "fe80::1", advertisement[:15], 255, false},
		{"empty", "fe80::1", nil, 255, false},
		{"with a code", "fe80::1", slices.Concat([]byte{134, 1}, advertisement[2:]), 255, false},
		{"an option cut short", "fe80::1", slices.Concat(advertisement, option[:7]), 255, false},
		{"an option of no length", "fe80::1", slices.Concat(advertisement, make([]byte, 8)), 255, false},
	} {
		if got := validate(c.message, netip.MustParseAddr(c.from), c.hops); (got != 0) != c.valid {
			t.Errorf("%s: got the type %d", c.name, got)
		}
	}
}
