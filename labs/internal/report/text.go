package report

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/words"
)

// Text stays within pageWidth columns where it can. What a step found starts
// at the margin, under the step's name.
const (
	pageWidth = terminal.Width
	margin    = "                 "
)

// WriteHeading introduces a lab or a suite, by a title such as "Lab bidir".
func WriteHeading(w io.Writer, title, summary string) {
	if summary != "" {
		title += ": " + summary
	}
	fmt.Fprintf(w, "%s\n\n", strings.Join(terminal.Wrap(title, pageWidth), "\n"))
}

// WriteLine reports work that has ended. Only a step has a number.
func WriteLine(w io.Writer, number string, passed bool, took status.Seconds, text string) {
	outcome := "ok"
	if !passed {
		outcome = "FAIL"
	}
	fmt.Fprintf(w, "%3s  %-4s %5.1fs %s\n", number, outcome, took, terminal.Escape(text))
}

// WriteStep reports a step that has ended. Steps count from 1.
func WriteStep(w io.Writer, number int, step Step) {
	WriteLine(w, fmt.Sprint(number), step.Passed, step.Seconds, step.title())
	writeDetails(w, margin+"  ", step)
}

func (s Step) title() string {
	if s.Part == "" {
		return s.Name
	}
	return s.Part + ": " + s.Name
}

func writeDetails(w io.Writer, indent string, step Step) {
	say := func(text string) { fmt.Fprintln(w, indent+terminal.Escape(text)) }
	if step.Tree != nil {
		for _, line := range terminal.Wrap(step.Tree.sentence(), pageWidth-len(indent)) {
			say(line)
		}
	}
	for _, inner := range step.During {
		say(fmt.Sprintf("mid-stream: %s (%.1fs)", inner.Name, inner.Seconds))
		writeDetails(w, indent+"  ", inner)
	}
	if step.Error != "" {
		say(step.Error)
	}
	for _, d := range step.Deliveries {
		if !d.Passed {
			say(d.Problem)
		}
	}
	if step.Trace != nil {
		say("travelled as " + path(step.Trace))
	}
	if step.Allow != nil && len(step.Deliveries) > 0 {
		say(describeWorst(step))
		for _, line := range terminal.Wrap("reason for the limit: "+step.Allow.Reason, pageWidth-len(indent)) {
			say(line)
		}
	}
	if slices.ContainsFunc(step.Wait, func(f Finding) bool { return !f.Passed }) {
		say("gave up waiting, and found this:")
	}
	for i, f := range slices.Concat(step.Wait, step.Expect) {
		// The state that was awaited goes without saying; what was heard does not.
		if awaited := i < len(step.Wait); !f.Passed || !awaited || f.Kind == "messages" || f.Kind == "data" {
			for _, line := range f.Found {
				say(line)
			}
		}
	}
}

func describeWorst(step Step) string {
	var lost, duplicates int
	var which string
	for _, d := range step.Deliveries {
		if d.Lost > lost {
			which = ": " + d.Missing
		}
		lost, duplicates = max(lost, d.Lost), max(duplicates, d.Duplicates)
	}
	return fmt.Sprintf("worst pair of hosts: %d lost (limit %d)%s, %d duplicated (limit %d)",
		lost, step.Allow.Lost, which, duplicates, step.Allow.Duplicates)
}

// WriteOutcome ends the text with who received what, or with the comparison, and the verdict.
func WriteOutcome(w io.Writer, r Report) {
	if len(r.Comparison) > 0 {
		writeComparison(w, r.Comparison)
	} else {
		writeDeliveries(w, r.Steps)
	}
	writeLogs(w, r.Routers)
	if r.Diagnosis != nil {
		fmt.Fprintln(w)
		WriteTrace(w, *r.Diagnosis)
	}
	WriteNotes(w, r.Notes)
	fmt.Fprintf(w, "\n%s\n", verdict(r))
}

func writeLogs(w io.Writer, routers []Router) {
	for _, router := range routers {
		if len(router.Log) > 0 {
			fmt.Fprintln(w, Excerpt(router.Name, router.Log))
		}
	}
}

// WriteNotes writes remarks, each as a paragraph.
func WriteNotes(w io.Writer, notes []string) {
	for _, note := range notes {
		fmt.Fprintf(w, "\n%s\n", strings.Join(terminal.Wrap(note, pageWidth), "\n"))
	}
}

