package kernel

import (
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/rib/internal/table"
)

func FuzzParseRoute(f *testing.F) {
	hops := []table.Hop{{Interface: 2, NextHop: netip.MustParseAddr("10.0.0.2")}, {Interface: 3, NextHop: netip.MustParseAddr("10.0.1.2")}}
	hops = append(hops, table.Hop{Interface: 4, NextHop: netip.MustParseAddr("fe80::2")})
	prefix := netip.MustParsePrefix("10.1.0.0/16")
	for _, extra := range [][]nl.NetlinkRequestData{
		{hopList(prefix, hops, 0)},
		{hopList(prefix, hops, unix.RTNH_F_LINKDOWN)},
		{nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(2)), nl.NewRtAttr(unix.RTA_GATEWAY, []byte{10, 0, 0, 2})},
		{nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(2)), nl.NewRtAttr(unix.RTA_VIA, make([]byte, 18))},
	} {
		var body []byte
		for _, part := range append(ownRoute(unix.RT_TABLE_MAIN, prefix, unix.RT_SCOPE_UNIVERSE), extra...) {
			body = append(body, part.Serialize()...)
		}
		if r, ok := parseRoute(body, unix.RT_TABLE_MAIN); !ok || !r.own() || r.partial == (len(r.hops) > 0) {
			f.Fatalf("the seed %x reads as %+v", body, r)
		}
		f.Add(body)
		f.Add(body[:len(body)-1])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		r, ok := parseRoute(body, unix.RT_TABLE_MAIN)
		if ok && !r.prefix.IsValid() {
			t.Errorf("%+v has no prefix", r)
		}
		seen := map[table.Hop]bool{}
		for _, hop := range r.hops {
			if seen[hop] {
				t.Errorf("%+v has a hop twice", r)
			}
			seen[hop] = true
		}
	})
}
