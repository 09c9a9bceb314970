package config

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/mcast/fib"
)

func TestRulesAreReadInOrder(t *testing.T) {
	c, err := Parse("r.yml", []byte(`
interfaces:
  eth1:
    join: 239.1.1.1
    boundary:
      - {action: allow, source: 10.0.0.1, group: 239.1.1.1, direction: Out}
      - 239.0.0.0/8
      - {action: DENY, source: 0.0.0.0/0, direction: in}
  eth2: {boundary: {action: deny, source: 10.0.0.0/8, direction: both}}
`))
	if err != nil {
		t.Fatal(err)
	}
	p := netip.MustParsePrefix
	for i, want := range []fib.Rules{
		{{Allow: true, Direction: fib.Out, Source: p("10.0.0.1/32"), Group: p("239.1.1.1/32")}, {Group: p("239.0.0.0/8")}, {Direction: fib.In, Group: groupaddr.All4}},
		{{Source: p("10.0.0.0/8"), Group: groupaddr.All4}},
	} {
		if s := c.Interfaces[i].Settings; !slices.Equal(s.Rules, want) || s.Boundaries != nil {
			t.Errorf("got %v and %v, want %v", s.Rules, s.Boundaries, want)
		}
	}
}

func TestMistakesInRules(t *testing.T) {
	refuses(t, "interfaces: {eth1: {%s}}", "interfaces.eth1.", []refusal{
		{"boundary: [{group: 239.1.1.1}]", `boundary[0]: the key "action" is missing`},
		{"boundary: [{action: drop}]", `boundary[0].action: "drop" is not an action; use allow or deny`},
		{"boundary: [{action: deny, source: 239.1.1.1}]", "boundary[0].source: 239.1.1.1/32 holds groups; unicast addresses belong here"},
		{"boundary: [{action: deny, group: 10.0.0.0/8}]", "boundary[0].group: 10.0.0.0/8 is not a range of groups; those lie in 224.0.0.0/4"},
		{"boundary: [{action: deny}], join: 239.1.1.1", "join: 239.1.1.1 cannot be joined here, as the interface is a boundary for 224.0.0.0/4"},
		{"boundary: [" + strings.Repeat("{action: deny},", 501) + "]", "boundary: has 501 rules, and may have at most 500; join some into wider prefixes"},
	})
}
