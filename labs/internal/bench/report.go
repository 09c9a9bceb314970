package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
)

type report struct {
	Machine machine  `json:"machine"`
	Tiny    bool     `json:"tiny"`
	Figures []figure `json:"figures"`
}

func (r report) writeText(w io.Writer) error {
	var text strings.Builder
	fmt.Fprintf(&text, "%d cores of %s. Each line has the median, then its 95%% interval if there are six samples, and the least and the greatest.\n", r.Machine.Cores, r.Machine.Processor)
	if r.Tiny {
		text.WriteString("The sizes are tiny, so the figures mean nothing.\n")
	}
	line := func(s series) {
		fmt.Fprintf(&text, "    %-22s %10s   ", s.Name, digits(s.Median))
		if s.Interval != nil {
			fmt.Fprintf(&text, "(%s to %s)   ", digits(s.Interval[0]), digits(s.Interval[1]))
		}
		fmt.Fprintf(&text, "%s to %s", digits(s.Min), digits(s.Max))
		if len(s.Samples) >= 100 {
			fmt.Fprintf(&text, ", p99 %s", digits(s.P99))
		}
		text.WriteString("\n")
	}
	for i, f := range r.Figures {
		if i == 0 || f.Measure != r.Figures[i-1].Measure {
			fmt.Fprintf(&text, "\n%s (%s)\n", f.Measure, f.setting())
		}
		fmt.Fprintf(&text, "  %s [%s; n = %d]\n", f.Title, f.Unit, len(f.Subjects[0].Samples))
		for _, s := range f.Subjects {
			line(s)
		}
		if f.Ratio != nil {
			line(*f.Ratio)
		}
		if t := f.Target; t != nil && !r.Tiny {
			fmt.Fprintf(&text, "    target: %s %s %g: %s\n", t.Of, t.Relation, t.Bound, map[bool]string{true: "met", false: "MISSED"}[t.Met])
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// setting tells where a figure was measured, and beside what.
func (f figure) setting() string {
	text := f.Kernel + ", Linux " + f.Release
	if f.Accelerator == "tcg" {
		text += ", emulated"
	}
	if f.FRR != "" {
		text += ", FRR " + f.FRR
	}
	return text
}

// digits keeps three significant ones, and all that are before the point.
func digits(n float64) string {
	if n >= 100 || n == math.Trunc(n) {
		return grouped(int(math.Round(n)))
	}
	return strconv.FormatFloat(n, 'f', 2-int(math.Floor(math.Log10(math.Abs(n)))), 64)
}

func grouped(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", grouped(n/1000), n%1000)
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return grouped(n) + " " + noun
}

// A figure is one quantity, for Phloem and perhaps for a peer.
type figure struct {
	Measure string `json:"measure"`
	Title   string `json:"title"`
	Unit    string `json:"unit"`
	Kernel  string `json:"kernel"`
	Release string `json:"kernel_release"`
	// Accelerator is QEMU's, in a guest: "kvm", or "tcg" where it emulates the CPU.
	Accelerator string `json:"accelerator,omitempty"`
	// FRR is the version of FRR, where that is the peer.
	FRR string `json:"frr_version,omitempty"`
	// Subjects starts with the one that the target is about.
	Subjects []series `json:"subjects"`
	// Ratio is the first subject's sample over the second's, round by round. It is
	// absent where one of those is zero.
	Ratio  *series `json:"ratio,omitempty"`
	Target *target `json:"target,omitempty"`
}

type series struct {
	Name    string    `json:"name"`
	Median  float64   `json:"median"`
	Min     float64   `json:"min"`
	Max     float64   `json:"max"`
	P99     float64   `json:"p99"`
	Samples []float64 `json:"samples"`
	// Interval holds the true median with 95% confidence. It is absent with fewer than six samples.
	Interval *[2]float64 `json:"interval,omitempty"`
}

// A target bounds the median ratio, or a statistic of the first subject.
type target struct {
	Of       string  `json:"of"`
	Relation string  `json:"relation"`
	Bound    float64 `json:"bound"`
	Met      bool    `json:"met"`
}

const ofRatio, ofMedian, ofMin, ofMax, ofP99 = "ratio", "median", "min", "max", "p99"

func atLeast(of string, bound float64) *target { return &target{Of: of, Relation: ">=", Bound: bound} }
func atMost(of string, bound float64) *target  { return &target{Of: of, Relation: "<=", Bound: bound} }
func under(of string, bound float64) *target   { return &target{Of: of, Relation: "<", Bound: bound} }

func newSeries(name string, samples []float64) series {
	sorted, n := slices.Sorted(slices.Values(samples)), len(samples)
	return series{
		Name: name, Samples: samples, Min: sorted[0], Max: sorted[n-1],
		Median: (sorted[(n-1)/2] + sorted[n/2]) / 2, P99: sorted[(n*99+99)/100-1], Interval: medianInterval(sorted),
	}
}

// medianInterval assumes no distribution: how many samples lie below the median is binomial.
func medianInterval(sorted []float64) (interval *[2]float64) {
	n := len(sorted)
	logChance, below := -float64(n)*math.Ln2, 0.0
	for k := range n / 2 {
		if below += math.Exp(logChance); below > 0.025 {
			break
		}
		interval = &[2]float64{sorted[k], sorted[n-1-k]}
		logChance += math.Log(float64(n-k) / float64(k+1))
	}
	return interval
}

func summarize(t table, at int, goal *target) (f figure) {
	for _, c := range t {
		f.Subjects = append(f.Subjects, newSeries(c.name, c.samples[at]))
	}
	ours, ratio := f.Subjects[0], math.NaN()
	if len(t) > 1 && f.Subjects[1].Min > 0 {
		ratios := slices.Clone(ours.Samples)
		for round, peer := range f.Subjects[1].Samples {
			ratios[round] /= peer
		}
		f.Ratio = new(newSeries(ofRatio, ratios))
		ratio = f.Ratio.Median
	}
	if goal != nil {
		f.Target = new(*goal)
		value := map[string]float64{ofRatio: ratio, ofMedian: ours.Median, ofMin: ours.Min, ofMax: ours.Max, ofP99: ours.P99}[goal.Of]
		f.Target.Met = map[string]bool{">=": value >= goal.Bound, "<=": value <= goal.Bound, "<": value < goal.Bound}[goal.Relation]
	}
	return f
}
