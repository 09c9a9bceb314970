package wire_test

import (
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/phloem-router/phloem/mcast/wire"
)

var (
	ip     = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

func diff(want, got any) string {
	return cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{}), cmpopts.EquateEmpty())
}

func starG(rp string) wire.Source {
	return wire.Source{Addr: ip(rp), Sparse: true, Wildcard: true, RPT: true}
}

func sgRPT(source string) wire.Source { return wire.Source{Addr: ip(source), Sparse: true, RPT: true} }

func sg(source string) wire.Source { return wire.Source{Addr: ip(source), Sparse: true} }

// packet decodes spaced hexadecimal. A checksum written as "xxxx" is computed.
func packet(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.NewReplacer(" ", "", "xxxx", "0000").Replace(text))
	if err != nil {
		t.Fatal(err)
	}
	if strings.Contains(text, "xxxx") {
		repairChecksum(b)
	}
	return b
}

func repairChecksum(b []byte) {
	if len(b) < 4 {
		return
	}
	b[2], b[3] = 0, 0
	sum := 0
	for i, octet := range b {
		sum += int(octet) << (8 * (1 - i%2))
		sum = sum&0xffff + sum>>16
	}
	b[2], b[3] = ^byte(sum>>8), ^byte(sum)
}

func protocolOf(m wire.Message) uint8 {
	switch m.(type) {
	case *wire.Query, *wire.Report, *wire.Leave:
		return wire.ProtocolIGMP
	default:
		return wire.ProtocolPIM
	}
}

func parse(protocol uint8, b []byte) (wire.Message, error) {
	if protocol == wire.ProtocolIGMP {
		return wire.ParseIGMP(b)
	}
	return wire.ParsePIM(b)
}

// datagram is "hi" in UDP from 10.1.0.1 to 239.1.2.3.
const datagram = "\x45\x00\x00\x1e\x00\x00\x00\x00\x09\x11\xb6\xc9\x0a\x01\x00\x01\xef\x01\x02\x03" + "\xc0\x00\x00\x09\x00\x0a\x00\x00hi"

// A sample is a message and its bytes, as the specifications' figures lay them out.
type sample struct {
	title, name string
	message     wire.Message
	bytes       string
}

