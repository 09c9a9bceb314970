package wire_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/phloem-router/phloem/internal/testenv/tshark"
	"github.com/phloem-router/phloem/mcast/wire"
)

const mld = wire.ProtocolICMPv6

var from6, to6 = ip("fe80::1"), ip("ff02::d")

func protocol6(m wire.Message) uint8 {
	if protocolOf(m) == igmp {
		return mld
	}
	return pim
}

func parse6(protocol uint8, b []byte, from, to netip.Addr) (wire.Message, error) {
	if protocol == mld {
		return wire.ParseMLD(b, from, to)
	}
	return wire.ParsePIM6(b, from, to)
}

// repairChecksum6 sums a pseudo-header that it has written out, as RFC 8200 describes it.
func repairChecksum6(protocol uint8, b []byte) {
	if len(b) < 4 {
		return
	}
	b[2], b[3] = 0, 0
	length := binary.BigEndian.AppendUint32(nil, uint32(len(b)))
	whole := slices.Concat(make([]byte, 4), from6.AsSlice(), to6.AsSlice(), length, []byte{0, 0, 0, protocol}, b)
	repairChecksum(whole)
	copy(b[2:4], whole[2:])
}

func datagram6(protocol uint8, from, to netip.Addr, payload []byte) []byte {
	return slices.Concat(binary.BigEndian.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(len(payload))), []byte{protocol, 1}, from.AsSlice(), to.AsSlice(), payload)
}

func samples6() []wire.Message {
	group, source, rp := ip("ff05::1:3"), ip("2001:db8:1::9"), ip("2001:db8:ff::1")
	metric, sources := wire.Metric{Preference: 110, Metric: 20}, []netip.Addr{source, rp}
	sets := wire.JoinPrune{Upstream: ip("fe80::2"), HoldTime: 210 * time.Second, Groups: []wire.GroupSet{
		{Group: netip.PrefixFrom(group, 128), Bidir: true, Joins: []wire.Source{starG(rp.String())}, Prunes: []wire.Source{sgRPT(source.String())}},
	}}
	zone := wire.GroupRange{Prefix: netip.MustParsePrefix("ff05::/16"), Zone: true}
	return []wire.Message{
		&wire.Hello{HoldTime: 105 * time.Second, Bidir: true, Addresses: sources, Networks: []netip.Prefix{netip.MustParsePrefix("2001:db8:7::/48")}},
		&sets, &wire.Graft{Body: sets},
		&wire.Register{Packet: datagram6(59, source, group, nil)},
		&wire.RegisterStop{Group: group, Source: source}, &wire.RegisterStop{Group: group},
		&wire.Assert{Group: group, Source: source, Metric: metric},
		&wire.Election{Kind: wire.Offer, RP: rp, Metric: metric},
		&wire.StateRefresh{Group: group, Source: source, Originator: rp, Metric: metric, MaskLength: 64, TTL: 9, Interval: time.Minute},
		&wire.Bootstrap{HashMaskLength: 126, BSR: rp, Ranges: []wire.BootstrapRange{{Groups: zone, Total: 1, RPs: []wire.BootstrapRP{{Addr: rp, HoldTime: time.Minute}}}}},
		&wire.CandidateRP{RP: rp, HoldTime: time.Minute, Groups: []wire.GroupRange{zone}},
		&wire.Query{Version: 2, MaxResponse: 65 * time.Second}, &wire.Query{Version: 2, Group: group},
		&wire.Query{Version: 3, MaxResponse: 65536 * time.Millisecond, Robustness: 2, Interval: 256 * time.Second},
		&wire.Query{Version: 3, Group: group, Sources: sources, MaxResponse: time.Second, Suppress: true},
		&wire.Report{Version: 2, Records: []wire.Record{{Type: wire.IsExclude, Group: group}}}, &wire.Leave{Group: group},
		&wire.Report{Version: 3, Records: []wire.Record{{Type: wire.Allow, Group: group, Sources: sources}, {Type: wire.ToExclude, Group: group.Next()}}},
	}
}

