package filter

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

const (
	global    = "20010db8000000000000000000000002 "
	linkLocal = "fe800000000000000000000000000002 "
	nobody    = "00000000000000000000000000000000 "
	mapped    = "00000000000000000000ffff0a000001 "
	network6  = "30 20010db80009 "
)

var dualOpen = open("0002", "01 04 00010001 01 04 00020001 41 04 00000002")

func attribute(code uint8, value string) string {
	return hex.EncodeToString(appendAttribute(nil, optional, code, unhex(value)))
}

func reach6(hops, nlri string) string {
	return attribute(mpReachNLRI, fmt.Sprintf("000201 %02x %s 00 %s", len(unhex(hops)), hops, nlri))
}

func announce6(hops, nlri string) []byte { return update("", igp+path+reach6(hops, nlri), "") }
func withdraw6(nlri string) []byte       { return update("", attribute(mpUnreachNLRI, "000201"+nlri), "") }

func sent(messages ...[]byte) string { return hex.EncodeToString(bytes.Join(messages, nil)) }

func establishDual(offered Family, onLink bool, p *Prefixes) *Session {
	s := newSession(p)
	s.Families, s.OnLink = offered, onLink
	outcome(s, dualOpen)
	outcome(s, message(typeKeepalive))
	return s
}

var ipv6Cases = []struct {
	name    string
	distant bool
	message []byte
	want    string
}{
	{"a global next hop", false, announce6(global, network6), sent(announce6(global, network6))},
	{"both", false, announce6(global+linkLocal, network6), sent(announce6(linkLocal, network6))},
	{"both from afar", true, announce6(global+linkLocal, network6), sent(announce6(global, network6))},
	{"link-local alone", false, announce6(linkLocal, network6), sent(announce6(linkLocal, network6))},
	{"link-local alone from afar", true, announce6(linkLocal, network6), sent(withdraw6(network6))},
	{"no global one", false, announce6(nobody+linkLocal, network6), sent(announce6(linkLocal, network6))},
	{"no link-local one", false, announce6(global+nobody, network6), sent(announce6(global, network6))},
	{"unspecified", false, announce6(nobody, network6), sent(withdraw6(network6))},
	{"mapped", false, announce6(mapped, network6), sent(withdraw6(network6))},
	{"a group", false, announce6("ff02"+nobody[4:], network6), sent(withdraw6(network6))},
	{"no ORIGIN", false, update("", path+reach6(global, network6), ""), sent(withdraw6(network6))},
	{"a malformed MED", false, update("", reach6(global, network6)+igp+path+"80 04 01 00", ""), sent(withdraw6(network6))},
	{"both families at once", false, update("", basic+reach6(global, network6), network), sent(update("", basic, network), announce6(global, network6))},
	{"prefixes that are no routes", false, announce6(global, "08 ff 0a fe80 80"+mapped+network6), sent(announce6(global, network6))},
	{"a withdrawal", false, withdraw6("80" + mapped + network6), sent(withdraw6(network6))},
	{"End-of-RIB", false, withdraw6(""), sent(withdraw6(""))},
	{"a refresh", false, message(typeRouteRefresh, IPv6.long()), sent(message(typeRouteRefresh, IPv6.long()))},
	{"SAFI 2", false, update("", igp+path+attribute(mpReachNLRI, "000202 10"+global+"00"+network6), ""), ""},
	{"a next hop of 4 octets", false, announce6("0a000002", network6), "error 3/9"},
	{"a prefix of 129 bits", false, announce6(global, "81"+global+"00"), "error 3/9"},
	{"a withdrawal cut short", false, withdraw6("30 2001"), "error 3/9"},
}

func TestIPv6RoutesAreWrittenWithOneNextHopOrRefused(t *testing.T) {
	for _, c := range ipv6Cases {
		if got := outcome(establishDual(IPv4|IPv6, !c.distant, &Prefixes{}), c.message); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
	}
}

func TestOnlyTheFamiliesOfBothEndsPass(t *testing.T) {
	both := update("", basic+reach6(global, network6), network)
	for offered, want := range map[Family]string{IPv4: announces(basic), IPv6: sent(announce6(global, network6))} {
		if got := outcome(establishDual(offered, true, &Prefixes{}), both); got != want {
			t.Errorf("offering %s:\n got %s\nwant %s", offered, got, want)
		}
	}
	for capabilities, want := range map[string]string{
		"": "error 2/7", "01 04 00020002": "error 2/7",
		"01 04 00010001 01 04 00020001 40 0a 0078 00010180 00020180": sent(open("0002", "01 04 00020001 40 06 0078 00020180")),
	} {
		s := newSession(&Prefixes{})
		s.Families = IPv6
		if got := outcome(s, open("0002", capabilities)); got != want {
			t.Errorf("%q:\n got %s\nwant %s", capabilities, got, want)
		}
	}
}

func TestTheLimitCountsBothFamilies(t *testing.T) {
	s := establishDual(IPv4|IPv6, true, &Prefixes{limit: 2})
	outcome(s, update("", basic, network))
	if got := outcome(s, announce6(global, network6)); strings.HasPrefix(got, "error") {
		t.Fatal(got)
	}
	if got := outcome(s, announce6(global, "10 2002")); got != "error 6/1" {
		t.Fatal(got)
	}
}

func TestOurNextHopsAreThoseOfTheLink(t *testing.T) {
	g, l, local := netip.MustParseAddr("2001:db8::2"), netip.MustParseAddr("fe80::2"), netip.MustParseAddr("10.0.0.1")
	with := func(hops string) []byte { return update("", reach6(hops, network6)+igp+path, "") }
	for hops, want := range map[NextHops][]byte{
		{g, l}: with(global + linkLocal), {Global: g}: with(global), {LinkLocal: l}: with(linkLocal + linkLocal), {}: withdraw6(network6),
	} {
		if got := hops.Rewrite(announce6(mapped, network6), local); !bytes.Equal(got, want) {
			t.Errorf("%v:\n got %x\nwant %x", hops, got, want)
		}
	}
	for _, m := range [][]byte{announce6(global, network6), update("", basic, network), withdraw6(""), dualOpen} {
		if got := (NextHops{LinkLocal: l}).Rewrite(m, local); !bytes.Equal(got, m) {
			t.Errorf("%x became %x", m, got)
		}
	}
}
