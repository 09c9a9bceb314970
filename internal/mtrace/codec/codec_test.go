package codec_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/phloem-router/phloem/internal/mtrace/codec"
)

var addr = netip.MustParseAddr

func bytesOf(text string) []byte {
	data, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return data
}

// These are written by hand from the figures of section 3.2.
const (
	addresses = " ef010101 0a01000a 0a03000a 1234 c000 "
	query     = "01 0014 20" + addresses
	request   = "02 0014 20" + addresses
	block     = " 04 0034 00 01020304 0a001703 0a030003 0a001702 0000000000000001 0000000000000002 ffffffffffffffff 000e 0008 05 00 ff 08 "
	zeros6    = " 00000000000000000000000000000000 "
	reply6    = "03 0038 01 ff050000000000000000000000000001" + zeros6 + "20010db8000000000000000000000009 0001 0400" +
		"04 0050 00 01020304 00000002 00000003 20010db8000000000000000000000001 fe800000000000000000000000000002" +
		"0000000000000001 0000000000000002 0000000000000003 0003 0009 0001 ff 81"
)

func examples() map[string]codec.Message {
	header := codec.Message{Type: codec.Query, Hops: 32, Group: addr("239.1.1.1"), Source: addr("10.1.0.10"), Client: addr("10.3.0.10"), ID: 0x1234, Port: 0xc000}
	extended, noGroup, passed := header, header, header
	extended.Queries, noGroup.Group = []codec.ExtendedQuery{{Type: 7, Transitive: true, Value: []byte{0, 9}}}, netip.Addr{}
	passed.Type, passed.Blocks = codec.Request, []codec.Block{{
		Arrival: 0x01020304, In: addr("10.0.23.3"), Out: addr("10.3.0.3"), Upstream: addr("10.0.23.2"), InPackets: 1, OutPackets: 2, Packets: codec.NoCount,
		Routing: 14, Multicast: 8, TTL: 5, Network: true, Mask: 127, Code: codec.ReachedRP, Augmented: []codec.Augmented{codec.Returned(11)},
	}}
	return map[string]codec.Message{
		query: header, query + "06 0008 01 0007 0009": extended, strings.Replace(query, "ef010101", "ffffffff", 1): noGroup,
		request + block + "05 0008 00 0001 000b": passed,
		reply6: {Type: codec.Reply, Hops: 1, Group: addr("ff05::1"), Client: addr("2001:db8::9"), ID: 1, Port: 1024, Blocks: []codec.Block{{
			Arrival: 0x01020304, InID: 2, OutID: 3, Local: addr("2001:db8::1"), Upstream: addr("fe80::2"), InPackets: 1, OutPackets: 2, Packets: 3,
			Routing: 3, Multicast: 9, Network: true, Mask: 255, Code: codec.NoSpace,
		}}},
	}
}

func TestMtraceMessagesAreAsInTheFigures(t *testing.T) {
	for text, want := range examples() {
		if got, err := codec.Parse(bytesOf(text), want.Client.Is6()); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v, %v\nwant %+v", text, got, err, want)
		}
		if got := want.Marshal(); !bytes.Equal(got, bytesOf(text)) {
			t.Errorf("got %x, want %s", got, text)
		}
	}
}

