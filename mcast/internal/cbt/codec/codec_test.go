package codec

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/wire"
)

var ip, prefix = netip.MustParseAddr, netip.MustParsePrefix

func state(source, group string) State {
	s := State{Group: prefix(group)}
	if source != "*" {
		s.Source = prefix(source)
	}
	return s
}

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

type sample struct {
	name, bytes string
	message     Message
}

var (
	core, router = ip("10.255.0.1"), ip("10.0.0.2")
	anySource    = state("*", "239.1.1.1/32")
	wholeCore    = state("*", "10.255.0.1/32")
)

// The draft's figures, with addresses and checksums filled in.
var figures = []sample{
	{"figure 7", "3004 c3f9 04010000 0101 0700", Message{Type: Hello, Preference: 7}},
	{"figure 8", "3104 b9f6 10000000 ef010101 0aff0001 0a000002", Message{Type: JoinRequest, States: []State{anySource}, Core: core, Origin: router}},
	{"figure 9", "3204 c7f6 0c000000 ef010101 0a000002", Message{Type: JoinAck, States: []State{anySource}, Origin: router}},
	{
		"figure 10", "3104 93df 10010000 ef010101 0aff0001 0a000002 0505 18 0a090700 00",
		Message{Type: JoinRequest, States: []State{state("10.9.7.0/24", "239.1.1.1/32")}, Core: core, Origin: router},
	},
	{"figure 11", "3404 b6f6 10000000 0a000002 ef010101 0aff0001", Message{Type: EchoRequest, Origin: router, States: []State{anySource, wholeCore}}},
	{"figure 12", "3504 b5f6 10000000 0a000002 ef010101 0aff0001", Message{Type: EchoReply, Origin: router, States: []State{anySource, wholeCore}}},
}

// These have zero for a checksum.
var withOptions = []sample{
	{
		"one way", "3104 0000 10010000 0aff0001 0aff0001 0a000002 0200 0000",
		Message{Type: JoinRequest, States: []State{wholeCore}, Core: core, Origin: router, OneWay: true},
	},
	{
		"an aggregate of groups and sources", "3204 0000 0c020000 ef010000 0a000002 0305 10 ef010000 0505 08 0a000000 0000",
		Message{Type: JoinAck, States: []State{state("10.0.0.0/8", "239.1.0.0/16")}, Origin: router},
	},
	{
		"exclusions count as one type", "3604 0000 0c010000 0a000002 0aff0001 0405 18 ef010100 0405 20 ef020202 0000",
		Message{Type: FlushTree, States: []State{wholeCore}, Origin: router, Except: []netip.Prefix{prefix("239.1.1.0/24"), prefix("239.2.2.2/32")}},
	},
	{
		"states of two kinds", "3304 0000 0c020000 0a000002 ef010101 0305 20 ef020202 0505 20 0a090909 0000",
		Message{Type: Quit, States: []State{anySource, state("10.9.9.9/32", "239.2.2.2/32")}, Origin: router},
	},
	{
		"figure 13", "3704 0000 0007 1e40 0100 0a000002 01000008 ef000000 01010000 0100 0aff0001 0096 c000",
		Message{Type: Bootstrap, PIM: &wire.Bootstrap{FragmentTag: 7, HashMaskLength: 30, Priority: 64, BSR: router, Ranges: []wire.BootstrapRange{{
			Groups: wire.GroupRange{Prefix: prefix("239.0.0.0/8")}, Total: 1, RPs: []wire.BootstrapRP{{Addr: core, HoldTime: 150 * time.Second, Priority: 192}},
		}}}},
	},
	{
		"figure 14", "3804 0000 01c0 0096 0100 0aff0001 01000008 ef000000",
		Message{Type: CandidateCore, PIM: &wire.CandidateRP{Priority: 192, HoldTime: 150 * time.Second, RP: core, Groups: []wire.GroupRange{{Prefix: prefix("239.0.0.0/8")}}}},
	},
}

func (s sample) check(t *testing.T, b []byte) {
	if got := s.message.Marshal(); !bytes.Equal(got, b) {
		t.Errorf("%s: wrote %x, want %x", s.name, got, b)
	}
	if got, err := Parse(b); err != nil || !reflect.DeepEqual(*got, s.message) {
		t.Errorf("%s: read %+v, %v", s.name, got, err)
	}
}

func TestTheDraftsSamplePackets(t *testing.T) {
	for _, s := range figures {
		s.check(t, unhex(s.bytes))
	}
}

func TestOptionsAndBootstrapPackets(t *testing.T) {
	for _, s := range withOptions {
		s.check(t, withChecksum(unhex(s.bytes)))
	}
}

