package main

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/phloem-router/phloem/internal/terminal"
)

func TestAFoldedTableFitsThePageAndLosesNothing(t *testing.T) {
	header := strings.Fields("GROUP SOURCE MODE UPSTREAM STATE OUT PACKETS BYTES")
	rapid.Check(t, func(t *rapid.T) {
		row := rapid.SliceOfN(rapid.StringMatching(`[a-zé東京\x{301}0-9.,]{1,200}`), len(header), len(header)).Draw(t, "row")
		folded := fold(header, [][]string{slices.Clone(row)})
		var out strings.Builder
		if err := printTable(&out, header, folded); err != nil {
			t.Fatal(err)
		}
		for line := range strings.SplitSeq(out.String(), "\n") {
			if terminal.WidthOf(line) > terminal.Width {
				t.Fatalf("too wide:\n%s", &out)
			}
		}
		for i, want := range row {
			var got string
			for _, line := range folded {
				got += strings.TrimSpace(line[i])
			}
			if got != want {
				t.Fatalf("column %d has %q, want %q", i, got, want)
			}
		}
	})
}

func TestAFoldedTableCutsNoIPv6Address(t *testing.T) {
	const long = "2001:db8:1111:2222:3333:4444:5555:6666"
	folded := fold([]string{"A", "B", "C"}, [][]string{{long, long, long + "," + long}})
	if len(folded) != 2 || !slices.Equal(folded[0], []string{long, long, long + ","}) {
		t.Errorf("got %q", folded)
	}
}
