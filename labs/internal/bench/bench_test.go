package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

// It asserts nothing about time. The counts that a measure has targets for must hold at any size.
func TestEveryMeasureWorks(t *testing.T) {
	testenv.NeedRoot(t)
	for _, kernel := range []string{host, guest} {
		t.Run(kernel, func(t *testing.T) {
			t.Parallel()
			if kernel == guest {
				testenv.NeedTool(t, "qemu-system-x86_64")
				testenv.NeedTool(t, "/usr/lib/frr/pimd")
			}
			var names []string
			for _, m := range measures() {
				if m.kernel == kernel {
					names = append(names, m.name)
				}
			}
			var progress bytes.Buffer
			bench := exec.CommandContext(t.Context(), "../../../scripts/bench", append([]string{"--tiny", "--json"}, names...)...)
			bench.Stderr = &progress
			out, err := bench.Output()
			var r report
			if err != nil || json.Unmarshal(out, &r) != nil {
				t.Fatalf("%v\n%s\n%s", err, &progress, out)
			}
			for _, f := range r.Figures {
				names = slices.DeleteFunc(names, func(name string) bool { return name == f.Measure })
				isCount := slices.Contains([]string{"packets", "neighbours", "groups", "entries"}, f.Unit)
				if f.Kernel != kernel || isCount && !f.Target.Met || f.Unit == rateUnit && f.Ratio == nil ||
					strings.HasPrefix(f.Measure, "frr-") && f.FRR == "" {
					t.Errorf("%s: %+v", f.Title, f)
				}
			}
			if len(names) > 0 {
				t.Errorf("no figure came of %v", names)
			}
		})
	}
}

func TestFiguresAreSummedUpRoundByRound(t *testing.T) {
	samples := table{{"ours", [][]float64{{10, 40, 3000, 20}}}, {"theirs", [][]float64{{10, 10, 1000, 4}}}}
	for goal, met := range map[*target]bool{
		atLeast(ofRatio, 3.5): true, atLeast(ofRatio, 3.6): false, under(ofRatio, 3.5): false,
		atMost(ofMedian, 30): true, atMost(ofMax, 2999): false, atLeast(ofMin, 10): true, under(ofP99, 3000): false,
	} {
		if f := summarize(samples, 0, goal); f.Target.Met != met {
			t.Errorf("%+v, want met to be %t", f.Target, met)
		}
	}
	if f := summarize(table{samples[0], {"none", [][]float64{{1, 0, 1, 1}}}}, 0, atMost(ofRatio, 9000)); f.Ratio != nil || f.Target.Met {
		t.Errorf("a peer's zero gives the ratio %v, and %+v", f.Ratio, f.Target)
	}

	f := summarize(samples, 0, atLeast(ofRatio, 4))
	f.Measure, f.Title, f.Unit, f.Kernel, f.Release = "m", "Title", "ms", guest, "6.1"
	f.Accelerator, f.FRR = "tcg", "10.3"
	var text strings.Builder
	if err := (report{Figures: []figure{f}}).writeText(&text); err != nil {
		t.Fatal(err)
	}
	const want = "m (guest, Linux 6.1, emulated, FRR 10.3) Title [ms; n = 4] ours 30 10 to 3,000 theirs 10 4 to 1,000 ratio 3.50 1 to 5 target: ratio >= 4: MISSED"
	if got := strings.Join(strings.Fields(text.String()), " "); !strings.HasSuffix(got, want) {
		t.Errorf("the text is\n%s", &text)
	}
}

func TestTheIntervalOfAMedianIsThatOfTheSignTest(t *testing.T) {
	for n, want := range map[int]*[2]float64{5: nil, 6: {1, 6}, 9: {2, 8}, 25: {8, 18}, 1000: {469, 532}} {
		var ranks []float64
		for rank := range n {
			ranks = append(ranks, float64(rank+1))
		}
		if got := medianInterval(ranks); !reflect.DeepEqual(got, want) {
			t.Errorf("%d samples give the ranks %v, want %v", n, got, want)
		}
	}
}

func TestSubjectsTakeTurns(t *testing.T) {
	var order string
	named := func(name string) subject {
		return subject{name, func() []float64 { order += name; return []float64{float64(len(order))} }}
	}
	got := (&session{}).interleave(3, named("a"), named("b"))
	if order != "abbaab" || !slices.Equal(got[0].samples[0], []float64{1, 4, 5}) || !slices.Equal(got[1].samples[0], []float64{2, 3, 6}) {
		t.Errorf("the order was %s, and gave %v", order, got)
	}
}

func TestArguments(t *testing.T) {
	if o, err := parse([]string{"cut", "--rounds", "2", "ump", "--json"}, io.Discard); err != nil || !o.json || o.rounds != 2 || len(o.chosen(host)) != 2 {
		t.Errorf("got %+v, %v", o, err)
	}
	for _, args := range [][]string{{"bridges"}, {"--rounds", "-1"}, {"--fast"}, {"-"}} {
		var complaint strings.Builder
		if _, err := parse(args, &complaint); err == nil || !strings.Contains(complaint.String(), "usage:") {
			t.Errorf("%q gives %v, and says %q", args, err, &complaint)
		}
	}
}