var mldFields = strings.Fields(`
	icmpv6.type icmpv6.checksum.status icmpv6.mld.maximum_response_delay icmpv6.mld.maximum_response_code icmpv6.mld.multicast_address
	icmpv6.mld.flag.s icmpv6.mld.flag.qrv icmpv6.mld.qqi icmpv6.mld.nb_sources icmpv6.mld.source_address icmpv6.mldr.nb_mcast_records
	icmpv6.mldr.mar.record_type icmpv6.mldr.mar.multicast_address icmpv6.mldr.mar.source_address`)

// disagreement6 is disagreement for a message that came in IPv6.
func disagreement6(m wire.Message, decoded tshark.Fields) string {
	if protocol6(m) == pim {
		return disagreement(m, decoded)
	}
	theirs, ours := view{}, view{"icmpv6.checksum.status": {"1"}}
	for _, name := range mldFields {
		for _, value := range decoded[name] {
			theirs.add(name, value)
		}
	}
	ours.mld(m)
	return diff(theirs, ours)
}

func (v view) mld(message wire.Message) {
	old := func(kind int, delay time.Duration, group netip.Addr) {
		v.add("icmpv6.type", kind)
		v.add("icmpv6.mld.maximum_response_delay", delay.Milliseconds())
		v.add("icmpv6.mld.multicast_address", netip.AddrFrom16(group.As16()))
	}
	switch m := message.(type) {
	case *wire.Leave:
		old(132, 0, m.Group)
	case *wire.Query:
		if old(130, m.MaxResponse, m.Group); m.Version == 2 {
			return
		}
		v["icmpv6.mld.maximum_response_code"] = v["icmpv6.mld.maximum_response_delay"]
		delete(v, "icmpv6.mld.maximum_response_delay")
		v.add("icmpv6.mld.flag.s", m.Suppress)
		v.add("icmpv6.mld.flag.qrv", m.Robustness)
		v.add("icmpv6.mld.qqi", m.Interval.Seconds())
		v.add("icmpv6.mld.nb_sources", len(m.Sources))
		for _, a := range m.Sources {
			v.add("icmpv6.mld.source_address", a)
		}
	case *wire.Report:
		if m.Version == 2 {
			old(131, 0, m.Records[0].Group)
			return
		}
		v.add("icmpv6.type", 143)
		v.add("icmpv6.mldr.nb_mcast_records", len(m.Records))
		for _, r := range m.Records {
			v.add("icmpv6.mldr.mar.record_type", uint8(r.Type))
			v.add("icmpv6.mldr.mar.multicast_address", r.Group)
			for _, a := range r.Sources {
				v.add("icmpv6.mldr.mar.source_address", a)
			}
		}
	}
}

func TestTsharkReadsWhatWeMarshalInIPv6(t *testing.T) {
	var packets [][]byte
	for _, m := range samples6() {
		b := wire.Marshal6(m, from6, to6)
		if got, err := parse6(protocol6(m), b, from6, to6); err != nil || diff(m, got) != "" {
			t.Errorf("%s came back with the error %v (-sent +parsed):\n%s", m.Name(), err, diff(m, got))
		}
		packets = append(packets, datagram6(protocol6(m), from6, to6, b))
	}
	decoded := tshark.Read(t, tshark.Write(t, packets), slices.Concat(comparedFields(), mldFields)...)
	for i, m := range samples6() {
		if d := disagreement6(m, decoded[i]); d != "" {
			t.Errorf("%s (-tshark +ours):\n%s", m.Name(), d)
		}
	}
}

func TestFRRsIPv6CapturesReadAsInTshark(t *testing.T) {
	dir := os.Getenv("PHLOEM_CAPTURES")
	if dir == "" {
		t.Skip("set PHLOEM_CAPTURES to a folder of pcap files")
	}
	paths, _ := filepath.Glob(filepath.Join(dir, "*", "pim6-*.pcap"))
	counts := map[string]int{}
	for _, path := range paths {
		decoded := tshark.Read(t, path, slices.Concat(comparedFields(), mldFields)...)
		for i, d := range readDatagrams[*layers.IPv6](t, path) {
			if d == nil {
				continue
			}
			protocol := uint8(d.NextHeader)
			if d.HopByHop != nil {
				protocol = uint8(d.HopByHop.NextHeader)
			}
			if protocol != pim && (protocol != mld || !slices.Contains([]string{"130", "131", "132", "143"}, decoded[i]["icmpv6.type"][0])) {
				continue
			}
			from, to := netip.AddrFrom16([16]byte(d.SrcIP)), netip.AddrFrom16([16]byte(d.DstIP))
			m, err := parse6(protocol, d.Payload, from, to)
			if err != nil {
				t.Errorf("%s, packet %d: %v", filepath.Base(path), i+1, err)
				continue
			}
			counts[m.Name()]++
			if diff := disagreement6(m, decoded[i]); diff != "" {
				t.Errorf("%s, packet %d (-tshark +ours):\n%s", filepath.Base(path), i+1, diff)
			}
			if again := wire.Marshal6(m, from, to); m.Name() != "hello" && !bytes.Equal(again, d.Payload) {
				t.Errorf("%s, packet %d: marshalled\n%x, captured\n%x", filepath.Base(path), i+1, again, d.Payload)
			}
		}
	}
	for _, kind := range []string{"hello", "join-prune", "register", "register-stop", "query", "report"} {
		if counts[kind] == 0 {
			t.Errorf("the IPv6 captures in %s hold no %s", dir, kind)
		}
	}
	t.Log("packets compared:", counts)
}

