package table

import (
	"net/netip"
	"strings"
	"testing"
)

func TestNoPathLeadsIntoAnotherVRF(t *testing.T) {
	parse, gateway := netip.MustParsePrefix, netip.MustParseAddr("10.0.0.2")
	kernel := func(prefix string, r Route) Change {
		r.Origin = Kernel
		return Change{Prefix: parse(prefix), Source: FromKernel, Routes: []Route{r}}
	}
	routes := New()
	routes.SetLinks([]Link{
		{Index: 1, Name: "eth1", Up: true, Configured: true, Addresses: []netip.Prefix{parse("10.0.0.1/24")}},
		{Index: 2, Name: "eth2", Up: true, OtherVRF: "blue"},
		{Index: 3, Name: "eth3", Up: true},
	})
	routes.Apply([]Change{
		kernel("0.0.0.0/0", Route{Kind: Unreachable, Preference: LastResort}),
		kernel("10.1.0.0/16", Route{Kind: Attached, Interface: 1, Gateway: gateway}),
		kernel("10.1.2.0/24", Route{Kind: Attached, Interface: 2, Gateway: gateway}),
		kernel("10.3.0.0/16", Route{Kind: Attached, Interface: 3}),
	})
	for _, c := range []struct {
		address, whyNoPath string
		egress             int
		leaves             bool
	}{
		{"10.1.1.1", "", 1, false},
		{"10.1.2.1", "leaves by eth2, which is in the VRF blue", 0, true},
		{"10.3.0.1", "leaves by eth3, which is not", 3, false},
		{"10.4.0.1", "of type unreachable", 0, false},
	} {
		address := netip.MustParseAddr(c.address)
		if a := routes.Lookup(address); !strings.Contains(a.Reason, c.whyNoPath) || (len(a.Hops) > 0) != (c.whyNoPath == "") {
			t.Errorf("the reverse path to %s is %+v", address, a)
		}
		a, leaves := routes.Egress(address)
		if egress := append(a.Hops, Hop{})[0].Interface; egress != c.egress || leaves != c.leaves {
			t.Errorf("unicast to %s goes by %+v, and leaves the VRF: %t", address, a, leaves)
		}
	}
}