func samples() []sample {
	rp, own, offered := ip("10.255.0.9"), wire.Metric{Preference: 20, Metric: 258}, wire.Metric{Preference: 1, Metric: 7}
	source, group := ip("10.1.0.1"), ip("239.1.2.3")
	zone, bidir := wire.GroupRange{Prefix: prefix("239.0.0.0/8"), Zone: true}, wire.GroupRange{Prefix: prefix("239.1.0.0/16"), Bidir: true}
	graft := wire.JoinPrune{Upstream: ip("10.0.0.2"), Groups: []wire.GroupSet{{Group: prefix("239.1.2.3/32"), Joins: []wire.Source{{Addr: source}}}}}
	return []sample{
		{"goodbye", "hello", &wire.Hello{}, "2000 dffc 0001 0002 0000"},
		{"Hello for ever", "hello", &wire.Hello{HoldTime: wire.Forever}, "2000 xxxx 0001 0002 ffff"},
		{"Hello with every option", "hello", &wire.Hello{
			HoldTime:     4 * time.Second,
			PruneDelay:   &wire.PruneDelay{Tracking: true, Propagation: 500 * time.Millisecond, Override: 2500 * time.Millisecond},
			DRPriority:   new(uint32(0)),
			GenerationID: new(uint32(0xfedcba98)),
			Bidir:        true,
			Addresses:    []netip.Addr{ip("10.0.0.2"), ip("10.0.0.3"), ip("fe80::1")},
		}, "2000 xxxx 0001 0002 0004  0002 0004 81f4 09c4  0013 0004 00000000  0014 0004 fedcba98  0016 0000" +
			"0018 000c 0100 0a000002 0100 0a000003  0018 0012 0200 fe800000 00000000 00000000 00000001"},
		{"Join/Prune", "join-prune", &wire.JoinPrune{Upstream: ip("10.0.0.2"), HoldTime: 210 * time.Second, Groups: []wire.GroupSet{
			{Group: prefix("239.1.2.3/32"), Bidir: true, Joins: []wire.Source{starG("10.255.0.9")}},
			{Group: prefix("238.0.0.0/8"), Joins: []wire.Source{sg("10.1.0.1")}, Prunes: []wire.Source{sgRPT("10.1.0.2"), {Addr: ip("10.1.0.3")}}},
		}}, "2300 xxxx 0100 0a000002 0002 00d2  0100 8020 ef010203 0001 0000 0100 0720 0aff0009" +
			"0100 0008 ee000000 0001 0002 0100 0420 0a010001 0100 0520 0a010002 0100 0020 0a010003"},
		{"Join/Prune for IPv6", "join-prune", &wire.JoinPrune{Upstream: ip("fe80::2"), HoldTime: wire.Forever, Groups: []wire.GroupSet{
			{Group: prefix("ff0e::1/128"), Prunes: []wire.Source{starG("2001:db8::9")}},
		}}, "2300 xxxx 0200 fe800000 00000000 00000000 00000002 0001 ffff" +
			"0200 0080 ff0e0000 00000000 00000000 00000001 0000 0001 0200 0780 20010db8 00000000 00000000 00000009"},
		{"Hello that lists who is heard", "hello", &wire.Hello{Hearing: &wire.Hearing{
			DR: true, Asked: []netip.Addr{netip.MustParseAddr("10.0.0.1")}, Heard: []netip.Addr{netip.MustParseAddr("10.0.0.2")},
		}}, "2000 xxxx 0001 0002 0000 fe81 0012 4852 4401 0001 0100 0a00 0001 0100 0a00 0002"},
		{"Hello that lists ranges", "hello", &wire.Hello{Mappings: []wire.Mapping{
			{Groups: netip.MustParsePrefix("232.0.0.0/8"), Mode: "ssm"},
			{Groups: netip.MustParsePrefix("239.1.0.0/16"), Mode: "cbt", RP: netip.MustParseAddr("10.0.0.1")},
		}}, "2000 xxxx 0001 0002 0000 fe82 0028 4d41 5031 0100 0008 e800 0000 0100 0000 0000 0373 736d 0100 0010 ef01 0000 0100 0a00 0001 0363 6274"},
		{"Hello with networks", "hello", &wire.Hello{Networks: []netip.Prefix{prefix("10.7.0.0/24"), prefix("10.8.8.8/32")}},
			"2000 xxxx 0001 0002 0000 fe83 000d 4e45 54 0a070000 18 0a080808 20"},
		{"Hello with State Refresh", "hello", &wire.Hello{StateRefresh: new(time.Minute)}, "2000 xxxx 0001 0002 0000 0015 0004 013c 0000"},
		{"Graft", "graft", &wire.Graft{Body: graft}, "2600 xxxx 0100 0a000002 0001 0000 0100 0020 ef010203 0001 0000 0100 0020 0a010001"},
		{"Graft-Ack", "graft-ack", &wire.Graft{Ack: true, Body: graft}, "2700 xxxx 0100 0a000002 0001 0000 0100 0020 ef010203 0001 0000 0100 0020 0a010001"},
		{"State Refresh", "state-refresh", &wire.StateRefresh{
			Group: group, Source: source, Originator: rp, Metric: own, MaskLength: 24, TTL: 9, Pruned: true, AssertOverride: true, Interval: time.Minute,
		}, "2900 xxxx 0100 0020 ef010203 0100 0a010001 0100 0aff0009 00000014 00000102 1809 a03c"},
		{"Offer", "offer", &wire.Election{Kind: wire.Offer, RP: rp, Metric: own}, "2a10 xxxx 0100 0aff0009 00000014 00000102"},
		{"Winner", "winner", &wire.Election{Kind: wire.Winner, RP: rp, Metric: own}, "2a20 xxxx 0100 0aff0009 00000014 00000102"},
		{"Backoff", "backoff",
			&wire.Election{Kind: wire.Backoff, RP: rp, Metric: own, Target: ip("10.0.0.3"), TargetMetric: offered, Interval: time.Second},
			"2a30 xxxx 0100 0aff0009 00000014 00000102 0100 0a000003 00000001 00000007 03e8"},
		{"Pass", "pass", &wire.Election{Kind: wire.Pass, RP: rp, Metric: own, Target: ip("10.0.0.3"), TargetMetric: offered},
			"2a40 xxxx 0100 0aff0009 00000014 00000102 0100 0a000003 00000001 00000007"},

		{"Register", "register", &wire.Register{Packet: []byte(datagram)},
			"2100 deff 00000000  4500 001e 0000 0000 0911 b6c9 0a010001 ef010203  c000 0009 000a 0000 6869"},
		{"Null-Register", "null-register", wire.NullRegister(source, group), "2100 9eff 40000000  4500 0014 0000 0000 0167 be7d 0a010001 ef010203"},
		{"Register-Stop", "register-stop", &wire.RegisterStop{Group: group, Source: source}, "2200 xxxx 0100 0020 ef010203 0100 0a010001"},
		{"Register-Stop for all", "register-stop", &wire.RegisterStop{Group: group}, "2200 xxxx 0100 0020 ef010203 0100 00000000"},
		{"Assert(S,G)", "assert", &wire.Assert{Group: group, Source: source, Metric: own},
			"2500 xxxx 0100 0020 ef010203 0100 0a010001 00000014 00000102"},
		{"Assert(*,G)", "assert", &wire.Assert{Group: group, RPT: true, Metric: own},
			"2500 xxxx 0100 0020 ef010203 0100 00000000 80000014 00000102"},
		{"empty Bootstrap", "bootstrap", &wire.Bootstrap{NoForward: true, FragmentTag: 0xabcd, HashMaskLength: 30, Priority: 64, BSR: rp},
			"2480 xxxx abcd 1e40 0100 0aff0009"},
		{"scoped Bootstrap fragment", "bootstrap", &wire.Bootstrap{FragmentTag: 1, BSR: rp, Ranges: []wire.BootstrapRange{
			{Groups: zone},
			{Groups: bidir, Total: 3, RPs: []wire.BootstrapRP{{Addr: rp, HoldTime: 150 * time.Second, Priority: 192}, {Addr: ip("10.0.0.3")}}},
		}}, "2400 xxxx 0001 0000 0100 0aff0009  0100 0108 ef000000 0000 0000" +
			"0100 8010 ef010000 0302 0000  0100 0aff0009 0096 c000  0100 0a000003 0000 0000"},
		{"C-RP-Adv", "candidate-rp", &wire.CandidateRP{Priority: 192, HoldTime: 150 * time.Second, RP: rp, Groups: []wire.GroupRange{zone, bidir}},
			"2800 xxxx 02c0 0096 0100 0aff0009  0100 0108 ef000000  0100 8010 ef010000"},

		{"v1 query", "query", &wire.Query{Version: 1, MaxResponse: 10 * time.Second}, "1100 xxxx 00000000"},
		{"v2 general query, whose code is linear", "query", &wire.Query{Version: 2, MaxResponse: 20 * time.Second}, "11c8 xxxx 00000000"},
		{"v2 group query", "query", &wire.Query{Version: 2, Group: group, MaxResponse: time.Second}, "110a xxxx ef010203"},
		{"v3 general query", "query", &wire.Query{Version: 3, MaxResponse: 3 * time.Second, Robustness: 3, Interval: time.Minute},
			"111e xxxx 00000000 033c 0000"},
		{"v3 source query with exponents", "query", &wire.Query{
			Version: 3, Group: group, Sources: []netip.Addr{ip("10.1.0.1"), ip("10.1.0.2")},
			MaxResponse: 28800 * time.Millisecond, Suppress: true, Robustness: 7, Interval: 31744 * time.Second,
		}, "1192 xxxx ef010203 0fff 0002 0a010001 0a010002"},
		{"v1 report", "report", &wire.Report{Version: 1, Records: []wire.Record{{Type: wire.IsExclude, Group: group}}}, "1200 xxxx ef010203"},
		{"v2 report", "report", &wire.Report{Version: 2, Records: []wire.Record{{Type: wire.IsExclude, Group: group}}}, "1600 xxxx ef010203"},
		{"v3 report", "report", &wire.Report{Version: 3, Records: []wire.Record{
			{Type: wire.IsInclude, Group: group, Sources: []netip.Addr{ip("10.1.0.1"), ip("10.1.0.2")}},
			{Type: wire.IsExclude, Group: ip("239.0.0.2")},
			{Type: wire.ToInclude, Group: ip("239.0.0.3")},
			{Type: wire.ToExclude, Group: ip("239.0.0.4")},
			{Type: wire.Allow, Group: ip("239.0.0.5"), Sources: []netip.Addr{ip("10.1.0.5")}},
			{Type: wire.Block, Group: ip("239.0.0.6"), Sources: []netip.Addr{ip("10.1.0.6")}},
		}}, "2200 xxxx 0000 0006  0100 0002 ef010203 0a010001 0a010002  0200 0000 ef000002  0300 0000 ef000003" +
			"0400 0000 ef000004  0500 0001 ef000005 0a010005  0600 0001 ef000006 0a010006"},
		{"leave", "leave", &wire.Leave{Group: group}, "1700 xxxx ef010203"},
	}
}
