package filter

import (
	"fmt"
	"net/netip"
	"testing"
)

const takesExtended = "05 06 000100010002"

func announceExtended(hops string) []byte {
	return update("", igp+path+attribute(mpReachNLRI, fmt.Sprintf("000101 %02x %s 00 %s", len(unhex(hops)), hops, network)), "")
}

func TestIPv4RoutesHaveIPv6NextHopsOnlyWhereBothEndsTakeThem(t *testing.T) {
	withdrawn := sent(update(network, "", ""))
	for _, c := range []struct {
		name, capability, hops, want string
		extended                     bool
	}{
		{"link-local", takesExtended, linkLocal, sent(announceExtended(linkLocal)), true},
		{"both", takesExtended, global + linkLocal, sent(announceExtended(linkLocal)), true},
		{"unspecified", takesExtended, nobody, withdrawn, true},
		{"mapped", takesExtended, mapped, withdrawn, true},
		{"on another kind of session", takesExtended, linkLocal, withdrawn, false},
		{"without the capability", "", linkLocal, "", true},
		{"with that of another family", "05 06 000100020002", linkLocal, "", true},
	} {
		s := newSession(&Prefixes{})
		s.Families, s.OnLink, s.ExtendedNextHop = IPv4|IPv6, true, c.extended
		outcome(s, open("0002", "01 04 00010001 01 04 00020001 41 04 00000002"+c.capability))
		outcome(s, message(typeKeepalive))
		if got := outcome(s, announceExtended(c.hops)); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
	}
}

func TestAPeerThatSharesNothingOrIsNotExternalIsRefused(t *testing.T) {
	s := newSession(&Prefixes{})
	s.ExtendedNextHop = true
	if got := outcome(s, dualOpen); got != "error 2/7" {
		t.Errorf("without the capability: %s", got)
	}
	s = newSession(&Prefixes{})
	s.External, s.LocalAS = true, 2
	if got := outcome(s, dualOpen); got != "error 2/2" {
		t.Errorf("in our own AS: %s", got)
	}
}

func TestOurExtendedNextHopHasBothAddresses(t *testing.T) {
	hops := NextHops{Global: netip.MustParseAddr("2001:db8::2"), LinkLocal: netip.MustParseAddr("fe80::2")}
	want := update("", attribute(mpReachNLRI, "000101 20"+global+linkLocal+"00"+network)+igp+path, "")
	if got := hops.Rewrite(announceExtended(linkLocal), hops.LinkLocal); sent(got) != sent(want) {
		t.Errorf("got %x, want %x", got, want)
	}
}
