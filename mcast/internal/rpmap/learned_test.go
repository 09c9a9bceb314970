package rpmap

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast/internal/family"
)

func learned(groups, mode, rp string, priority uint8) Learned {
	return Learned{Mapping: mapping(groups, mode, rp), Priority: priority, HashMaskLength: 30}
}

// The values in this file come from the formula in integers of unlimited size.
func TestTheHashIsThatOfRFC7761(t *testing.T) {
	for _, c := range []struct {
		group string
		mask  uint8
		rp    string
		want  uint32
	}{
		{"224.0.0.0", 0, "2.2.2.2", 1524600152},
		{"239.9.9.9", 0, "3.3.3.3", 450145259},
		{"239.1.2.3", 30, "10.0.0.1", 917740049},
		{"239.1.2.0", 30, "10.0.0.1", 917740049},
		{"239.1.2.3", 32, "10.0.0.1", 1378354726},
		{"238.255.255.255", 13, "223.255.255.254", 1483491828},
	} {
		if got := hash(netip.MustParseAddr(c.group), c.mask, netip.MustParseAddr(c.rp)); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
	if got := digest(netip.MustParseAddr("3ffe:b00:c18:1::10")); got != 0x3ffe0b00^0x0c180001^0x10 {
		t.Errorf("the digest of the RFC's example is %#x", got)
	}
}

func TestTheHashSharesARangeAmongTheBestRPs(t *testing.T) {
	m := New(family.IPv4, false, nil, []Learned{
		learned("239.0.0.0/8", Sparse, "10.0.0.1", 5), learned("239.0.0.0/8", Sparse, "10.0.0.2", 5),
		learned("239.0.0.0/8", Sparse, "10.0.0.3", 5), learned("239.0.0.0/8", Sparse, "10.0.0.4", 6),
	})
	var got string
	for last := range byte(40) {
		chosen, _ := m.Lookup(netip.AddrFrom4([4]byte{239, 0, 0, last}))
		got += fmt.Sprint(chosen.RP.As4()[3])
	}
	if want := "2222333333332222222233333333222222222222"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if want := []Mapping{{Range: Standard(family.IPv4)[0].Range, Mode: SSM}, {Range: netip.MustParsePrefix("239.0.0.0/8"), Mode: Sparse}}; !slices.Equal(m.Active(), want) {
		t.Errorf("active: %v", m.Active())
	}
	var rows []string
	for _, row := range m.Status()[1:] {
		rows = append(rows, fmt.Sprintln(row.RP, row.Origin, *row.Priority, row.Active))
	}
	if want := []string{"10.0.0.3 bsr 5 true\n", "10.0.0.2 bsr 5 true\n", "10.0.0.1 bsr 5 true\n", "10.0.0.4 bsr 6 false\n"}; !slices.Equal(rows, want) {
		t.Errorf("status: %q", rows)
	}
}

func TestLearnedMappingsAreWeighedStepByStep(t *testing.T) {
	const wide, narrow = "239.0.0.0/8", "239.0.0.0/16"
	for _, c := range []struct {
		why     string
		static  []Mapping
		learned []Learned
	}{
		{"length before origin", []Mapping{mapping(narrow, Sparse, "138.0.0.1")}, []Learned{learned(wide, Bidir, "200.0.0.1", 0)}},
		{"length before priority", nil, []Learned{learned(narrow, Sparse, "138.0.0.1", 9), learned(wide, Sparse, "200.0.0.1", 0)}},
		{"mode before origin", []Mapping{mapping(wide, Bidir, "138.0.0.1")}, []Learned{learned(wide, Sparse, "200.0.0.1", 0)}},
		{"mode before priority", nil, []Learned{learned(wide, Bidir, "138.0.0.1", 9), learned(wide, Sparse, "200.0.0.1", 0)}},
		{"origin before address", []Mapping{mapping(wide, Sparse, "200.0.0.1")}, []Learned{learned(wide, Sparse, "138.0.0.1", 255)}},
		{"priority before address", nil, []Learned{learned(wide, Bidir, "138.0.0.1", 1), learned(wide, Bidir, "200.0.0.1", 2)}},
		{"no hash for bidir", nil, []Learned{learned(wide, Bidir, "138.0.0.1", 1), learned(wide, Bidir, "10.0.0.2", 1)}},
		{"no hash for static RPs", []Mapping{mapping(wide, Sparse, "138.0.0.1"), mapping(wide, Sparse, "10.0.0.2")}, nil},
		// These addresses differ only in a bit that the hash loses.
		{"the address after an equal hash", nil, []Learned{learned(wide, Sparse, "138.0.0.1", 1), learned(wide, Sparse, "10.0.0.1", 1)}},
	} {
		for last := range byte(64) {
			slices.Reverse(c.learned)
			if got, _ := New(family.IPv4, false, c.static, c.learned).Lookup(netip.AddrFrom4([4]byte{239, 0, 0, last})); got.RP.String() != "138.0.0.1" {
				t.Fatalf("%s: 239.0.0.%d has %v", c.why, last, got)
			}
		}
	}
}

func TestSSMRangesBeatEverythingInsideThem(t *testing.T) {
	own := Mapping{Range: netip.MustParsePrefix("238.0.0.0/8"), Mode: SSM}
	m := New(family.IPv4, false, []Mapping{own}, []Learned{
		learned("224.0.0.0/4", Sparse, "10.0.0.1", 0), learned("238.0.0.0/8", Bidir, "10.0.0.1", 0),
		learned("238.0.0.0/16", Bidir, "10.0.0.1", 0), learned("232.0.0.1/32", Sparse, "10.0.0.1", 0),
	})
	for group, want := range map[string]bool{"232.0.0.1": true, "238.0.0.1": true, "238.9.0.1": true, "239.0.0.1": false, "224.0.0.1": false} {
		if got := m.IsSSM(netip.MustParseAddr(group)); got != want {
			t.Errorf("%s: got %v", group, got)
		}
	}
	if want := []Mapping{mapping("224.0.0.0/4", Sparse, "10.0.0.1"), {Range: Standard(family.IPv4)[0].Range, Mode: SSM}, own}; !slices.Equal(m.Active(), want) {
		t.Errorf("active: %v", m.Active())
	}
}

func TestTheStandardSSMRangeIsListedOnce(t *testing.T) {
	for origin, static := range map[string][]Mapping{"default": nil, "static": {{Range: Standard(family.IPv4)[0].Range, Mode: SSM}}} {
		if rows := New(family.IPv4, false, static, nil).Status(); len(rows) != 1 || rows[0].Origin != origin || !rows[0].Active || rows[0].Priority != nil {
			t.Errorf("%s: %+v", origin, rows)
		}
	}
}