func TestFormsThatOnlyOthersSend(t *testing.T) {
	for _, c := range []struct {
		name, bytes string
		want        []State
	}{
		{"two prefixes in one list", "3304 0000 08010000 0a000002 0309 10 ef010000 ef020000 00", []State{state("*", "239.1.0.0/16"), state("*", "239.2.0.0/16")}},
		{"padding after each option", "3304 0000 08020000 0a000002 0305 10 ef010000 00 0505 08 0a000000 00", []State{state("10.0.0.0/8", "239.1.0.0/16")}},
		{
			"two sources, each counted", "3304 0000 0c020000 0a000002 ef010101 0505 08 0a000000 0505 08 0b000000 0000",
			[]State{state("10.0.0.0/8", "239.1.1.1/32"), state("11.0.0.0/8", "239.1.1.1/32")},
		},
		{"an unknown option", "3304 0000 0c010000 0a000002 ef010101 0902 ffff", []State{anySource}},
		{"bits beyond the mask", "3304 0000 08010000 0a000002 0305 10 ef01ffff 00", []State{state("*", "239.1.0.0/16")}},
	} {
		if m, err := Parse(withChecksum(unhex(c.bytes))); err != nil || !slices.Equal(m.States, c.want) {
			t.Errorf("%s: read %+v, %v", c.name, m, err)
		}
	}
	if m, err := Parse(withChecksum(unhex("3004 0000 04000000"))); err != nil || m.Preference != 255 {
		t.Errorf("a HELLO with no preference: read %+v, %v", m, err)
	}
}

func TestBadPacketsAreRefusedByKind(t *testing.T) {
	for text, want := range map[string]error{
		"3004 0000 0400":                                           wire.ErrTruncated,
		"3104 0000 10000000 ef010101":                              wire.ErrTruncated,
		"3004 0000 04010000 0105 0000":                             wire.ErrTruncated,
		"2004 0000 04000000":                                       wire.ErrUnsupported,
		"3010 0000 04000000":                                       wire.ErrUnsupported,
		"3904 0000 04000000":                                       wire.ErrUnsupported,
		"3004 0000 00000000":                                       wire.ErrMalformed,
		"3304 0000 06000000 0a000002":                              wire.ErrMalformed,
		"3104 0000 08000000 ef010101":                              wire.ErrMalformed,
		"3404 0000 04000000":                                       wire.ErrMalformed,
		"3004 0000 04020000 0101 0700":                             wire.ErrMalformed,
		"3004 0000 04010000 0102 0700":                             wire.ErrMalformed,
		"3304 0000 08010000 0a000002 0305 21 ef010000 00":          wire.ErrMalformed,
		"3304 0000 08010000 0a000002 0305 10 0a010000 00":          wire.ErrMalformed,
		"3304 0000 08010000 0a000002 0301 10 00":                   wire.ErrMalformed,
		"3304 0000 0c010000 0a000002 0aff0001 0505 08 0a000000 00": wire.ErrMalformed,
		"3304 0000 08020000 0a000002 0200 0505 08 0a000000 000000": wire.ErrMalformed,
		"3304 0000 fc010000" + strings.Repeat("ef010101", 62) + "05fd 20" + strings.Repeat("0a000001", 63) + "00": wire.ErrMalformed,
	} {
		if _, err := Parse(withChecksum(unhex(text))); !errors.Is(err, want) {
			t.Errorf("%s: %v, want %v", text, err, want)
		}
	}
	if _, err := Parse(unhex("3004 c3f8 04010000 0101 0700")); !errors.Is(err, wire.ErrChecksum) {
		t.Errorf("a wrong checksum: %v", err)
	}
}

func TestPackedMessagesFitAndLoseNothing(t *testing.T) {
	var states []State
	for i := range byte(200) {
		s := StateOf(netip.Addr{}, netip.AddrFrom4([4]byte{239, i}))
		if i > 130 && i%2 == 0 {
			s.Group = netip.PrefixFrom(s.Group.Addr(), 16)
		}
		if i > 130 && i%3 == 0 {
			s.Source = prefix("10.0.0.0/8")
		}
		states = append(states, s)
	}
	slices.SortFunc(states, State.Compare)
	for _, room := range []int{48, 49, 100, 556, 1480, 65515} {
		var got []State
		for _, part := range Pack(states, room) {
			b := (&Message{Type: EchoRequest, Origin: router, States: part, OneWay: true}).Marshal()
			m, err := Parse(b)
			if err != nil || len(b) > room {
				t.Fatalf("%d bytes in a room of %d: %v", len(b), room, err)
			}
			got = append(got, m.States...)
		}
		if slices.SortFunc(got, State.Compare); !slices.Equal(got, states) {
			t.Errorf("in a room of %d the states became %v", room, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, s := range slices.Concat(figures, withOptions) {
		f.Add(unhex(s.bytes))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if b = slices.Clone(b); len(b) >= headerSize {
			withChecksum(b)
		}
		m, err := Parse(b)
		if err != nil {
			return
		}
		again, err := Parse(m.Marshal())
		if err != nil {
			t.Fatalf("%+v cannot be read back: %v", m, err)
		}
		slices.SortFunc(m.States, State.Compare)
		if slices.SortFunc(again.States, State.Compare); !reflect.DeepEqual(m, again) {
			t.Fatalf("%+v came back as %+v", m, again)
		}
	})
}
