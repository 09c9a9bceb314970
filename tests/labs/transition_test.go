package labs_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/labs"
)

// transitionLabs lists the built-in labs and suites that this file runs.
func transitionLabs(t *testing.T) []string {
	t.Helper()
	all, err := labs.List()
	if err != nil {
		t.Fatal(err)
	}
	names := []string{"upgrade", "interop", "interop-draft"}
	for _, lab := range all {
		if slices.Contains(names, lab.Name) {
			names = append(names, lab.Labs...)
		}
	}
	return names
}

// hasRows wants the matrix to have each row in both modes. A row's case comes
// first, and its UMP stands for "native" in the mode that has no option.
func (r *run) hasRows(rows ...string) *run {
	r.t.Helper()
	return r.hasRowsOf([]string{"bidir", "bidir-ump"}, rows...)
}

func (r *run) hasRowsOf(modes []string, rows ...string) *run {
	r.t.Helper()
	var got []string
	for line := range strings.Lines(r.stdout.String()) {
		if got = append(got, strings.Join(strings.Fields(line), " ")); len(line) > 101 {
			r.t.Errorf("this line is wider than 100 columns: %s", line)
		}
	}
	plain := strings.NewReplacer("UMP: dr; native: middle", "native: dr, middle", "UMP", "native")
	for _, row := range rows {
		number, rest, _ := strings.Cut(row, " ")
		for mode, rest := range map[string]string{"bidir": plain.Replace(rest), "bidir-ump": rest} {
			if want := fmt.Sprintf("%s %s %s 60/60 0 PASS", number, mode, rest); slices.Contains(modes, mode) && !slices.Contains(got, want) {
				r.t.Errorf("the matrix lacks %q", want)
			}
		}
	}
	r.t.Log(r)
	return r
}

var eightCases = []string{
	"1 FRR FRR FRR native: dr, middle",
	"2 FRR FRR Phloem native: dr, middle",
	"3 FRR Phloem FRR native: dr, middle",
	"4 FRR Phloem Phloem UMP: dr; native: middle",
	"5 Phloem Phloem Phloem UMP: dr, middle",
	"6 Phloem Phloem FRR Register: dr",
	"7 Phloem FRR Phloem native: dr; Register: dr",
	"8 Phloem FRR FRR native: dr; Register: dr",
}

func theEightCasesPass(t *testing.T) {
	prepare(t, "lab", "run", "interop", "--dataplane", "ebpf").finishes(0).says("PASS interop (data plane ebpf, " + frrVersion()).
		hasRows(eightCases...).leavesNothing()
}

// Between them these have Phloem as first hop, border, relay and RP.
func threeCasesPassInUserspace(t *testing.T) {
	some := writeLab(t, map[string]string{"suite.yml": `
roles: [rp, middle, dr]
cases: [{name: 3, lab: interop-3}, {name: 4, lab: interop-4}, {name: 7, lab: interop-7}]`})
	t.Log(prepare(t, "lab", "run", some, "--dataplane", "userspace").finishes(0).says("(data plane userspace, " + frrVersion()))
}

func anUpgradePasses(t *testing.T) {
	t.Log(prepare(t, "lab", "run", "upgrade", "--dataplane", "ebpf").finishes(0).says("PASS upgrade (data plane ebpf, " + frrVersion()))
}

func theLetterOfTheDraftPasses(t *testing.T) {
	needPimd(t)
	prepare(t, "lab", "run", "interop-draft", "--dataplane", "ebpf").finishes(0).says(", pimd 2.").hasRows(
		"2 pimd pimd Phloem Register: dr",
		"3 pimd Phloem FRR Register: dr",
		"4 pimd Phloem Phloem UMP: dr; Register: middle",
	).leavesNothing()

	r := prepare(t, "lab", "run", "interop-4-draft")
	r.Env = append(r.Env, pimdEnv+"="+filepath.Join(t.TempDir(), "pimd"))
	r.finishes(1).says(`/pimd" is not a program; set PHLOEM_PIMD to `)
	if _, err := os.Stat("/usr/sbin/pimd"); err != nil {
		r := prepare(t, "lab", "run", "interop-draft")
		r.Env = append(r.Env, pimdEnv+"=", "XDG_CACHE_HOME="+t.TempDir())
		r.finishes(1).says("pimd is not installed; ", "type: scripts/in-guest --install\n")
	}
}
