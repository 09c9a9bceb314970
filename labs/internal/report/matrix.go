package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/words"
)

// A Matrix is the outcome of a suite.
type Matrix struct {
	Suite  string `json:"suite"`
	Passed bool   `json:"passed"`
	// Interrupted means that a signal ended the suite before its verdict.
	Interrupted bool           `json:"interrupted,omitempty"`
	Seconds     status.Seconds `json:"seconds"`
	Dataplane   string         `json:"dataplane"`
	Rows        []Row          `json:"rows"`
	// Labs holds the report of each lab that could be built.
	Labs  []Report `json:"labs"`
	Notes []string `json:"notes,omitempty"`
}

// A Row is the outcome of one part of one lab.
type Row struct {
	Case string `json:"case"`
	Lab  string `json:"lab"`
	// Mode is the name of the part, and empty for a lab without parts.
	Mode   string `json:"mode"`
	Roles  []Role `json:"roles"`
	Passed bool   `json:"passed"`
	// Trace and the counts are those of the part's last traced step that ran.
	Trace      []Passage `json:"trace"`
	Expected   int       `json:"expected"`
	Received   int       `json:"received"`
	Duplicates int       `json:"duplicates"`
	// Problem says why it did not pass, in words that may change.
	Problem string `json:"problem,omitempty"`
	// Seconds is the time of the part's own steps.
	Seconds status.Seconds `json:"seconds"`
}

// A Role is a router that all of a suite's labs have.
type Role struct {
	Router string `json:"router"`
	// Software is "Phloem", "FRR" or "pimd".
	Software string `json:"software"`
}

// Judge fills the row in from its lab's report. Planned is the number of steps
// that bear on it: those of its part, and those of no part.
func (row *Row) Judge(r Report, planned int) {
	var passed int
	for i, step := range r.Steps {
		if step.Part != row.Mode && step.Part != "" {
			continue
		}
		if step.Part == row.Mode {
			row.Seconds += step.Seconds
		}
		if step.Part == row.Mode && step.Trace != nil {
			row.Trace, row.Expected, row.Received, row.Duplicates = step.Trace, 0, 0, 0
			for _, d := range step.Deliveries {
				row.Expected, row.Received, row.Duplicates = row.Expected+d.Expected, row.Received+d.Received, row.Duplicates+d.Duplicates
			}
		}
		if step.Passed {
			passed++
		} else {
			row.Problem = failure(i+1, step)
		}
	}
	switch row.Passed = passed == planned; {
	case row.Passed || row.Problem != "":
	case r.Interrupted:
		row.Problem = "interrupted"
	default:
		row.Problem = "not finished, because another part failed"
	}
}

// Conclude gives the verdict, once every row has been judged.
func (m *Matrix) Conclude() {
	m.Passed = !slices.ContainsFunc(m.Rows, func(row Row) bool { return !row.Passed })
	m.Dataplane = Dataplane(m.routers())
}

func (m *Matrix) routers() []Router {
	var all []Router
	for _, r := range m.Labs {
		all = append(all, r.Routers...)
	}
	return all
}

// WriteMatrix ends a suite's text with what failed, the matrix and the verdict.
func WriteMatrix(w io.Writer, m Matrix) {
	var failed int
	for i, row := range m.Rows {
		if row.Passed {
			continue
		}
		// A failure outside the parts is the same in each of the lab's rows.
		repeated := i > 0 && m.Rows[i-1].Case == row.Case && m.Rows[i-1].Problem == row.Problem
		if failed++; !repeated && !m.Interrupted {
			fmt.Fprintf(w, "\nCase %s, lab %s: %s\n", row.Case, row.Lab, terminal.EscapeLines(row.Problem))
		}
	}
	for _, r := range m.Labs {
		writeLogs(w, r.Routers)
	}
	writeRows(w, m.Rows)
	WriteNotes(w, m.Notes)
	facts := fmt.Sprintf("%s (%s, %.1fs)", terminal.Escape(m.Suite), software(m.routers(), m.Dataplane), m.Seconds)
	switch {
	case m.Interrupted:
		fmt.Fprintf(w, "\nINTERRUPTED %s after %s\n", facts, words.Count(len(m.Rows)-failed, "passed row"))
	case failed > 0:
		fmt.Fprintf(w, "\nFAIL %s: %d of %s failed\n", facts, failed, words.Count(len(m.Rows), "row"))
	default:
		fmt.Fprintf(w, "\nPASS %s: %s\n", facts, words.Count(len(m.Rows), "row"))
	}
}

func writeRows(w io.Writer, rows []Row) {
	fmt.Fprintln(w)
	table := terminal.NewColumns(w)
	for i, row := range rows {
		var roles, programs string
		for _, role := range row.Roles {
			roles, programs = roles+strings.ToUpper(role.Router)+"\t", programs+role.Software+"\t"
		}
		if i == 0 {
			fmt.Fprintf(table, "CASE\tMODE\t%sTRAVELLED AS, FROM\tRECEIVED\tDUPS\tVERDICT\n", roles)
		}
		seen, verdict := "-\t-\t-", "FAIL"
		if len(row.Trace) > 0 || row.Expected > 0 {
			seen = fmt.Sprintf("%s\t%d/%d\t%d", terminal.Escape(path(row.Trace)), row.Received, row.Expected, row.Duplicates)
		}
		if row.Passed {
			verdict = "PASS"
		}
		fmt.Fprintf(table, "%s\t%s\t%s%s\t%s\n", row.Case, cmp.Or(row.Mode, "-"), programs, seen, verdict)
	}
	_ = table.Flush() // like the lines around it, the table is not worth an error
}

// path names each form of packet once, with the routers that used it.
func path(trace []Passage) string {
	var forms []string
	for _, form := range [][2]string{{UMP, "UMP"}, {Native, "native"}, {Register, "Register"}} {
		var routers []string
		for _, p := range trace {
			if p.How == form[0] && !slices.Contains(routers, p.From) {
				routers = append(routers, p.From)
			}
		}
		if len(routers) > 0 {
			forms = append(forms, form[1]+": "+strings.Join(routers, ", "))
		}
	}
	return cmp.Or(strings.Join(forms, "; "), "nothing")
}

// failure tells which step failed, and on further lines what it found.
func failure(number int, step Step) string {
	var text strings.Builder
	fmt.Fprintf(&text, "step %d failed, %s\n  %s\n", number, step.Place, terminal.Escape(step.title()))
	held := func(f Finding) bool { return f.Passed }
	step.Wait, step.Expect = slices.DeleteFunc(slices.Clone(step.Wait), held), slices.DeleteFunc(slices.Clone(step.Expect), held)
	writeDetails(&text, "    ", step)
	return strings.TrimSuffix(text.String(), "\n")
}
