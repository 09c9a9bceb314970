package labs_test

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

// twoParts has a part that fails if its stream is to reach h3, and one after it.
const twoParts = joined + `
  - {part: one, send: {from: h1, group: 239.1.1.1, count: 5, to: [%s]}, trace: r1:eth2}
  - {part: one, name: second of one, expect: {entries: {count: 2}}}
  - {part: two, send: {from: h1, group: 239.1.1.1, count: 3}, trace: [r1:eth2, r1:eth3]}`

// writeSuite makes a suite of copies of the small lab, with these steps.
func writeSuite(t *testing.T, steps ...string) (suite string, labs []string) {
	t.Helper()
	text := "roles: r1\ncases:\n"
	for i, one := range steps {
		lab := copyLab(t, "testdata/small", one)
		edit(t, lab, "small.clab.yml", "name: small", fmt.Sprint("name: small", i+1))
		text += fmt.Sprintf("  - {name: %d, lab: ../%s}\n", i+1, filepath.Base(lab))
		labs = append(labs, lab)
	}
	return writeLab(t, map[string]string{"suite.yml": text}), labs
}

// verdicts reads a JUnit file, and gives each test's name and outcome.
func verdicts(t *testing.T, path string) (all []string) {
	t.Helper()
	suite := readJUnit(t, path)
	faults := suite.Failures + suite.Errors
	for _, c := range suite.Cases {
		if c.Failure != nil || c.Error != nil {
			c.Name, faults = c.Name+" FAIL", faults-1
		}
		all = append(all, c.Name)
	}
	if faults != 0 || suite.Tests != len(all) {
		t.Errorf("the totals are wrong: %+v", suite)
	}
	return all
}

func TestAFailingCaseShowsInTextJSONAndJUnitAndTheRestGoOn(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	good, bad := fmt.Sprintf(twoParts, "h2"), fmt.Sprintf(twoParts, "h2, h3")
	suite, labs := writeSuite(t, bad, good, good, good, "")
	edit(t, labs[1], "small.clab.yml", "10.2.0.10/24 dev eth1", "10.2.0.10/24 dev eth1, ip route add default via 10.9.9.9")
	junit := filepath.Join(t.TempDir(), "out.xml")
	phloem(t, "lab", "run", suite, "--junit", junit).exits(1).says(
		"h3 received 0 of 5 packets from h1: it has not joined 239.1.1.1\n",
		`"ip route add default via 10.9.9.9" failed`, `
CASE  MODE  R1      TRAVELLED AS, FROM  RECEIVED  DUPS  VERDICT
1     one   Phloem  native: r1          5/10      0     FAIL
1     two   Phloem  native: r1          3/3       0     PASS
2     one   Phloem  -                   -         -     FAIL
2     two   Phloem  -                   -         -     FAIL
3     one   Phloem  native: r1          5/5       0     PASS
`, "5     -     Phloem  -                   -         -     PASS\n", ": 3 of 9 rows failed\n").leavesNothing()
	want := []string{
		"case 1 one FAIL", "case 1 two", "case 2 one FAIL", "case 2 two FAIL",
		"case 3 one", "case 3 two", "case 4 one", "case 4 two", "case 5",
	}
	if got := verdicts(t, junit); !slices.Equal(got, want) {
		t.Errorf("JUnit has %q, want %q", got, want)
	}

	var m suiteReport
	r := phloem(t, "lab", "run", suite, "--json").exits(1)
	if err := json.Unmarshal([]byte(r.stdout.String()), &m); err != nil || m.Passed || len(m.Rows) != len(want) || len(m.Labs) != 4 {
		t.Fatalf("%v: %s", err, r)
	}
	for i, row := range m.Rows {
		if failed := strings.HasSuffix(want[i], "FAIL"); row.Passed == failed || (row.Problem != "") != failed {
			t.Errorf("for %s the JSON has %+v", want[i], row)
		}
	}
	if want := []passage{{Link: "r1:eth2", How: "native", From: "r1", Packets: 3}}; !slices.Equal(m.Rows[1].Trace, want) {
		t.Errorf("the trace is %+v, want %+v", m.Rows[1].Trace, want)
	}
}

func TestAnInterruptedSuiteHasNotPassed(t *testing.T) {
	testenv.NeedRoot(t)
	suite, _ := writeSuite(t, "", "", "", "", " [{wait: {neighbors: {count: 1}}, timeout: 1m}]")
	junit := filepath.Join(t.TempDir(), "out.xml")
	r := phloem(t, "lab", "run", suite, "--junit", junit).reaches("small4")
	if err := r.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	r.exits(1).says("INTERRUPTED ", "after 4 passed rows\n").leavesNothing()
	if got := verdicts(t, junit); !slices.Contains(got, "case 5 FAIL") {
		t.Errorf("JUnit has %q", got)
	}
}

func TestMistakesInASuiteAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"cases: []":                                         "the suite needs at least one of cases",
		"cases: {name: a b, lab: ssm}":                      `suite.yml:1:15: cases.name: "a b" is not a name`,
		"cases: {name: a, lab: nope}":                       "suite.yml: case a: no lab or folder is called ",
		"cases: {name: a, lab: .}":                          "is a suite of labs",
		"roles: rp\ncases: {name: a, lab: ssm}":             "case a: lab ssm has no router rp",
		"cases: [{name: a, lab: ssm}, {name: b, lab: ssm}]": "case b: an earlier case's lab is also called ssm",
	} {
		phloem(t, "lab", "run", writeLab(t, map[string]string{"suite.yml": text})).exits(1).says(want)
	}
}

func TestJUnitTellsOfOneLabAndOfErrors(t *testing.T) {
	if !onOwnMachine(t) {
		return
	}
	lab, junit := copyLab(t, "testdata/small", fmt.Sprintf(twoParts, "h2, h3")), filepath.Join(t.TempDir(), "out.xml")
	has := func(want ...string) {
		t.Helper()
		if got := verdicts(t, junit); !slices.Equal(got, want) {
			t.Errorf("JUnit has %q, want %q", got, want)
		}
	}
	steps := []string{"1 Join 239.1.1.1 on h2", "2 one: Send to 239.1.1.1 from h1 FAIL", "3 two: Send to 239.1.1.1 from h1"}
	phloem(t, "lab", "run", lab, "--junit", junit).exits(1).says("FAIL small", "at step 2, ")
	has(steps...)
	phloem(t, "lab", "check", lab, "--junit", junit).exits(1).says("is not up")
	has("run FAIL")
	phloem(t, "lab", "up", lab).exits(0)
	defer func() { phloem(t, "lab", "down", lab).exits(0) }()
	phloem(t, "lab", "check", lab, "--junit", junit).exits(1)
	has(steps...)
	phloem(t, "lab", "run", lab, "--junit", junit+"/below").exits(1).says(`cannot write --junit "`, "not a directory\n")
}
