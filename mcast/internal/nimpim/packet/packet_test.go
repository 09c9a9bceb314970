package packet

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

var (
	one, two = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
	flow     = FlowID{Shared: true, Root: one, Group: netip.MustParseAddr("236.1.1.1")}
)

const (
	joinHead   = "0104 0000 01 02 01 0a000001 ec010101 0a000002 0a000001 00000007 "
	refuseHead = "0105 0000 04 02 01 0a000001 ec010101 0a000002 0a000001 00000007 "
	recordHead = "0102 0000 0a000001 00000002 0000000000000003 0e10 "
)

// samples are written out from the manual's tables. Their checksums are filled in.
var samples = map[string]protocol.Message{
	"0101 0000 0a000001 00000005 0069": Message[Greeting]{{one, 5, 105 * time.Second}},
	recordHead + "000a 01 0a000001 01 0a00000018 01 ef00000008 01 0a000002 0a000002": Message[Record]{{Key{one, 2}, 3, time.Hour, Interface{
		10, []netip.Addr{one}, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/24")}, []netip.Prefix{netip.MustParsePrefix("239.0.0.0/8")}, []Peer{{two, two}},
	}}},
	recordHead + "0000 00 00 00 00": Message[Record]{{Key: Key{one, 2}, Sequence: 3, Lifetime: time.Hour}},
	"0103 0000 0a000001 00000002 0000000000000003 00000004 0a000002 00000001 0000000000000001 00000001": Message[Summary]{{Key{one, 2}, 3, 4}, {Key{two, 1}, 1, 1}},
	joinHead + "00d2 02 02 0a000002 00000014 0a000001 0000000a 01 0a000002 02 0a000001 0a000002": Message[Request]{{
		Head{Join, Reverse, flow, two, one, 7}, 210 * time.Second, 2, []Hop{{two, 20}, {one, 10}}, []netip.Addr{two}, []netip.Addr{one, two},
	}},
	refuseHead + "0a000002 01 02 0a000002 0a000001 01 0a000001": Message[Reply]{{
		Head{JoinRefuse, Reverse, flow, two, one, 7}, two, Policy, []netip.Addr{two, one}, []netip.Addr{one},
	}},
}

func isMessage(b []byte) []byte {
	if b = slices.Clone(b); len(b) >= headerLen {
		b[2], b[3] = 0, 0
		binary.BigEndian.PutUint16(b[2:], ^onesum.Add(0, b))
	}
	return b
}

func fromHex(t testing.TB, text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return isMessage(b)
}

func TestEachMessageHasTheDocumentedBytes(t *testing.T) {
	for text, want := range samples {
		b := fromHex(t, text)
		if got, err := Parse(b); err != nil || !reflect.DeepEqual(got, want) || !bytes.Equal(want.Marshal(), b) {
			t.Errorf("%s is read as %v, %v, and written as %x", text, got, err, want.Marshal())
		}
		if _, err := Parse(isMessage(b[:len(b)-1])); !errors.Is(err, wire.ErrTruncated) {
			t.Errorf("%s less a byte: %v", text, err)
		}
		b[len(b)-1]++
		if _, err := Parse(b); !errors.Is(err, wire.ErrChecksum) {
			t.Errorf("%s with a wrong byte: %v", text, err)
		}
	}
}

func TestBadMessagesAreRefused(t *testing.T) {
	const tail = "00d2 01 01 0a000001 0000000a 00 00"
	for name, c := range map[string]struct {
		text string
		want error
	}{
		"no item":          {"0101 0000", wire.ErrTruncated},
		"version":          {"0201 0000 0a000001 00000005 0069", wire.ErrUnsupported},
		"type":             {"0106 0000 00", wire.ErrUnsupported},
		"group as router":  {"0101 0000 e0000001 00000005 0069", wire.ErrMalformed},
		"free link":        {recordHead + "0000 01 0a000001 00 00 00", wire.ErrMalformed},
		"prefix length":    {recordHead + "000a 01 0a000001 01 0a00000021 00 00", wire.ErrMalformed},
		"host bits":        {recordHead + "000a 01 0a000001 01 0a00000118 00 00", wire.ErrMalformed},
		"long list":        {recordHead + "000a 41", wire.ErrMalformed},
		"reply's code":     {strings.Replace(joinHead, "01 02 01", "03 02 01", 1) + tail, wire.ErrMalformed},
		"direction":        {strings.Replace(joinHead, "01 02 01", "01 04 01", 1) + tail, wire.ErrMalformed},
		"flag":             {strings.Replace(joinHead, "01 02 01", "01 02 02", 1) + tail, wire.ErrMalformed},
		"link-local group": {strings.Replace(joinHead, "ec010101", "e0000005", 1) + tail, wire.ErrMalformed},
		"no route":         {joinHead + "00d2 01 00 00 00", wire.ErrMalformed},
		"level route":      {joinHead + "00d2 01 02 0a000002 0000000a 0a000001 0000000a 00 00", wire.ErrMalformed},
		"unordered set":    {joinHead + "00d2 01 01 0a000001 0000000a 02 0a000002 0a000001 00", wire.ErrMalformed},
		"no reason":        {refuseHead + "0a000002 00 01 0a000001 00", wire.ErrMalformed},
		"unknown reason":   {refuseHead + "0a000002 06 01 0a000001 00", wire.ErrMalformed},
		"no path":          {refuseHead + "0a000002 01 00 00", wire.ErrMalformed},
	} {
		if m, err := Parse(fromHex(t, c.text)); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, %v; want %v", name, m, err, c.want)
		}
	}
}

func TestTheLargestItemsFitAnMTUOf1280(t *testing.T) {
	addrs := func(n int) []netip.Addr { return slices.Repeat([]netip.Addr{one}, n) }
	prefixes := func(n int) []netip.Prefix { return slices.Repeat([]netip.Prefix{netip.PrefixFrom(one, 32)}, n) }
	head := Head{Flow: flow, Initiator: one, Target: one}
	for _, m := range []protocol.Message{
		Message[Record]{{Key: Key{Router: one}, Interface: Interface{
			1, addrs(MaxAddresses), prefixes(MaxNetworks), prefixes(MaxBoundaries), slices.Repeat([]Peer{{one, one}}, MaxPeers),
		}}},
		Message[Request]{{Head: head, Route: slices.Repeat([]Hop{{Addr: one}}, MaxHops), Exclude: addrs(MaxExcluded), Except: addrs(MaxExcepted)}},
		Message[Reply]{{Head: head, To: one, Path: addrs(MaxHops), Exclude: addrs(MaxExcluded)}},
	} {
		if size := 20 + len(m.Marshal()); size > 1280 {
			t.Errorf("a %s can take %d bytes", m.Name(), size)
		}
	}
}

// Every message has one encoding, on which the digest of a record relies.
func FuzzParse(f *testing.F) {
	for text := range samples {
		f.Add(fromHex(f, text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		b = isMessage(b)
		if m, err := Parse(b); err == nil && !bytes.Equal(m.Marshal(), b) {
			t.Errorf("%x is written back as %x", b, m.Marshal())
		}
	})
}
