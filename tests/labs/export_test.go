package labs_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/labs"
)

func TestAnExportedLabIsWholeAndRuns(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "my labs", "first")
	prepare(t, "lab", "export", "bidir", dir).finishes(0).says("phloem lab run ")
	originals, err := filepath.Glob(builtIn + "bidir/*")
	if err != nil || len(originals) < 5 {
		t.Fatal(originals, err)
	}
	for _, original := range originals {
		want, _ := os.ReadFile(original)
		if got, err := os.ReadFile(filepath.Join(dir, filepath.Base(original))); err != nil || !bytes.Equal(got, want) {
			t.Errorf("the copy of %s differs: %v", original, err)
		}
	}
	prepare(t, "lab", "export", "ssm", dir).finishes(1).says("is not empty")
	prepare(t, "lab", "export", "ssm", filepath.Join(dir, "expect.yml")).finishes(1).says("not a directory")
	prepare(t, "lab", "export", "ssm", filepath.Join(t.TempDir(), "a; b")).finishes(0).says("/a; b'")
	prepare(t, "lab", "export", "ssm", "").finishes(1).says("cannot export")
	prepare(t, "lab", "export", "bidr", t.TempDir()).finishes(2).says(`did you mean "bidir"?`)
	prepare(t, "lab", "export", dir, t.TempDir()).finishes(2).says("not a built-in lab")
	prepare(t, "lab", "export", "bidir").finishes(2).says("usage: phloem lab export NAME DIR")
	testenv.NeedRoot(t)
	prepare(t, "lab", "run", dir).finishes(0).says("PASS bidir")
}

func TestAnExportedSuiteNamesItsOwnCopies(t *testing.T) {
	dir := t.TempDir()
	if err := labs.Export("interop", dir); err != nil {
		t.Fatal(err)
	}
	text, err := os.ReadFile(filepath.Join(dir, "suite.yml"))
	if err != nil || strings.Count(string(text), "lab: ./interop-") != 8 {
		t.Errorf("%s, %v", text, err)
	}
	if copies, _ := filepath.Glob(filepath.Join(dir, "interop-?", "*.clab.yml")); len(copies) != 8 {
		t.Errorf("the topologies are %v", copies)
	}
}

func TestAPathMeansWhatItDoesToTheKernel(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(os.MkdirAll("far/inner", 0o755), os.Symlink("far/inner", "link")); err != nil {
		t.Fatal(err)
	}
	if err := labs.Export("ssm", "link/../mine"); err != nil {
		t.Fatal(err)
	}
	for _, lab := range []string{"far/mine", "link/../mine", "link/../mine/ssm.clab.yml"} {
		if nodes, err := labs.Nodes(lab); len(nodes) == 0 {
			t.Errorf("%s has no nodes: %v", lab, err)
		}
	}
	if err := labs.Export("bidir", "absent/../far/mine"); !strings.Contains(fmt.Sprint(err), "is not empty") {
		t.Errorf("exporting over another lab gave %v", err)
	}
}
