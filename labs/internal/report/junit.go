package report

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"io"
	"strings"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
)

// A JUnit is an outcome in the XML that CI systems read: one test suite.
type JUnit struct {
	Name     string      `xml:"name,attr"`
	Tests    int         `xml:"tests,attr"`
	Failures int         `xml:"failures,attr"`
	Errors   int         `xml:"errors,attr"`
	Time     string      `xml:"time,attr"`
	Cases    []junitCase `xml:"testcase"`
	Output   string      `xml:"system-out,omitempty"`
}

type junitCase struct {
	Name    string      `xml:"name,attr"`
	Class   string      `xml:"classname,attr"`
	Time    string      `xml:"time,attr"`
	Failure *junitFault `xml:"failure"`
	Error   *junitFault `xml:"error"`
	Output  string      `xml:"system-out,omitempty"`
}

type junitFault struct {
	Message string `xml:"message,attr"`
	Text    string `xml:",chardata"`
}

// fault escapes for terminals as well, since CI systems print it on theirs.
func fault(text string) *junitFault {
	text = terminal.EscapeLines(text)
	first, _, _ := strings.Cut(text, "\n")
	return &junitFault{first, text}
}

func newJUnit(name string, took status.Seconds) JUnit {
	return JUnit{Name: terminal.Escape(name), Time: fmt.Sprintf("%.3f", took)}
}

func (j *JUnit) add(name string, took status.Seconds, c junitCase) {
	c.Name, c.Class, c.Time = terminal.Escape(name), j.Name, fmt.Sprintf("%.3f", took)
	j.Cases, j.Tests = append(j.Cases, c), j.Tests+1
	if c.Failure != nil {
		j.Failures++
	}
	if c.Error != nil {
		j.Errors++
	}
}

// JUnit makes a test of each step that ran.
func (r Report) JUnit() JUnit {
	j := newJUnit(r.Lab, r.Seconds)
	for i, step := range r.Steps {
		var details strings.Builder
		writeDetails(&details, "", step)
		c := junitCase{Output: details.String()}
		if !step.Passed {
			c.Failure = fault(failure(i+1, step))
		}
		j.add(fmt.Sprintf("%d %s", i+1, step.title()), step.Seconds, c)
	}
	if r.Interrupted {
		j.add("run", 0, junitCase{Error: fault("interrupted")})
	}
	var text strings.Builder
	WriteOutcome(&text, r)
	j.Output = text.String()
	return j
}

// JUnit makes a test of each row.
func (m Matrix) JUnit() JUnit {
	j := newJUnit(m.Suite, m.Seconds)
	for _, row := range m.Rows {
		var c junitCase
		if !row.Passed {
			c.Failure = fault(row.Problem)
		}
		j.add(strings.TrimSpace("case "+row.Case+" "+row.Mode), row.Seconds, c)
	}
	var text strings.Builder
	WriteMatrix(&text, m)
	j.Output = text.String()
	return j
}

// JUnitError is the outcome of a lab that could not be checked.
func JUnitError(lab string, err error) JUnit {
	j := newJUnit(cmp.Or(lab, "lab"), 0)
	j.add("run", 0, junitCase{Error: fault(err.Error())})
	return j
}

// Write writes the whole document.
func (j JUnit) Write(w io.Writer) error {
	text, err := xml.MarshalIndent(struct {
		XMLName xml.Name `xml:"testsuites"`
		Suite   JUnit    `xml:"testsuite"`
	}{Suite: j}, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(w, "%s%s\n", xml.Header, text)
	}
	return err
}
