package labs_test

import (
	"os"
	"regexp"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

func TestTheTutorialDoesWhatItSays(t *testing.T) {
	testenv.NeedRoot(t)
	t.Parallel()
	page, err := os.ReadFile("../../docs/guides/tutorial.md")
	if err != nil {
		t.Fatal(err)
	}
	files := map[string]string{}
	for _, block := range regexp.MustCompile("(?s)```yaml\n# (\\S+)\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		files[block[1]] = block[2]
	}
	dir := writeLab(t, files)
	phloem(t, "lab", "run", dir).exits(0).says("PASS mine", "40 packets received, none lost, none duplicated")
	edit(t, dir, "r3.yml", "10.255.0.2/32", "10.255.0.9/32")
	phloem(t, "lab", "run", dir).exits(1).says("r3 explains:", regexp.MustCompile(`Problem \(.*`).FindString(string(page)))
}
