package main

import (
	"math"
	"slices"
)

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
}

// A target bounds the median ratio, or a statistic of the first subject.
type target struct {
	Of       string  `json:"of"`
	Relation string  `json:"relation"`
	Bound    float64 `json:"bound"`
	Met      bool    `json:"met"`
}

const (
	ofRatio, ofMedian, ofMin, ofMax, ofP99 = "ratio", "median", "min", "max", "p99"

	relationAtLeast, relationAtMost, relationUnder = ">=", "<=", "<"
)

func atLeast(of string, bound float64) *target {
	return &target{Of: of, Relation: relationAtLeast, Bound: bound}
}
func atMost(of string, bound float64) *target {
	return &target{Of: of, Relation: relationAtMost, Bound: bound}
}
func under(of string, bound float64) *target {
	return &target{Of: of, Relation: relationUnder, Bound: bound}
}

func newSeries(name string, samples []float64) series {
	sorted, n := slices.Sorted(slices.Values(samples)), len(samples)
	return series{
		Name: name, Samples: samples, Min: sorted[0], Max: sorted[n-1],
		Median: (sorted[(n-1)/2] + sorted[n/2]) / 2, P99: sorted[(n*99+99)/100-1],
	}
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
		f.Target.Met = map[string]bool{
			relationAtLeast: value >= goal.Bound, relationAtMost: value <= goal.Bound, relationUnder: value < goal.Bound,
		}[goal.Relation]
	}
	return f
}
