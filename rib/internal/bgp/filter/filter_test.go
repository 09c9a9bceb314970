package filter

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	packet "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// We are AS 1. The fields below are in hexadecimal.
const (
	igp     = "40 01 01 00 "
	path    = "40 02 06 0201 00000002 "
	hop     = "40 03 04 0a000002 "
	basic   = igp + path + hop
	network = "10 0a09 "

	oldPath  = "40 02 06 0202 0002 5ba0 " // 2, AS_TRANS
	widePath = "c0 11 06 0201 00010000 "
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func open(as, capabilities string) []byte {
	list := unhex(capabilities)
	return message(typeOpen, unhex("04"+as+"005a 0a000002"), []byte{byte(len(list) + 2), 2, byte(len(list))}, list)
}

var opens = map[string][]byte{
	"external": open("0002", "41 04 00000002"), "internal": open("0001", "41 04 00000001"), "old": open("0002", ""),
}

func update(withdrawn, attributes, nlri string) []byte {
	w, a := unhex(withdrawn), unhex(attributes)
	return message(typeUpdate, be.AppendUint16(nil, uint16(len(w))), w, be.AppendUint16(nil, uint16(len(a))), a, unhex(nlri))
}

func newSession(p *Prefixes) *Session {
	return &Session{LocalAS: 1, RouterID: netip.MustParseAddr("1.1.1.1"), LocalAddress: netip.MustParseAddr("10.0.0.1"), Families: IPv4, Prefixes: p}
}

func establish(t *testing.T, kind string, p *Prefixes) *Session {
	t.Helper()
	s := newSession(p)
	for _, m := range [][]byte{opens[kind], message(typeKeepalive)} {
		if _, err := s.Filter(m); err != nil {
			t.Fatal(err)
		}
	}
	return s
}

// outcome is what GoBGP would be sent, or the code of the NOTIFICATION.
func outcome(s *Session, stream []byte) string {
	m, err := Read(bytes.NewReader(stream))
	var r Result
	if err == nil {
		r, err = s.Filter(m)
	}
	if e, ok := errors.AsType[*Error](err); ok {
		return fmt.Sprintf("error %d/%d", e.Code, e.Subcode)
	}
	return hex.EncodeToString(r.Messages)
}

var (
	withdrawal = hex.EncodeToString(update(network, "", ""))
	endOfRIB   = update("", "", "")
)

func announces(attributes string) string { return hex.EncodeToString(update("", attributes, network)) }

var attributeCases = []struct{ name, peer, attributes, want string }{
	{"any order", "external", hop + path + igp, announces(basic)},
	{"needless flags", "external", "7f 01 0001 00" + path + hop, announces(basic)},
	{"the first of two counts", "external", basic + "40 01 01 02", announces(basic)},
	{"AS4_PATH first", "old", igp + hop + widePath + oldPath, announces(igp + "40 02 0c 0201 00000002 0201 00010000" + hop)},
	{"AS4_PATH too long", "old", igp + hop + "40 02 04 0201 0002 c0 11 0a 0202 00000007 00000008", announces(basic)},
	{"AS4_PATH malformed", "old", igp + hop + "40 02 04 0201 0002 c0 11 06 0202 00000007", announces(basic)},
	{"AS4_PATH from a new speaker", "external", basic + widePath, announces(basic)},
	{"an old path that could be read as a new one", "old", igp + hop + "40 02 0a 0202 0002 0003 0201 0004", announces(igp + "40 02 10 0202 00000002 00000003 0201 00000004" + hop)},
	{"AS4_AGGREGATOR", "old", igp + hop + "40 02 04 0201 0002 c0 12 08 00010000 01020304 c0 07 06 5ba0 01020304", announces(basic + "c0 07 08 00010000 01020304")},
	{"aggregated by an old speaker", "old", igp + hop + oldPath + widePath + "c0 12 08 00010000 01020304 c0 07 06 0002 01020304",
		announces(igp + "40 02 0a 0202 00000002 00005ba0" + hop + "c0 07 08 00000002 01020304")},
	{"AS4_AGGREGATOR alone", "external", basic + "c0 12 08 00010000 01020304", announces(basic)},
	{"dispensable and malformed", "external", basic + "40 06 01 00 c0 07 06 0002 01020304", announces(basic)},
	{"internal attributes from outside", "external", basic + "40 05 04 000000c8 80 09 04 01010101 80 0a 01 00", announces(basic)},
	{"internal attributes from inside", "internal", basic + "40 05 04 000000c8 80 09 04 02020202", announces(basic + "40 05 04 000000c8 80 09 04 02020202")},
	{"MED and communities", "external", basic + "80 04 04 00000007 e0 08 04 ffffff01", announces(basic + "80 04 04 00000007 e0 08 04 ffffff01")},
	{"extended communities", "external", basic + "c0 10 10 4004000200000001 0002000200000001", announces(basic + "c0 10 08 0002000200000001")},
	{"unknown attributes", "external", basic + "c0 63 01 07 80 64 01 07", announces(basic + "e0 63 01 07")},
	{"attributes of other families", "external", basic + "c0 16 01 00 c0 17 01 00 c0 28 01 00", announces(basic)},

	{"no ORIGIN", "external", path + hop, withdrawal},
	{"no AS_PATH", "internal", igp + hop, withdrawal},
	{"no NEXT_HOP", "external", igp + path, withdrawal},
	{"ORIGIN undefined", "external", "40 01 01 03" + path + hop, withdrawal},
	{"wrong flags", "external", "c0 01 01 00" + path + hop, withdrawal},
	{"NEXT_HOP empty", "external", igp + path + "40 03 00", withdrawal},
	{"NEXT_HOP ours", "external", igp + path + "40 03 04 0a000001", withdrawal},
	{"NEXT_HOP a group", "external", igp + path + "40 03 04 e0000001", withdrawal},
	{"an empty segment", "internal", igp + hop + "40 02 02 0200", withdrawal},
	{"an empty path from outside", "external", igp + hop + "40 02 00", withdrawal},
	{"another's AS first", "external", igp + hop + "40 02 06 0201 00000003", withdrawal},
	{"a confederation from outside", "external", igp + hop + "40 02 0c 0201 00000002 0301 00000003", withdrawal},
	{"our AS 256 times", "internal", igp + hop + "50 02 0404" + strings.Repeat("0280"+strings.Repeat("00000001", 128), 2), withdrawal},
	{"ORIGINATOR_ID ours", "internal", basic + "80 09 04 01010101", withdrawal},
	{"LOCAL_PREF short", "internal", basic + "40 05 01 00", withdrawal},
	{"COMMUNITIES empty", "external", basic + "c0 08 00", withdrawal},
	{"an attribute overruns", "external", basic + "c0 63 09 00", withdrawal},
	{"a stray octet", "external", basic + "c0", withdrawal},
	{"too long to pass on", "external", basic + "d0 63 0fca" + strings.Repeat("00", 0xfca), withdrawal},

	{"unknown and well-known", "external", basic + "40 63 00", "error 3/2"},
	{"MP_UNREACH_NLRI twice", "external", basic + "80 0f 03 000101 80 0f 03 000101", "error 3/1"},
	{"MP_REACH_NLRI short", "external", basic + "80 0e 03 000101", "error 3/9"},
	{"MP_REACH_NLRI's next hop", "external", basic + "80 0e 06 000101 01 00 00", "error 3/9"},
}

func TestAttributesAreHandledAsRFC7606Says(t *testing.T) {
	for _, c := range attributeCases {
		if got := outcome(establish(t, c.peer, &Prefixes{}), update("", c.attributes, network)); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
	}
}

var messageCases = []struct {
	name    string
	message []byte
	want    string
}{
	{"End-of-RIB", endOfRIB, hex.EncodeToString(endOfRIB)},
	{"multiprotocol End-of-RIB", update("", "80 0f 03 000101", ""), hex.EncodeToString(endOfRIB)},
	{"attributes alone are no End-of-RIB", update("", basic, ""), ""},
	{"another family", update("", "80 0f 03 000201", ""), ""},
	{"multiprotocol announcement", update("", igp+path+"80 0e 0c 000101 04 0a000002 00"+network, ""), announces(basic)},
	{"multiprotocol withdrawal", update("", "80 0f 06 000101"+network, ""), withdrawal},
	{"an IPv6 next hop", update("", igp+path+"80 0e 18 000101 10"+strings.Repeat("20", 16)+"00"+network, ""), withdrawal},
	{"host bits", update("", basic, "0f 0a09"), hex.EncodeToString(update("", basic, "0f 0a08"))},
	{"groups and the loopback", update("", basic, "04 e0 08 7f"+network), announces(basic)},
	{"a prefix of 33 bits", update("", basic, "21 0a09000000"), "error 3/10"},
	{"a withdrawal cut short", update("18 0a", "", ""), "error 3/10"},
	{"malformed without routes", update(network, "40 01 00", ""), "error 3/1"},
	{"lengths beyond the message", message(typeUpdate, unhex("0000 0009")), "error 3/1"},
	{"no marker", make([]byte, 19), "error 1/1"},
	{"a length below the header's", slices.Concat(marker, unhex("0012 04")), "error 1/2"},
	{"a length above the limit", slices.Concat(marker, unhex("1001 02")), "error 1/2"},
	{"a KEEPALIVE with a body", message(typeKeepalive, []byte{0}), "error 1/2"},
	{"an unknown type", message(9), "error 1/3"},
	{"a second OPEN", opens["external"], "error 5/0"},
	{"a refresh of another family", message(typeRouteRefresh, unhex("0002 00 01")), ""},
}

func TestMessagesAreWrittenInOneFormOrEndTheSession(t *testing.T) {
	for _, c := range messageCases {
		if got := outcome(establish(t, "external", &Prefixes{}), c.message); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
	}
}

var openCases = []struct {
	message []byte
	want    string
}{
	{open("0002", "01 04 00020001 01 04 00010001 45 04 00010103 49 01 ff 02 00 40 0a c078 00020180 00010180"),
		hex.EncodeToString(open("0002", "01 04 00010001 02 00 40 06 8078 00010180"))},
	{open("0002", "01 04 00020001"), "error 2/7"},
	{open("0002", "41 01 00"), "error 2/0"},
	{open("0002", "40 01 00"), "error 2/0"},
	{open("0002", "02 05"), "error 2/0"},
	{message(typeOpen, unhex("04 0002 0000 0a000002 00")), "error 2/6"},
	{endOfRIB, "error 5/0"},
}

func TestAnOpenKeepsOnlyTheCapabilitiesInUse(t *testing.T) {
	for _, c := range openCases {
		if got := outcome(newSession(&Prefixes{}), c.message); got != c.want {
			t.Errorf("%x:\n got %s\nwant %s", c.message, got, c.want)
		}
	}
}

func TestPrefixesAreCountedOnceAndAcrossRestarts(t *testing.T) {
	p := &Prefixes{}
	p.SetLimit(2)
	s := establish(t, "external", p)
	send := func(withdrawn, nlri string, allowed bool) {
		t.Helper()
		if got := outcome(s, update(withdrawn, basic, nlri)); (got != "error 6/1") != allowed {
			t.Fatalf("withdrawing %q and announcing %q: %s", withdrawn, nlri, got)
		}
	}
	send("", "0801 0802 0801", true)
	send("0801", "0802 0803", true)
	s = establish(t, "external", p)
	send("", "0804 0805", true)
	outcome(s, endOfRIB)
	s = establish(t, "external", p)
	send("", "0806 0807", true)
	s = establish(t, "external", p)
	send("", "0808", false) // four are stale
	s = establish(t, "external", &Prefixes{limit: 2})
	send("", "0801 0802 0803", false)
}

// Whatever comes out is something that GoBGP reads without complaint, and in the form
// that the filter leaves alone.
func FuzzFilter(f *testing.F) {
	for _, c := range attributeCases {
		f.Add(opens[c.peer][headerLength:], uint8(typeUpdate), update("", c.attributes, network)[headerLength:])
	}
	for _, c := range messageCases {
		f.Add(opens["external"][headerLength:], c.message[headerLength-1], c.message[headerLength:])
	}
	for _, c := range openCases {
		f.Add(c.message[headerLength:], uint8(typeNotification), []byte{6, 2, 9, 'x'})
	}
	f.Add(opens["old"][headerLength:], uint8(typeUpdate), update("", igp+oldPath+hop, strings.Repeat(network, 1350))[headerLength:])
	for _, c := range ipv6Cases {
		f.Add(dualOpen[headerLength:], c.message[headerLength-1], c.message[headerLength:])
	}
	f.Add(dualOpen[headerLength:], uint8(typeUpdate), announce6(global, strings.Repeat("00", 4034))[headerLength:])
	f.Fuzz(func(t *testing.T, open []byte, kind uint8, body []byte) {
		s := newSession(&Prefixes{})
		s.Families, s.OnLink = IPv4|IPv6, true
		for _, m := range [][]byte{message(typeOpen, open), message(typeKeepalive), message(kind, body)} {
			r, err := s.Filter(m)
			if len(m) > maxLength || err != nil {
				return
			}
			for out := bytes.NewReader(r.Messages); out.Len() > 0; {
				written, err := Read(out)
				if err != nil {
					t.Fatal(err)
				}
				checkWritten(t, *s, written)
			}
		}
	})
}

func checkWritten(t *testing.T, s Session, m []byte) {
	t.Helper()
	parsed, err := packet.ParseBGPMessage(m)
	if err != nil {
		t.Fatalf("%x: %v", m, err)
	}
	u, ok := parsed.Body.(*packet.BGPUpdate)
	if !ok {
		return
	}
	families := map[packet.RouteFamily]packet.BGPAddPathMode{packet.RF_IPv4_UC: packet.BGP_ADD_PATH_NONE, packet.RF_IPv6_UC: packet.BGP_ADD_PATH_NONE}
	if _, err := packet.ValidateUpdateMsg(u, families, s.external(), false, false); err != nil {
		t.Fatalf("%x: %v", m, err)
	}
	s.asSize = 4
	if again, err := s.Filter(m); err != nil || again.Fault != "" || !bytes.Equal(again.Messages, m) {
		t.Fatalf("%x became %x: %q, %v", m, again.Messages, again.Fault, err)
	}
}
