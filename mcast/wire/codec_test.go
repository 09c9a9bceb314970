package wire_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/wire"
)

const pim, igmp = wire.ProtocolPIM, wire.ProtocolIGMP

const v6 = "20010db8 00000000 00000000 00000001"

func TestMessagesHaveTheirSpecifiedBytes(t *testing.T) {
	for _, s := range samples() {
		t.Run(s.title, func(t *testing.T) {
			b := packet(t, s.bytes)
			if got := s.message.Marshal(); !bytes.Equal(got, b) {
				t.Errorf("marshalled\n%x, want\n%x", got, b)
			}
			m, err := parse(protocolOf(s.message), b)
			if err != nil {
				t.Fatal(err)
			}
			clear(b) // the message must not notice
			if d := diff(s.message, m); d != "" {
				t.Errorf("parsed (-want +got):\n%s", d)
			}
			if m.Name() != s.name {
				t.Errorf("named %q, want %q", m.Name(), s.name)
			}
		})
	}
}

func TestParsingToleratesWhatItMust(t *testing.T) {
	bare := &wire.Hello{HoldTime: 105 * time.Second}
	group := ip("239.1.2.3")
	const odd = "0000 0000 0000 0000 0000 0000 0a010001 ef010203"
	for _, c := range []struct {
		title, bytes string
		want         wire.Message
	}{
		{"a Hello with no options", "2000 xxxx", bare},
		{"reserved bits", "20ff xxxx", bare},
		{"the UMP draft's empty option 19", "2000 xxxx 0013 0000", &wire.Hello{HoldTime: bare.HoldTime, DraftUMP: true}},
		{"our private option for UMP", "2000 xxxx fe80 0004 554d5031", &wire.Hello{HoldTime: bare.HoldTime, UMP: true}},
		{"the same from a router that relays", "2000 xxxx fe80 0004 554d5052", &wire.Hello{HoldTime: bare.HoldTime, UMP: true, Relays: true}},
		{"another use of that option's number", "2000 xxxx fe80 0000 fe80 0004 00000001", bare},
		{"both meanings of option 19", "2000 xxxx 0013 0004 00000005 0013 0000",
			&wire.Hello{HoldTime: bare.HoldTime, DRPriority: new(uint32(5)), DraftUMP: true}},
		{"an unknown option of odd length", "2000 xxxx fde9 0001 aa 0001 0002 0109", &wire.Hello{HoldTime: 265 * time.Second}},
		{"an IPv6 address list under its old number", "2000 xxxx fde9 0012 0200" + v6, &wire.Hello{HoldTime: bare.HoldTime, Addresses: []netip.Addr{ip("2001:db8::1")}}},
		{"one under both numbers", "2000 xxxx fde9 0012 0200" + v6 + "0018 0012 0200" + v6 + "fde9 0012 0200" + v6,
			&wire.Hello{HoldTime: bare.HoldTime, Addresses: []netip.Addr{ip("2001:db8::1")}}},
		{"an empty address list", "2000 xxxx 0018 0000", bare},
		{"an IPv6 address list", "2000 xxxx 0018 0012 0200" + v6,
			&wire.Hello{HoldTime: bare.HoldTime, Addresses: []netip.Addr{ip("2001:db8::1")}}},
		{"mixed families in a Join/Prune",
			"2300 xxxx 0100 0a000002 ff02 0001  0200 0080" + v6 + "0000 0000  0100 7f20 ef010203 0002 0000 0200 0480" + v6 + "0100 fc20 0a010001",
			&wire.JoinPrune{Upstream: ip("10.0.0.2"), HoldTime: time.Second, Groups: []wire.GroupSet{
				{Group: prefix("239.1.2.3/32"), Joins: []wire.Source{sg("10.1.0.1")}},
			}}},
		{"padding after an Offer", "2a1f xxxx 0100 0aff0009 00000000 00000000 0000", &wire.Election{Kind: wire.Offer, RP: ip("10.255.0.9")}},
		{"a checksum over a whole Register, and the Border bit", "2100 xxxx bfffffff" + hex.EncodeToString([]byte(datagram)),
			&wire.Register{Packet: []byte(datagram)}},
		{"a dummy header with nothing but addresses", "2100 9eff 40000000" + odd, &wire.Register{Null: true, Packet: packet(t, odd)}},
		{"a C-RP-Adv with no range", "2800 xxxx 0000 0000 0100 0aff0009", &wire.CandidateRP{RP: ip("10.255.0.9")}},
		{"a group in a v1 query", "1100 xxxx ef010203", &wire.Query{Version: 1, MaxResponse: 10 * time.Second}},
		{"flags and extra data in a v3 query", "1100 xxxx 00000000 f000 0000 abcdef", &wire.Query{Version: 3}},
		{"a long v2 report", "16ff xxxx ef010203 abcdef01",
			&wire.Report{Version: 2, Records: []wire.Record{{Type: wire.IsExclude, Group: group}}}},
		{"auxiliary data, an unknown record and extra data", "2200 xxxx ffff 0002 0901 0000 ef010203 abcdef01 0400 0000 ef010203 ab",
			&wire.Report{Version: 3, Records: []wire.Record{{Type: 9, Group: group}, {Type: wire.ToExclude, Group: group}}}},
	} {
		got, err := parse(protocolOf(c.want), packet(t, c.bytes))
		if d := diff(c.want, got); err != nil || d != "" {
			t.Errorf("%s: error %v (-want +got):\n%s", c.title, err, d)
		}
	}
}

