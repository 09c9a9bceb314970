package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
)

type report struct {
	Machine machine  `json:"machine"`
	Tiny    bool     `json:"tiny"`
	Figures []figure `json:"figures"`
}

func (r report) writeJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(r)
}

func (r report) writeText(w io.Writer) error {
	var text strings.Builder
	fmt.Fprintf(&text, "%d cores of %s. Each line has the median, and then the least and the greatest sample.\n", r.Machine.Cores, r.Machine.Processor)
	if r.Tiny {
		text.WriteString("The sizes are tiny, so the figures mean nothing.\n")
	}
	line := func(s series) {
		fmt.Fprintf(&text, "    %-22s %10s   %s to %s", s.Name, digits(s.Median), digits(s.Min), digits(s.Max))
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