func TestBadMtraceMessagesAreRefused(t *testing.T) {
	with := func(old, replacement string) string { return strings.Replace(query, old, replacement, 1) }
	for name, c := range map[string]struct {
		text string
		ipv6 bool
		want error
	}{
		"nothing":                       {"", false, codec.ErrTruncated},
		"half a header":                 {"01 0014 20 ef010101", false, codec.ErrTruncated},
		"a length of zero":              {query + "06 0000 00", false, codec.ErrMalformed},
		"a length that is no word's":    {query + "06 0009 00 0007 0009 00", false, codec.ErrMalformed},
		"an unknown type":               {query + "07 0004 00", false, codec.ErrUnsupported},
		"the reserved type":             {"00 0004 00", false, codec.ErrUnsupported},
		"no header":                     {block, false, codec.ErrMalformed},
		"two headers":                   {query + query, false, codec.ErrMalformed},
		"a Query with a block":          {query + block, false, codec.ErrMalformed},
		"a Request without":             {request, false, codec.ErrMalformed},
		"a short block":                 {request + "04 0008 00 00000000", false, codec.ErrMalformed},
		"an augmented block alone":      {query + "05 0008 00 0001 000b", false, codec.ErrMalformed},
		"an extended query of no type":  {query + "06 0004 00", false, codec.ErrMalformed},
		"IPv4 in IPv6":                  {query, true, codec.ErrMalformed},
		"IPv6 in IPv4":                  {reply6, false, codec.ErrMalformed},
		"neither group nor source":      {with("ef010101 0a01000a", "ffffffff ffffffff"), false, codec.ErrBadAddress},
		"a unicast group":               {with("ef010101", "0a010101"), false, codec.ErrBadAddress},
		"a multicast source":            {with("0a01000a", "ef01000a"), false, codec.ErrBadAddress},
		"a multicast client":            {with("0a03000a", "e0000001"), false, codec.ErrBadAddress},
		"a broadcast client":            {with("0a03000a", "ffffffff"), false, codec.ErrBadAddress},
		"no client":                     {with("0a03000a", "00000000"), false, codec.ErrBadAddress},
		"a loopback client":             {with("0a03000a", "7f000001"), false, codec.ErrBadAddress},
		"a link-local client":           {strings.Replace(reply6, "20010db8", "fe800000", 1), true, codec.ErrBadAddress},
		"a mapped client":               {strings.Replace(reply6, "20010db8000000000000000000000009", "00000000000000000000ffff0a000001", 1), true, codec.ErrBadAddress},
		"only a TLV that overruns goes": {request + block + "04 0034 00 01020304", false, nil},
	} {
		if _, err := codec.Parse(bytesOf(c.text), c.ipv6); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestMtraceMessagesSurviveARoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ipv6 := rapid.Bool().Draw(t, "ipv6")
		address := func(first4, first6 byte) netip.Addr {
			first, rest := first4, 3
			if ipv6 {
				first, rest = first6, 15
			}
			a, _ := netip.AddrFromSlice(append([]byte{first}, rapid.SliceOfN(rapid.Byte(), rest, rest).Draw(t, "address")...))
			return a
		}
		count, text := rapid.Uint64(), rapid.StringN(0, 40, 255)
		m := codec.Message{
			Type: codec.Reply, Hops: rapid.Byte().Draw(t, "hops"), Group: address(239, 0xff), Source: address(10, 0x20), Client: address(10, 0x20),
			ID: rapid.Uint16().Draw(t, "id"), Port: rapid.Uint16().Draw(t, "port"),
		}
		var details []codec.Detail
		for range rapid.IntRange(1, 5).Draw(t, "blocks") {
			b := codec.Block{
				Arrival: codec.Time(rapid.Uint32().Draw(t, "time")), Upstream: address(10, 0xfe), Packets: count.Draw(t, "packets"), InPackets: count.Draw(t, "in"),
				Network: rapid.Bool().Draw(t, "s"), Mask: rapid.ByteMax(codec.GroupState(ipv6)).Draw(t, "mask"), Code: codec.Code(rapid.Byte().Draw(t, "code")),
			}
			if ipv6 {
				b.Local, b.InID = address(0, 0x20), rapid.Uint32().Draw(t, "index")
			} else {
				b.In, b.Out, b.TTL = address(10, 0), address(10, 0), rapid.Byte().Draw(t, "ttl")
			}
			d := codec.Detail{
				Code: b.Code, AtRP: b.Network, Secondary: ipv6, Packets: b.InPackets, Router: b.Upstream, In: text.Draw(t, "name"), Text: text.Draw(t, "text"),
			}
			b.Augmented = []codec.Augmented{d.Augmented()}
			m.Blocks, details = append(m.Blocks, b), append(details, d)
		}
		got, err := codec.Parse(m.Marshal(), ipv6)
		for i, b := range got.Blocks {
			if d, ok := b.Detail(); !ok || d != details[i] {
				t.Fatalf("got %+v, want %+v", d, details[i])
			}
			got.Blocks[i].Augmented, m.Blocks[i].Augmented = nil, nil // whose padding differs
		}
		if err != nil || !reflect.DeepEqual(got, m) {
			t.Fatalf("got %+v, %v, want %+v", got, err, m)
		}
	})
}

func TestALongDetailIsCutBetweenCharacters(t *testing.T) {
	d, ok := codec.Block{Augmented: []codec.Augmented{codec.Detail{Text: "a" + strings.Repeat("é", 200)}.Augmented()}}.Detail()
	if !ok || len(d.Text) != 254 || !utf8.ValidString(d.Text) || !strings.HasSuffix(d.Text, "é...") {
		t.Errorf("got %q", d.Text)
	}
}

func TestArrivalTimesAreNTPsAndWrap(t *testing.T) {
	if got := codec.TimeOf(time.Unix(1, 5e8)); got != 32385<<16+0x8000 {
		t.Errorf("got %#x", got)
	}
	before := time.Unix(1<<16-32384-1, 0)
	if got := codec.TimeOf(before.Add(2500 * time.Millisecond)).Since(codec.TimeOf(before)); got != 2500*time.Millisecond {
		t.Errorf("got %v", got)
	}
}

func FuzzParseMtrace(f *testing.F) {
	for text, m := range examples() {
		f.Add(bytesOf(text), m.Client.Is6())
		if len(m.Blocks) > 0 {
			m.Blocks[0].Augmented = []codec.Augmented{codec.Detail{Router: m.Client, In: "eth1", Text: "text"}.Augmented()}
			f.Add(m.Marshal(), m.Client.Is6())
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, ipv6 bool) {
		m, err := codec.Parse(data, ipv6)
		if err != nil {
			return
		}
		for _, b := range m.Blocks {
			if d, ok := b.Detail(); ok {
				if again, _ := (codec.Block{Augmented: []codec.Augmented{d.Augmented()}}).Detail(); again != d {
					t.Errorf("%+v became %+v", d, again)
				}
			}
		}
		written := m.Marshal()
		if again, err := codec.Parse(written, ipv6); err != nil || !reflect.DeepEqual(again, m) || len(written) > len(data) || m.Traced() < len(m.Blocks) {
			t.Errorf("%+v became %+v, %v", m, again, err)
		}
	})
}
