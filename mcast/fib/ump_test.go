package fib_test

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/phloem-router/phloem/mcast/fib"
)

func option(router netip.Addr) []byte { return append([]byte{152, 8, 0, 0}, router.AsSlice()...) }

// withOptions adds some to a datagram that has none.
func withOptions(packet []byte, options ...[]byte) []byte {
	list := slices.Concat(options...)
	p := slices.Concat(packet[:20], list, packet[20:])
	p[0] += byte(len(list) / 4)
	binary.BigEndian.PutUint16(p[2:], uint16(len(p)))
	return addHeader(p)
}

// otherOptions draws well-formed ones of size bytes in all, none of them UMP.
func otherOptions(t *rapid.T, size int) []byte {
	var list []byte
	for len(list) < size {
		length := rapid.IntRange(1, size-len(list)).Draw(t, "length")
		if length == 1 {
			list = append(list, 1)
			continue
		}
		kind := rapid.SampledFrom([]byte{7, 148, 152}).Filter(func(kind byte) bool { return kind != 152 || length != 8 }).Draw(t, "kind")
		body := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 8, 152}), length-2, length-2).Draw(t, "body")
		list = append(append(list, kind, byte(length)), body...)
	}
	return list
}

func TestTheOptionIsInsertedRewrittenAndRemoved(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := 4 * rapid.IntRange(0, 8).Draw(t, "words")
		at := rapid.IntRange(0, size).Draw(t, "at")
		before, after := otherOptions(t, at), otherOptions(t, size-at)
		base := slices.Concat(datagram(remote, joined)[:20], rapid.SliceOf(rapid.Byte()).Draw(t, "payload"))
		router := netip.AddrFrom4([4]byte(rapid.SliceOfN(rapid.Byte(), 4, 4).Draw(t, "router")))
		padding := make([]byte, rapid.IntRange(0, 3).Draw(t, "padding"))
		bare, named := withOptions(base, before, after), withOptions(base, before, []byte{152, 8, 1, 2, 3, 4, 5, 6}, after)
		expect := func(what string, got, want []byte) {
			if !bytes.Equal(got, want) {
				t.Fatalf("%s gave\n%x, want\n%x", what, got, want)
			}
		}

		inserted := fib.WithUMP([]byte("stale"), slices.Concat(bare, padding), router)
		expect("inserting", inserted, withOptions(base, option(router), before, after))
		expect("inserting and removing", fib.WithoutUMP(nil, inserted), bare)
		expect("rewriting", fib.WithUMP(nil, slices.Concat(named, padding), router), withOptions(base, before, option(router), after))
		expect("removing nothing", fib.WithoutUMP([]byte("stale"), slices.Concat(bare, padding)), bare)
		expect("removing in place", fib.WithoutUMP(named, named), bare)
	})
}

func TestWhatIsNotTheOption(t *testing.T) {
	ump := option(nextHop)
	for name, options := range map[string][]byte{
		"after the end of the list": slices.Concat([]byte{0, 2, 1, 1}, ump),
		"after a length of zero":    slices.Concat([]byte{7, 0, 1, 1}, ump),
		"after a length of one":     slices.Concat([]byte{7, 1, 1, 1}, ump),
		"inside another":            slices.Concat([]byte{7, 12, 1, 1}, ump),
		"cut off by the header":     slices.Concat([]byte{1}, ump[:7]),
		"of another length":         {152, 4, 0, 0, 1, 1, 1, 1},
	} {
		packet := withOptions(datagram(remote, joined), options)
		if got := fib.WithoutUMP(nil, packet); !bytes.Equal(got, packet) {
			t.Errorf("%s: removing gave %x", name, got)
		}
		if got := fib.WithUMP(nil, packet, nextHop); !bytes.Equal(got, withOptions(datagram(remote, joined), ump, options)) {
			t.Errorf("%s: inserting gave %x", name, got)
		}
	}
}

func TestOnlyTheFirstOptionCounts(t *testing.T) {
	base, second := datagram(remote, joined), option(netip.MustParseAddr("10.2.0.1"))
	packet := withOptions(base, option(nextHop), second)
	if got := fib.WithoutUMP(nil, packet); !bytes.Equal(got, withOptions(base, second)) {
		t.Errorf("removing gave %x", got)
	}
	if got := umpRouter(nil).Forward(2, packet, nil); got.Drop != fib.WrongInterface {
		t.Errorf("got %+v", got)
	}
}

func TestRoomForTheOption(t *testing.T) {
	nothing := func(n int) []byte { return bytes.Repeat([]byte{1}, n) }
	for _, c := range []struct {
		options []byte
		length  int
		room    bool
	}{
		{nothing(32), 100, true},
		{nothing(36), 100, false},
		{nil, 65527, true},
		{nil, 65528, false},
		{append(nothing(32), option(nextHop)...), 65535, true},
	} {
		packet := withOptions(append(datagram(remote, joined)[:20], make([]byte, c.length-20-len(c.options))...), c.options)
		if got := fib.WithUMP(nil, packet, nextHop); (got != nil) != c.room {
			t.Errorf("%d bytes with %d of options became %d", c.length, len(c.options), len(got))
		}
	}
}

func FuzzUMP(f *testing.F) {
	f.Add([]byte{})
	f.Add(option(nextHop))
	f.Add(slices.Concat([]byte{7, 3, 4}, option(nextHop), []byte{0}))
	f.Add([]byte{7, 200, 152, 8, 0, 0, 10, 2, 0, 1, 152, 8})
	table, own := umpRouter(nil), netip.MustParseAddr("10.2.0.1")
	f.Fuzz(func(t *testing.T, options []byte) {
		packet := withOptions(datagram(remote, joined), options[:min(40, len(options)/4*4)])
		bare, named := fib.WithoutUMP(nil, packet), fib.WithUMP(nil, packet, own)
		if named == nil {
			if len(options) < 36 || !bytes.Equal(bare, packet) {
				t.Fatalf("no room in %x", packet)
			}
			return
		}
		if got := fib.WithoutUMP(nil, named); !bytes.Equal(got, bare) {
			t.Errorf("%x came back as %x", bare, got)
		}
		if v := table.Forward(2, named, nil); v.NextHop != nextHop || !v.Strip {
			t.Errorf("%x names us, but got %+v", named, v)
		}
	})
}
