package config

import (
	"net/netip"
	"reflect"
	"testing"

	"github.com/phloem-router/phloem/mcast"
)

func TestFiltersAndLimitsAreRead(t *testing.T) {
	c, err := Parse("r.yml", []byte(`
interfaces:
  eth1: {neighbors: [10.0.0.1, 10.1.0.0/16], boundary: 239.1.1.1}
  eth2: {neighbors: None, boundary: [239.0.0.0/8]}
  eth3: {neighbors: [], boundary: []}
  boundary: {}
  neighbors:
registers: {from: 10.0.0.0/8, sources: [10.2.0.9]}
limits: {groups: 1, sources: "2", memberships: 3, neighbors: 4, rps: 5, control-rate: 6}
bgp: {as: 1, graceful-restart: no}
`))
	if err != nil {
		t.Fatal(err)
	}
	list := func(texts ...string) []netip.Prefix {
		all := []netip.Prefix{}
		for _, text := range texts {
			all = append(all, netip.MustParsePrefix(text))
		}
		return all
	}
	var none []netip.Prefix
	first, second, third := c.Interfaces[0].Settings, c.Interfaces[1].Settings, c.Interfaces[2].Settings
	for _, pair := range [][2]any{
		{first.Neighbors, list("10.0.0.1/32", "10.1.0.0/16")},
		{first.Boundaries, list("239.1.1.1/32")},
		{second.Neighbors, list()},
		{second.Boundaries, list("239.0.0.0/8")},
		{third.Neighbors, none},
		{third.Boundaries, none},
		{len(c.Interfaces), 5},
		{c.Registers, mcast.RegisterFilter{From: list("10.0.0.0/8"), Sources: list("10.2.0.9/32")}},
		{c.Limits, mcast.Limits{Groups: 1, Sources: 2, Memberships: 3, Neighbors: 4, RPs: 5, ControlRate: 6}},
		{c.AbruptRestart, true},
	} {
		if !reflect.DeepEqual(pair[0], pair[1]) {
			t.Errorf("got %#v, want %#v", pair[0], pair[1])
		}
	}
}

func TestFilterAndLimitMistakes(t *testing.T) {
	refuses(t, "interfaces: {eth1: {%s}}", "interfaces.eth1.", []refusal{
		{"neighbors: 239.1.1.1", "neighbors: 239.1.1.1/32 holds groups; unicast addresses belong here"},
		{"boundary: 10.0.0.0/8", "boundary: 10.0.0.0/8 is not a range of groups; those lie in 224.0.0.0/4"},
		{"boundary: 239.0.0.0", `boundary: "239.0.0.0" is an address, not a prefix; add a length, as in "239.0.0.0/8"`},
		{"neighbors: 10.0.0.1/24", `neighbors: "10.0.0.1/24" has bits set beyond its length; did you mean "10.0.0.0/24", or "10.0.0.1/32" for the one address?`},
		{"boundary: 239.0.0.0/8, join: 239.1.1.1", "join: 239.1.1.1 cannot be joined here, as the interface is a boundary for 239.0.0.0/8"},
	})
	refuses(t, "interfaces:\n  eth1:\n  %s", "interfaces", []refusal{
		{"boundary: 239.0.0.0/8", `: "boundary" is a setting; indent it under an interface`},
	})
	refuses(t, "interfaces: eth1\nlimits: {%s}", "limits.", []refusal{{"groups: 0", `groups: "0" is not a whole number from 1 to 16000000`}})
}
