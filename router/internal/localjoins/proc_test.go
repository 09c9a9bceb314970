package localjoins

import (
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
)

func TestTheFilesOfProcGiveEachMembership(t *testing.T) {
	inMemory := func(group string, users int) string {
		return fmt.Sprintf("\t\t\t\t%08X %5d 0:00000000\t\t0\n", binary.NativeEndian.Uint32(netip.MustParseAddr(group).AsSlice()), users)
	}
	files := map[string]string{
		igmp: "Idx\tDevice    : Count Querier\tGroup    Users Timer\tReporter\n1\tlo        :     2      V3\n" + inMemory("239.1.1.1", 1) + inMemory("224.0.0.1", 1) +
			"12\ta-very-long-name:     3      V2\n" + inMemory("232.1.1.1", 1) + inMemory("239.2.2.2", 2) + inMemory("239.3.3.3", 1),
		mcfilter: `Idx Device        MCA        SRC    INC    EXC
 12 a-very 0xe8010101 0x0a000001      1      0
 12 a-very 0xe8010101 0x0a000002      1      0
 12 a-very 0xef020202 0x0a000001      1      0
 12 a-very 0xef030303 0x0a000001      0      1
 12 a-very 0xef040404 0x0a000001      1      0
`,
		igmp6: `1    lo              ff020000000000000000000000000001     1 0000000C 0
3    eth1            ff050000000000000000000000000005     1 00000004 0
3    eth1            ff3e0000000000000000000080000001     1 00000004 0
`,
		mcfilter6: `Idx Device                Multicast Address                   Source Address    INC    EXC
  3   eth1 ff3e0000000000000000000080000001 20010db8000000000000000000000009      1      0
`,
	}
	var got []string
	for m := range maps.Keys(parse(files)) {
		got = append(got, fmt.Sprint(m.index, " ", m.Group, " ", m.Source))
	}
	want := []string{
		"1 239.1.1.1 invalid IP",
		"12 232.1.1.1 10.0.0.1", "12 232.1.1.1 10.0.0.2",
		"12 239.2.2.2 10.0.0.1", "12 239.2.2.2 invalid IP", // one socket names a source, and the other none
		"12 239.3.3.3 invalid IP", // all but one source
		"3 ff05::5 invalid IP", "3 ff3e::8000:1 2001:db8::9",
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}
