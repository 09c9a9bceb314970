package report

import (
	"encoding/json"
	"encoding/xml"
	"errors"
	"reflect"
	"strings"
	"testing"
)

func TestTextFromFilesAndLogsCannotDriveTheTerminal(t *testing.T) {
	const hostile = "a\x1b[2J\rb\u202e"
	step := Step{
		Name: hostile, Error: hostile, During: []Step{{Name: hostile}}, Deliveries: []Delivery{{Problem: hostile}},
		Allow: &Allowance{Reason: hostile}, Expect: []Finding{{Found: []string{hostile}}},
	}
	var out strings.Builder
	WriteHeading(&out, "lab", hostile)
	WriteStep(&out, 1, step)
	WriteOutcome(&out, Report{Dataplane: hostile, Routers: []Router{{Log: []string{hostile}}}, Steps: []Step{step}, Notes: []string{hostile}})
	if text := out.String(); strings.ContainsAny(text, "\x1b\r\u202e") || strings.Count(text, `a\x1b[2J\rb\u202e`) != 10 {
		t.Errorf("got %q", text)
	}
}

func TestAMatrixAndJUnitEscapeTextToo(t *testing.T) {
	const hostile = "a\x1b[2J\r\u202e\xff\x00]]><b>&"
	r := Report{Lab: "lab", Steps: []Step{{Name: hostile, Error: hostile, Trace: []Passage{{How: UMP, From: hostile}}}}, Notes: []string{hostile}}
	m := Matrix{Suite: hostile, Rows: []Row{{Problem: hostile}, {}}, Labs: []Report{r}}
	m.Rows[1].Judge(r, 1)
	var text strings.Builder
	WriteMatrix(&text, m)
	for _, j := range []JUnit{r.JUnit(), m.JUnit(), JUnitError(hostile, errors.New(hostile))} {
		var document strings.Builder
		var read struct {
			Suite JUnit `xml:"testsuite"`
		}
		if err := errors.Join(j.Write(&document), xml.Unmarshal([]byte(document.String()), &read)); err != nil || !reflect.DeepEqual(read.Suite, j) {
			t.Errorf("%v: %s", err, &document)
		}
		text.WriteString(document.String())
	}
	if strings.ContainsAny(text.String(), "\x1b\r\u202e\x00") {
		t.Errorf("got %q", text.String())
	}
}

func TestARowWhoseStepsDidNotAllRunHasNotPassed(t *testing.T) {
	r := Report{Steps: []Step{{Part: "a", Passed: true}, {Part: "b"}}}
	row := Row{Mode: "a"}
	if row.Judge(r, 2); row.Passed || row.Problem == "" {
		t.Errorf("got %+v", row)
	}
}

func TestRoutersOnDifferentPlanesAreMixed(t *testing.T) {
	ebpf, userspace := Router{Dataplane: "ebpf"}, Router{Dataplane: "userspace"}
	for want, routers := range map[string][]Router{"ebpf": {ebpf, ebpf}, "mixed": {ebpf, userspace, ebpf}, "none": nil} {
		if got := Dataplane(routers); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestJSONEscapesWhatATerminalWouldActOn(t *testing.T) {
	const hostile = "é\u009b2J\u202e\x7f\U000e0001"
	var out strings.Builder
	if err := WriteJSON(&out, Report{Notes: []string{hostile}}); err != nil {
		t.Fatal(err)
	}
	if want := `"é\u009b2J\u202e\u007f\udb40\udc01"`; !strings.Contains(out.String(), want) {
		t.Errorf("got %q, want it to hold %s", &out, want)
	}
	var again Report
	if err := json.Unmarshal([]byte(out.String()), &again); err != nil || again.Notes[0] != hostile {
		t.Errorf("it reads back as %q, %v", again.Notes, err)
	}
}