func TestAnIPv6ChecksumCoversBothAddresses(t *testing.T) {
	for _, m := range samples6() {
		b := wire.Marshal6(m, from6, to6)
		for _, ends := range [][2]netip.Addr{{from6.Next(), to6}, {from6, to6.Next()}} {
			if _, err := parse6(protocol6(m), b, ends[0], ends[1]); !errors.Is(err, wire.ErrChecksum) {
				t.Errorf("%s between %v: got the error %v", m.Name(), ends, err)
			}
		}
	}
}

func TestIPv6RegistersAreJudgedByTheirOwnHeaders(t *testing.T) {
	source, group := ip("2001:db8::9"), ip("ff05::1")
	probe, data := wire.NullRegister(source, group).Packet, datagram6(59, source, group, []byte("hi"))
	spoiled := slices.Clone(probe)
	spoiled[42]++
	for title, c := range map[string]struct {
		register *wire.Register
		want     error
	}{
		"a probe":                      {&wire.Register{Null: true, Packet: probe}, nil},
		"one with no dummy PIM header": {&wire.Register{Null: true, Packet: probe[:40]}, nil},
		"one with a wrong checksum":    {&wire.Register{Null: true, Packet: spoiled}, wire.ErrChecksum},
		"data":                         {&wire.Register{Packet: data}, nil},
		"half a header":                {&wire.Register{Packet: data[:39]}, wire.ErrTruncated},
		"IPv4":                         {&wire.Register{Packet: append([]byte{0x45}, data...)}, wire.ErrUnsupported},
	} {
		b := wire.Marshal6(c.register, from6, to6)
		whole := slices.Clone(b)
		repairChecksum6(pim, whole)
		for _, b := range [][]byte{b, whole} { // with the checksum over the header, or over all
			m, err := wire.ParsePIM6(b, from6, to6)
			if !errors.Is(err, c.want) {
				t.Errorf("%s: got the error %v, want %v", title, err, c.want)
			} else if r, ok := m.(*wire.Register); ok {
				if s, g := r.Addresses(); s != source || g != group {
					t.Errorf("%s is of (%s,%s)", title, s, g)
				}
			}
		}
	}
}

func TestAnMLDQueryOfNeitherLengthIsRefused(t *testing.T) {
	b := wire.Marshal6(&wire.Query{Version: 3}, from6, to6)[:26]
	repairChecksum6(mld, b)
	if m, err := wire.ParseMLD(b, from6, to6); !errors.Is(err, wire.ErrTruncated) {
		t.Errorf("got %+v and the error %v", m, err)
	}
}

func TestAnMLDResponseDelayIsRoundedDownToItsCode(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		delay := anyTime(time.Millisecond, 9_000_000).Draw(t, "delay")
		code := int64(binary.BigEndian.Uint16(wire.Marshal6(&wire.Query{Version: 3, MaxResponse: delay}, from6, to6)[4:]))
		value := func(code int64) int64 { // RFC 3810, section 5.1.3
			if code < 32768 {
				return code
			}
			return (code%4096 + 4096) << (code/4096 - 8 + 3)
		}
		if ms := delay.Milliseconds(); value(code) > ms || code < 0xffff && value(code+1) <= ms {
			t.Fatalf("%v has the code %#x", delay, code)
		}
	})
}
