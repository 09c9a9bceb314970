package labs_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/internal/yamlfile/yamltest"
)

func TestASuiteThatWasSavedOnWindowsRuns(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	suite, labs := writeSuite(t, "")
	edit(t, labs[0], "r1.yml", "mode: bidir", "mode: Bidir")
	edit(t, labs[0], "expect.yml", "count: 5", `count: " 7"`)
	paths, _ := filepath.Glob(labs[0] + "/*")
	for _, path := range append(paths, filepath.Join(suite, "suite.yml")) {
		clean, err := os.ReadFile(path)
		if err == nil {
			err = os.WriteFile(path, []byte(yamltest.Saved(string(clean))["UTF-16LE"]), 0o644)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	prepare(t, "lab", "run", suite, "--json").finishes(0).says(`"expected": 7`, `"received": 7`)
}
