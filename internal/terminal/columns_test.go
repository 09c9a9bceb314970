package terminal

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestColumnsAlignWideAndCombiningCharacters(t *testing.T) {
	var out strings.Builder
	table := NewColumns(&out)
	fmt.Fprint(table, "NAME\tUP\tMTU\n東京一\tyes\t1\ncafe\u0301\tno\t2\n🌲\t\t3\n")
	want := "NAME    UP   MTU\n" + "東京一  yes  1\n" + "cafe\u0301    no   2\n" + "🌲           3\n"
	if err := table.Flush(); err != nil || out.String() != want {
		t.Errorf("got\n%s, want\n%s%v", &out, want, err)
	}
}

func TestTextIsCutBetweenCharacters(t *testing.T) {
	if got := Split("a東京e\u0301e\u0301", 2); !slices.Equal(got, []string{"a", "東", "京", "e\u0301e\u0301"}) {
		t.Errorf("split into %q", got)
	}
	if got := Clip("a東京", 4); got != "a東" {
		t.Errorf("clipped to %q", got)
	}
	if got := Wrap("東京 東京 東京", 9); !slices.Equal(got, []string{"東京 東京", "東京"}) {
		t.Errorf("wrapped as %q", got)
	}
}
