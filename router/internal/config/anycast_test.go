package config

import (
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/mcast"
)

func TestAnIPv6AnycastRPSwitchesTheFamilyOn(t *testing.T) {
	c, err := Parse("r.yml", []byte("interfaces: eth1\nanycast-rp: [{rp: 2001:db8::1, members: 2001:db8::2}]"))
	if err != nil {
		t.Fatal(err)
	}
	want := []mcast.AnycastRP{{RP: netip.MustParseAddr("2001:db8::1"), Members: []netip.Addr{netip.MustParseAddr("2001:db8::2")}}}
	if got := c.Engine(); !got.IPv6 || !reflect.DeepEqual(got.AnycastRPs, want) {
		t.Errorf("IPv6 is %t, and the sets are %v", got.IPv6, got.AnycastRPs)
	}
}

func TestAnycastRPMistakes(t *testing.T) {
	var crowd []string
	for i := range 33 {
		crowd = append(crowd, fmt.Sprint("10.1.0.", i+1))
	}
	refuses(t, "interfaces: eth1\ngroups: [{range: 239.0.0.0/8, mode: bidir, rp: 10.0.0.9}]\nanycast-rp: [%s]", "anycast-rp", []refusal{
		{"{rp: 10.0.0.1}", `[0]: the key "members" is missing`},
		{"{rp: 10.0.0.1, members: [10.0.0.1]}", "[0].members[0]: 10.0.0.1 is the address that the members share; name each by one that only it has"},
		{"{rp: 10.0.0.1, members: [10.0.0.2, 10.0.0.2]}", "[0].members[1]: 10.0.0.2 is already on line 3"},
		{"{rp: 10.0.0.1, members: [169.254.0.1]}", "[0].members[0]: 169.254.0.1 is link-local, and the other members cannot reach it; use a routable address"},
		{"{rp: 10.0.0.1, members: 10.0.0.2}, {rp: 10.0.0.1, members: 10.0.0.3}", "[1]: the RP 10.0.0.1 is already on line 3"},
		{"{rp: 10.0.0.1, members: [" + strings.Join(crowd, ", ") + "]}", "[0].members[32]: a set has at most 32 members; join larger ones by MSDP"},
		{"{rp: 10.0.0.9, members: 10.0.0.2}",
			"[0].rp: 10.0.0.9 has only ranges in the mode bidir, and Anycast-RP is for the mode sparse; a bidirectional tree gets a standby from a phantom RP"},
	})
}
