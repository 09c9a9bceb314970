package mcast_test

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
)

// declaredTests holds the names of the repository's tests and fuzz targets.
func declaredTests(t *testing.T, root fs.FS) map[string]bool {
	names, declaration := map[string]bool{}, regexp.MustCompile(`(?m)^func ((?:Test|Fuzz)\w+)\(`)
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && strings.HasPrefix(entry.Name(), "."):
			return fs.SkipDir
		case !strings.HasSuffix(name, "_test.go"):
			return nil
		}
		source, err := fs.ReadFile(root, name)
		for _, match := range declaration.FindAllSubmatch(source, -1) {
			names[string(match[1])] = true
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return names
}

func TestEveryTestAndLabThatTheManualNamesExists(t *testing.T) {
	root := os.DirFS("..")
	declared := declaredTests(t, root)
	pages, _ := fs.Glob(root, "docs/*/*.md")
	for _, kind := range []struct {
		what    string
		mention *regexp.Regexp
		exists  func(string) bool
	}{
		{"test", regexp.MustCompile(`\b((?:Test|Fuzz)[A-Z0-9]\w*)`), func(name string) bool { return declared[name] }},
		{"lab", regexp.MustCompile("\\b[Ll]ab `([a-z0-9-]+)`"), func(name string) bool {
			_, err := fs.Stat(root, path.Join("labs", name, "README.md"))
			return err == nil
		}},
	} {
		mentions := 0
		for _, page := range pages {
			text, err := fs.ReadFile(root, page)
			if err != nil {
				t.Fatal(err)
			}
			for _, match := range kind.mention.FindAllSubmatch(text, -1) {
				if mentions++; !kind.exists(string(match[1])) {
					t.Errorf("%s names the %s %s, which does not exist", page, kind.what, match[1])
				}
			}
		}
		if mentions == 0 {
			t.Errorf("no page names a %s", kind.what)
		}
	}
}
