package fib_test

import (
	"net/netip"
	"testing"

	"github.com/phloem-router/phloem/mcast/fib"
)

func TestAGroupIsBarredOnlyIfNoSourceMayCrossEitherWay(t *testing.T) {
	wide, group, source := netip.MustParsePrefix("239.0.0.0/8"), netip.MustParsePrefix("239.1.1.1/32"), netip.MustParsePrefix("10.0.0.0/8")
	in, out := fib.Rule{Direction: fib.In, Group: wide}, fib.Rule{Direction: fib.Out, Group: group}
	for _, c := range []struct {
		rules         fib.Rules
		group, ofWide int
	}{
		{nil, -1, -1},
		{fib.Rules{{Group: wide}}, 0, 0},
		{fib.Rules{in}, -1, -1},
		{fib.Rules{in, out}, 1, -1},
		{fib.Rules{{Group: wide, Source: source}}, -1, -1},
		{fib.Rules{{Allow: true, Group: group, Source: source}, {Group: wide}}, -1, -1},
		{fib.Rules{{Allow: true, Group: netip.MustParsePrefix("239.2.0.0/16")}, {Group: wide}}, 1, -1},
		{fib.Rules{in, {Allow: true, Direction: fib.In, Group: wide}, {Group: wide}}, 2, 2},
	} {
		if got, ofWide := c.rules.Barring(group), c.rules.Barring(wide); got != c.group || ofWide != c.ofWide {
			t.Errorf("%v bars the group by %d and its range by %d, want %d and %d", c.rules, got, ofWide, c.group, c.ofWide)
		}
	}
}