func TestParsingSaysWhatIsWrong(t *testing.T) {
	const joinPrune = "2300 xxxx 0100 0a000002 0001 00d2"
	const bootstrap = "2400 xxxx 0001 1e40 0100 0aff0009 0100 0008 ef000000"
	for _, c := range []struct {
		title    string
		protocol uint8
		bytes    string
		want     error
	}{
		{"nothing", pim, "", wire.ErrTruncated},
		{"part of a header", pim, "2000 df", wire.ErrTruncated},
		{"version 1", pim, "1000 xxxx", wire.ErrUnsupported},
		{"an unassigned type", pim, "2e00 xxxx", wire.ErrUnsupported},
		{"a Register of part of a header", pim, "2100 deff 00000000 4500", wire.ErrTruncated},
		{"a Register with neither checksum", pim, "2100 defe 00000000 4500 0014 0000 0000 0167 0000 0a010001 ef010203", wire.ErrChecksum},
		{"a Register of IPv6", pim, "2100 deff 00000000 6000 0000 0000 0000 0000 0000 00000000 00000000", wire.ErrUnsupported},
		{"a damaged dummy header", pim, "2100 9eff 40000000 4500 0014 0000 0000 0167 be7e 0a010001 ef010203", wire.ErrChecksum},
		{"a Register-Stop for a range", pim, "2200 xxxx 0100 0008 ef000000 0100 00000000", wire.ErrUnsupported},
		{"an Assert of two families", pim, "2500 xxxx 0100 0020 ef010203 0200" + v6 + "00000000 00000000", wire.ErrMalformed},
		{"a Bootstrap whose checksum covers 8 bytes", pim, "2400 dbff 0000 0000 0100 0aff0009", wire.ErrChecksum},
		{"a hash mask of 33", pim, "2400 xxxx 0001 2100 0100 0aff0009", wire.ErrMalformed},
		{"more RPs in a fragment than in all", pim, bootstrap + "0001 0000 0100 0aff0009 0096 0000", wire.ErrMalformed},
		{"255 missing RPs", pim, bootstrap + "ffff 0000", wire.ErrTruncated},
		{"an RP of another family", pim, bootstrap + "0101 0000 0200" + v6 + "0096 0000", wire.ErrMalformed},
		{"a range of another family", pim, "2800 xxxx 0100 0096 0100 0aff0009 0200 0080" + v6, wire.ErrMalformed},
		{"a wrong checksum", pim, "2000 dffe", wire.ErrChecksum},
		{"part of an option's header", pim, "2000 xxxx 0001 00", wire.ErrTruncated},
		{"an option longer than the Hello", pim, "2000 xxxx fde9 0004 00", wire.ErrTruncated},
		{"a short hold time", pim, "2000 xxxx 0001 0001 00", wire.ErrMalformed},
		{"a long hold time", pim, "2000 xxxx 0001 0004 00000069", wire.ErrMalformed},
		{"a short prune delay", pim, "2000 xxxx 0002 0002 0000", wire.ErrMalformed},
		{"a short DR priority", pim, "2000 xxxx 0013 0002 0000", wire.ErrMalformed},
		{"an empty generation ID", pim, "2000 xxxx 0014 0000", wire.ErrMalformed},
		{"a value in the bidir option", pim, "2000 xxxx 0016 0001 01", wire.ErrMalformed},
		{"half an address in a list", pim, "2000 xxxx 0018 0004 0100 0a00", wire.ErrMalformed},
		{"an unknown family", pim, "2300 xxxx 0300 0a000002 0000 00d2", wire.ErrUnsupported},
		{"an unknown encoding", pim, joinPrune + "0100 0020 ef010203 0001 0000 0101 0720 0aff0009", wire.ErrUnsupported},
		{"a missing group", pim, joinPrune, wire.ErrTruncated},
		{"a group mask of 33", pim, joinPrune + "0100 0021 ef010203 0000 0000", wire.ErrMalformed},
		{"a source mask of 24", pim, joinPrune + "0100 0020 ef010203 0001 0000 0100 0718 0aff0000", wire.ErrMalformed},
		{"65,535 missing prunes", pim, joinPrune + "0100 0020 ef010203 0000 ffff", wire.ErrTruncated},
		{"election subtype 0", pim, "2a00 xxxx 0100 0aff0009 00000000 00000000", wire.ErrUnsupported},
		{"election subtype 5", pim, "2a50 xxxx 0100 0aff0009 00000000 00000000", wire.ErrUnsupported},
		{"a Pass to nobody", pim, "2a40 xxxx 0100 0aff0009 00000000 00000000", wire.ErrTruncated},

		{"seven bytes", igmp, "1600 xxxx ef0102", wire.ErrTruncated},
		{"a wrong checksum", igmp, "1600 0000 ef010203", wire.ErrChecksum},
		{"extra data left out of the checksum", igmp, "1600 f8fa ef010203 0001", wire.ErrChecksum},
		{"DVMRP", igmp, "1301 xxxx 00000000", wire.ErrUnsupported},
		{"a query of ten bytes", igmp, "1164 xxxx 00000000 027d", wire.ErrTruncated},
		{"65,535 missing sources", igmp, "1164 xxxx ef010203 027d ffff", wire.ErrTruncated},
		{"65,535 missing records", igmp, "2200 xxxx 0000 ffff", wire.ErrTruncated},
		{"missing auxiliary data", igmp, "2200 xxxx 0000 0001 0401 0000 ef010203", wire.ErrTruncated},
	} {
		if m, err := parse(c.protocol, packet(t, c.bytes)); m != nil || !errors.Is(err, c.want) {
			t.Errorf("protocol %d, %s: got %v and error %v, want %v", c.protocol, c.title, m, err, c.want)
		}
	}
}