// writeDeliveries gives each step's sender a row, and each receiver a column.
func writeDeliveries(w io.Writer, steps []Step) {
	receivers := map[string]bool{}
	for _, step := range steps {
		for _, d := range step.Deliveries {
			receivers[d.To] = true
		}
	}
	if len(receivers) == 0 {
		return
	}
	columns := slices.Sorted(maps.Keys(receivers))
	fmt.Fprint(w, "\nWho received what from whom\n\n")
	table := terminal.NewColumns(w)
	fmt.Fprintf(table, "STEP\tGROUP\tFROM\tSENT\tTO %s\n", strings.Join(columns, "\tTO "))
	for i, step := range steps {
		for rest := step.Deliveries; len(rest) > 0; {
			first, cells := rest[0], slices.Repeat([]string{"-"}, len(columns))
			for ; len(rest) > 0 && rest[0].From == first.From && rest[0].Group == first.Group && rest[0].Ping == first.Ping; rest = rest[1:] {
				cells[slices.Index(columns, rest[0].To)] = cell(rest[0])
			}
			if first.Sources > 1 {
				first.From += fmt.Sprintf(" (%d sources)", first.Sources)
			}
			what := first.Group.String()
			if first.Ping {
				what = words.Family(first.Group) + " ping"
			}
			fmt.Fprintf(table, "%d\t%s\t%s\t%d\t%s\n", i+1, what, first.From, first.Sent, strings.Join(cells, "\t"))
		}
	}
	_ = table.Flush() // like the lines around it, the table is not worth an error
}

func cell(d Delivery) string {
	var remarks []string
	if d.Lost > 0 {
		remarks = append(remarks, fmt.Sprintf("%d lost", d.Lost))
	}
	if d.Duplicates > 0 {
		remarks = append(remarks, words.Count(d.Duplicates, "duplicate"))
	}
	if !d.Passed {
		remarks = append(remarks, "FAIL")
	}
	if len(remarks) == 0 {
		return fmt.Sprint(d.Received)
	}
	return fmt.Sprintf("%d (%s)", d.Received, strings.Join(remarks, ", "))
}

// software names the data plane, and the releases of the routers that are not Phloem.
func software(routers []Router, dataplane string) string {
	text := "data plane " + dataplane
	var others []string
	for _, r := range routers {
		if r.FRR != "" {
			others = append(others, "FRR "+r.FRR)
		}
		if r.Pimd != "" {
			others = append(others, "pimd "+r.Pimd)
		}
	}
	for _, other := range slices.Compact(slices.Sorted(slices.Values(others))) {
		text += ", " + other
	}
	if opaque := slices.DeleteFunc(slices.Clone(routers), func(r Router) bool { return !r.Opaque }); len(opaque) > 0 {
		text += ", " + words.Count(len(opaque), "opaque router")
	}
	return terminal.Escape(text)
}

func verdict(r Report) string {
	facts := fmt.Sprintf("%s (%s, %.1fs)", r.Lab, software(r.Routers, r.Dataplane), r.Seconds)
	switch {
	case r.Interrupted:
		return fmt.Sprintf("INTERRUPTED %s after %s", facts, words.Count(len(r.Steps), "step"))
	case !r.Passed:
		first := slices.IndexFunc(r.Steps, func(s Step) bool { return !s.Passed })
		return fmt.Sprintf("FAIL %s at step %d, %s", facts, first+1, r.Steps[first].Place)
	}
	var received, lost, duplicates int
	for _, step := range r.Steps {
		for _, d := range step.Deliveries {
			received, lost, duplicates = received+d.Received, lost+d.Lost, duplicates+d.Duplicates
		}
	}
	counts := words.Count(received, "packet") + " received"
	if lost+duplicates == 0 {
		return fmt.Sprintf("PASS %s: %s, none lost, none duplicated", facts, counts)
	}
	return fmt.Sprintf("PASS %s: %s; %d lost and %d duplicated, within the stated bounds", facts, counts, lost, duplicates)
}

// List writes "a, b and c", or "none".
func List[T any](items []T) string { return cmp.Or(words.List(items), "none") }

// Excerpt lays out the end of a router's log, to follow a sentence.
func Excerpt(router string, lines []string) string {
	if len(lines) == 0 {
		return ""
	}
	text := "\nThe log of " + router + " ends:"
	for _, line := range lines {
		text += "\n  | " + terminal.Escape(strings.ReplaceAll(line, "\t", "    "))
	}
	return text
}
