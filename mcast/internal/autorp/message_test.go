package autorp

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/testenv/tshark"
)

var fieldNames = []string{
	"auto_rp.type", "auto_rp.holdtime", "auto_rp.rp_addr", "auto_rp.pim_ver", "auto_rp.prefix_sign", "auto_rp.mask_len", "auto_rp.group_prefix", "udp.payload",
}

// fieldsOf is what tshark should make of a message.
func fieldsOf(m *Message) tshark.Fields {
	f := tshark.Fields{}
	add := func(values ...any) {
		for i, v := range values {
			if v != nil {
				f[fieldNames[i]] = append(f[fieldNames[i]], fmt.Sprint(v))
			}
		}
	}
	add(uint8(m.Type), m.HoldTime.Seconds(), nil, nil, nil, nil, nil, hex.EncodeToString(m.Marshal()))
	for _, rp := range m.RPs {
		add(nil, nil, rp.Addr, map[bool]int{false: 2, true: 1}[rp.OnlyV1])
		for _, g := range rp.Ranges {
			add(nil, nil, nil, nil, map[bool]int{false: 0, true: 1}[g.Mode == "dense"], g.Groups.Bits(), g.Groups.Addr())
		}
	}
	return f
}

func TestFRRsMessagesReadAsInTshark(t *testing.T) {
	dir := os.Getenv("PHLOEM_CAPTURES")
	if dir == "" {
		t.Skip("set PHLOEM_CAPTURES to a folder of pcap files")
	}
	counts := map[Type]int{}
	for i, want := range tshark.Read(t, filepath.Join(dir, "frr10", "auto-rp.pcap"), fieldNames...) {
		if want["auto_rp.type"] == nil {
			continue
		}
		b, _ := hex.DecodeString(want["udp.payload"][0])
		m, err := Parse(b)
		if err != nil || !reflect.DeepEqual(fieldsOf(m), want) {
			t.Fatalf("packet %d: read %+v, %v; tshark reads %v", i+1, m, err, want)
		}
		counts[m.Type]++
	}
	if counts[Announcement] == 0 || counts[Mapping] == 0 {
		t.Errorf("the capture holds only %v", counts)
	}
}

func sample() *Message {
	in := func(text, mode string) Range { return Range{netip.MustParsePrefix(text), mode} }
	return &Message{Type: Mapping, HoldTime: 181 * time.Second, RPs: []RP{
		{Addr: netip.MustParseAddr("10.255.0.1"), Ranges: []Range{in("225.1.0.0/16", "dense"), in("224.0.0.0/4", "bidir")}},
		{Addr: netip.MustParseAddr("10.255.0.2")},
		{Addr: netip.MustParseAddr("10.255.0.3"), OnlyV1: true, Ranges: []Range{in("226.1.2.3/32", "sparse")}},
	}}
}

func TestTsharkReadsWhatIsSent(t *testing.T) {
	m := sample()
	udp := slices.Concat([]byte{1, 240, 1, 240, 0, byte(8 + len(m.Marshal())), 0, 0}, m.Marshal())
	path := tshark.Write(t, [][]byte{tshark.Datagram(t, protocolUDP, m.RPs[0].Addr, m.Type.Group(), udp)})
	if got := tshark.Read(t, path, fieldNames...)[0]; !reflect.DeepEqual(got, fieldsOf(m)) {
		t.Errorf("tshark reads %v, want %v", got, fieldsOf(m))
	}
}

func TestManyRPsAreSplitBetweenRPsOnly(t *testing.T) {
	var rps []RP
	for i, ranges := range append(slices.Repeat([]int{0}, 300), 100, 100, 100, 600) {
		rps = append(rps, RP{Addr: netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), Ranges: slices.Repeat(sample().RPs[0].Ranges[:1], ranges)})
	}
	var got []string
	for _, m := range pack(Mapping, time.Minute, rps) {
		if again, err := Parse(m.Marshal()); err != nil || len(again.RPs) != len(m.RPs) {
			t.Fatalf("%d RPs do not survive: %v", len(m.RPs), err)
		}
		got = append(got, fmt.Sprint(len(m.RPs), ":", len(m.Marshal())))
	}
	if want := "232:1400 69:1022 2:1220 3:3626"; strings.Join(got, " ") != want {
		t.Errorf("got RPs and sizes %v, want %s", got, want)
	}
}

func FuzzParseAutoRP(f *testing.F) {
	f.Add(sample().Marshal())
	f.Add([]byte{0x11, 1, 0, 0, 0, 0, 0, 0, 10, 0, 0, 1, 0xff, 1, 0xff, 0, 1, 2, 3, 4, 5})
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Parse(b)
		if err != nil {
			return
		}
		again, err := Parse(m.Marshal())
		if err != nil || !reflect.DeepEqual(m, again) || len(m.Marshal()) > len(b) || !bytes.Equal(m.Marshal()[:4], b[:4]) {
			t.Errorf("%x is read as %+v, and then as %+v, %v", b, m, again, err)
		}
	})
}