func TestMarshalFitsValuesToTheirFields(t *testing.T) {
	const ms, s = time.Millisecond, time.Second
	hello := func(d time.Duration) wire.Message { return &wire.Hello{HoldTime: d} }
	query := func(version int, response, interval time.Duration) wire.Message {
		return &wire.Query{Version: version, MaxResponse: response, Interval: interval}
	}
	nobody := netip.IPv4Unspecified()
	for _, c := range []struct {
		title      string
		sent, want wire.Message
	}{
		{"a hold time rounds up", hello(3500 * ms), hello(4 * s)},
		{"a tiny hold time is no goodbye", hello(1), hello(s)},
		{"a negative hold time is", hello(-s), hello(0)},
		{"almost for ever is finite", hello(wire.Forever - 1), hello(wire.Forever - s)},
		{"so is the longest duration", hello(math.MaxInt64), hello(wire.Forever - s)},
		{"a long delay leaves the T bit alone",
			&wire.Hello{PruneDelay: &wire.PruneDelay{Propagation: time.Hour, Override: time.Hour}},
			&wire.Hello{PruneDelay: &wire.PruneDelay{Propagation: 32767 * ms, Override: 65535 * ms}}},
		{"a long Backoff to nobody", &wire.Election{Kind: wire.Backoff, Interval: time.Hour},
			&wire.Election{Kind: wire.Backoff, RP: nobody, Target: nobody, Interval: 65535 * ms}},
		{"a high preference leaves the RPT bit alone", &wire.Assert{Group: nobody, Metric: wire.Metric{Preference: math.MaxUint32}},
			&wire.Assert{Group: nobody, Metric: wire.Metric{Preference: math.MaxInt32}}},
		{"a quick v2 query is not v1", query(2, 0, 0), query(2, 100*ms, 0)},
		{"a slow v2 query", query(2, time.Hour, 0), query(2, 25500*ms, 0)},
		{"response down, interval up", query(3, 13500*ms, 129*s), query(3, 12800*ms, 136*s)},
		{"an interval rounds into the next exponent", query(3, 0, 249*s), query(3, 0, 256*s)},
		{"both codes at their limit", query(3, 99*time.Hour, 99*time.Hour), query(3, 3174400*ms, 31744*s)},
		{"robustness over 7 is unstated", &wire.Query{Version: 3, Robustness: 9}, query(3, 0, 0)},
		{"no version is version 3", &wire.Report{}, &wire.Report{Version: 3}},
		{"an old report with no record", &wire.Report{Version: 2},
			&wire.Report{Version: 2, Records: []wire.Record{{Type: wire.IsExclude, Group: nobody}}}},
		{"256 groups lose one, not 256", joins(256), joins(255)},
	} {
		got, err := parse(protocolOf(c.sent), c.sent.Marshal())
		if d := diff(c.want, got); err != nil || d != "" {
			t.Errorf("%s: error %v (-want +got):\n%s", c.title, err, d)
		}
	}
}

func TestARegisterNamesItsPacketsAddresses(t *testing.T) {
	if source, group := (&wire.Register{Packet: []byte(datagram)}).Addresses(); source != ip("10.1.0.1") || group != ip("239.1.2.3") {
		t.Errorf("got %s and %s", source, group)
	}
	if source, group := (&wire.Register{Packet: []byte(datagram[:19])}).Addresses(); source.IsValid() || group.IsValid() {
		t.Errorf("got %s and %s from part of a header", source, group)
	}
}

func TestEveryTimeCodeSurvivesARoundTrip(t *testing.T) {
	for code := range 256 {
		b := []byte{0x11, byte(code), 0, 0, 0, 0, 0, 0, 0, byte(code), 0, 0}
		repairChecksum(b)
		m, err := wire.ParseIGMP(b)
		if err != nil || !bytes.Equal(m.Marshal(), b) {
			t.Errorf("code %#x: read as %+v, error %v", code, m, err)
		}
	}
}
