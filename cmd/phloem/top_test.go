package main

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
)

func TestARateHasThreeDigits(t *testing.T) {
	for rate, want := range map[float64]string{0: "0", 0.25: "0.25", 20: "20", 99.96: "100", 999.4: "999", 999.6: "1.00k", 12_340: "12.3k", 800_000: "800k", 9.5e9: "9.50G"} {
		if got := perSecond(rate); got != want {
			t.Errorf("%v is %q, want %q", rate, got, want)
		}
	}
}

func crowdedSample(group, source string) status.Top {
	rate := status.Rate{Packets: 1.23e6, Bits: 9.87e9}
	sample := status.Top{Dataplane: "userspace", In: rate, Out: rate, ActiveGroups: 100_000}
	for i := range 40 {
		sample.Groups = append(sample.Groups, status.GroupRate{Group: netip.MustParsePrefix(group), Source: netip.MustParseAddr(source), Sources: 200, Rate: rate})
		sample.Links = append(sample.Links, status.LinkRate{Interface: []string{"東京一", "e\u0301th0", "bad\x1b[2J"}[i%3], In: rate})
	}
	sample.Drops = []status.DropRate{{Protocol: "pim6", Reason: "shared-tree-in-dense-range", Rate: 1, Packets: 1 << 40}}
	return sample
}

func TestTopFillsATerminalAndNoMore(t *testing.T) {
	const long = ":1111:2222:3333:4444:5555:6666:7777"
	for _, sample := range []status.Top{crowdedSample("239.1.1.1/32", "10.0.0.1"), crowdedSample("ff3e"+long+"/128", "2001"+long)} {
		for _, size := range [][2]int{{80, 24}, {56, 14}, {132, 50}} {
			lines := topLines(sample, "fifteen-letters", size[0], size[1])
			text := strings.Join(lines, "\n")
			if len(lines) != size[1] || slices.ContainsFunc(lines, func(l string) bool { return terminal.WidthOf(l) > size[0] || !terminal.IsPrintable(l) }) {
				t.Errorf("in %v:\n%s", size, text)
			}
			group := sample.Groups[0].Group.Addr().String()
			for _, want := range []string{group + " ", "9.87G", "東京一", "shared-tree-in-dense-range", fmt.Sprintf("... and %d more", 100_000-strings.Count(text, group))} {
				if !strings.Contains(text, want) {
					t.Errorf("%q is missing in %v:\n%s", want, size, text)
				}
			}
		}
		for size := range 14 { // where the screen cuts what does not fit
			if lines := topLines(sample, "", size, size); len(lines) > max(size, 8) {
				t.Errorf("%d lines for %d", len(lines), size)
			}
		}
	}
}

func TestTopAlignsItsFigures(t *testing.T) {
	sample := crowdedSample("239.1.1.1/32", "10.0.0.1")
	sample.Groups, sample.Links, sample.Drops = sample.Groups[:1], sample.Links[:2], nil
	want := []string{
		"",
		"GROUP      SOURCE           PPS    BPS",
		"239.1.1.1  10.0.0.1 +199  1.23M  9.87G",
		"... and 99999 more",
		"",
		"INTERFACE  IN-PPS  IN-BPS  OUT-PPS  OUT-BPS",
		"東京一      1.23M   9.87G        0        0",
		"e\u0301th0        1.23M   9.87G        0        0",
		"",
		"Nothing has been dropped.",
	}
	if got := topLines(sample, "", 80, math.MaxInt)[1:]; !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
}
