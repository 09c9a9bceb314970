package links

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func FuzzParseLink(f *testing.F) {
	info := nl.NewIfInfomsg(unix.AF_UNSPEC)
	info.Index, info.Type, info.Flags = 2, unix.ARPHRD_ETHER, unix.IFF_UP|unix.IFF_LOWER_UP|unix.IFF_RUNNING
	body := slices.Concat(
		info.Serialize(),
		nl.NewRtAttr(unix.IFLA_MTU, nl.Uint32Attr(1500)).Serialize(),
		nl.NewRtAttr(unix.IFLA_LINK, nl.Uint32Attr(2)).Serialize(),
		nl.NewRtAttr(unix.IFLA_CARRIER_DOWN_COUNT, nl.Uint32Attr(1)).Serialize(),
		nl.NewRtAttr(unix.IFLA_ADDRESS, []byte{2, 0, 0, 0, 0, 1}).Serialize(),
		nl.NewRtAttr(unix.IFLA_IFNAME, nl.ZeroTerminated("eth1")).Serialize(),
	)
	if r, ok := parseLink(body); !ok || r.Name != "eth1" || r.MTU != 1500 || !r.Up {
		f.Fatalf("the seed reads as %+v", r)
	}
	f.Add(body)
	f.Add(body[:len(body)-1])
	f.Add(body[:unix.SizeofIfInfomsg])
	f.Fuzz(func(t *testing.T, body []byte) {
		if r, _ := parseLink(body); r.Up && (!r.Enabled || r.settling) || strings.Contains(r.Name, "\x00") {
			t.Errorf("no link is like %+v", r)
		}
	})
}

func FuzzParseAddress(f *testing.F) {
	own := netip.MustParsePrefix("10.0.0.1/24")
	body := addressBody(2, own)
	if a := parseAddress(body); a != (address{index: 2, own: own}) {
		f.Fatalf("the seed reads as %+v", a)
	}
	f.Add(body)
	f.Add(addressBody(2, netip.MustParsePrefix("2001:db8::1/64")))
	f.Add(append(body, nl.NewRtAttr(ifaProto, []byte{ownProtocol}).Serialize()[:5]...))
	f.Fuzz(func(t *testing.T, body []byte) {
		if a := parseAddress(body); a.peer.IsValid() && a.peer.Addr() == a.own.Addr() {
			t.Errorf("%+v is its own peer", a)
		}
	})
}
