package config

import (
	"net/netip"
	"reflect"
	"testing"

	"github.com/phloem-router/phloem/mcast"
)

func TestProxyRangesAndStaticRoutesAreRead(t *testing.T) {
	c := mustParse(t, `
interfaces: {wan0: {}, "lan*": {proxy-forward: always}}
groups:
  - {range: 232.0.0.0/8, mode: proxy, upstream: wan0}
  - {range: ff15::/16, mode: static, from: lan1, to: "lan*"}
  - {range: ff15::/16, mode: static, from: lan1, source: 2001:db8::/64, to: []}
`)
	p := netip.MustParsePrefix
	ranges := []mcast.Range{{Groups: p("232.0.0.0/8"), Mode: "proxy", Upstream: "wan0"}, {Groups: p("ff15::/16"), Mode: "static"}}
	routes := []mcast.StaticRoute{{Groups: p("ff15::/16"), From: "lan1", To: []string{"lan*"}}, {Groups: p("ff15::/16"), Sources: p("2001:db8::/64"), From: "lan1"}}
	if e := c.Engine(); !reflect.DeepEqual(e.Ranges, ranges) || !reflect.DeepEqual(e.StaticRoutes, routes) || !e.IPv6 || !c.Interfaces[1].Settings.Proxy.Always {
		t.Errorf("got %+v", c)
	}
}

func TestMistakesInProxyRangesAndStaticRoutes(t *testing.T) {
	const proxy, static = "range: 239.0.0.0/8, mode: proxy", "range: 239.1.1.0/24, mode: static, from: a"
	refuses(t, "interfaces: [a, b]\ngroups: [{%s}]", "groups", []refusal{
		{proxy, `[0]: the key "upstream" is missing`},
		{proxy + ", upstream: c", `[0].upstream: "c" is not under "interfaces"; add it there`},
		{proxy + ", upstream: 'a*'", `[0].upstream: "a*" cannot be an upstream interface; name the one that leads to the provider`},
		{proxy + ", upstream: a, to: b", "[0].to: only the mode static has this key; remove it, or use that mode"},
		{proxy + ", upstream: a}, {" + proxy + ", upstream: b", "[1].upstream: 239.0.0.0/8 already has the upstream interface a, and a group can have only one; split the range"},
		{proxy + ", upstream: a}, {range: 239.0.0.0/8, mode: dense", "[1].range: 239.0.0.0/8 already has the mode proxy, and a group can have only one; make one of the ranges narrower"},
		{static, `[0]: the key "to" is missing`},
		{static + ", to: [b, a]", "[0].to[1]: a is where the packets come from, and none is sent back; remove it here"},
		{static + ", to: b}, {" + static + ", to: []", "[1]: a route from a for these packets is already on line 2"},
		{static + ", to: b, source: 10.0.0.0/8, join: true", "[0].join: a report cannot name the network 10.0.0.0/8; give each source a route of its own"},
		{"range: 232.1.1.1/32, mode: static, from: a, to: b, join: true", `[0].join: 232.1.1.1/32 is source-specific (232.0.0.0/8), so a join needs "source"`},
		{
			"range: 239.0.0.0/8, mode: static, from: a, to: b, join: true",
			"[0].join: each group is joined by itself, so the range may have at most 1024; make it a /22 or longer, or use the mode proxy",
		},
	})
}
