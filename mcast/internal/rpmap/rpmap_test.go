package rpmap

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast/internal/family"
)

func mapping(groups, mode, rp string) Mapping {
	return Mapping{Range: netip.MustParsePrefix(groups), Mode: mode, RP: netip.MustParseAddr(rp)}
}

func TestMappingsAreChosenAsRFC6226Says(t *testing.T) {
	static := []Mapping{
		mapping("224.0.0.0/4", Bidir, "10.0.0.9"),
		mapping("239.0.0.0/8", "sparse", "10.0.0.8"),
		mapping("239.1.0.0/16", "sparse", "10.0.0.7"),
		mapping("239.1.0.0/16", Bidir, "10.0.0.1"),
		mapping("239.2.0.0/16", Bidir, "9.0.0.1"),
		mapping("239.2.0.0/16", Bidir, "10.0.0.2"),
		mapping("232.1.0.0/16", Bidir, "10.0.0.3"),
	}
	for range 2 {
		m := New(family.IPv4, false, static, nil)
		for _, c := range []struct{ why, group, rp string }{
			{"the only range", "225.0.0.1", "10.0.0.9"},
			{"length before mode and address", "239.9.0.1", "10.0.0.8"},
			{"mode before address", "239.1.0.1", "10.0.0.1"},
			{"the highest address", "239.2.0.1", "10.0.0.2"},
			{"SSM has no RP", "232.1.0.1", "invalid IP"},
			{"nor has the link-local block", "224.0.0.5", "invalid IP"},
		} {
			if got, _ := m.Lookup(netip.MustParseAddr(c.group)); got.RP.String() != c.rp {
				t.Errorf("%s: %s maps to %s, want %s", c.why, c.group, got.RP, c.rp)
			}
		}
		var passedOver []string
		for _, row := range m.Status() {
			if !row.Active {
				passedOver = append(passedOver, row.RP.String())
			}
		}
		if want := []string{"10.0.0.3", "10.0.0.7", "9.0.0.1"}; !slices.Equal(passedOver, want) {
			t.Errorf("inactive: %v, want %v", passedOver, want)
		}
		slices.Reverse(static)
	}
}

func TestAGroupOutsideEveryRangeHasNoMapping(t *testing.T) {
	m := New(family.IPv4, false, []Mapping{mapping("239.0.0.0/8", Bidir, "10.0.0.1")}, nil)
	if got, ok := m.Lookup(netip.MustParseAddr("233.0.0.1")); ok || len(m.Active()) != 2 {
		t.Errorf("got %v among %v", got, m.Active())
	}
}
