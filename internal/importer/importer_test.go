package importer

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"github.com/phloem-router/phloem/router"
)

var update = flag.Bool("update", false, "write the expected results in testdata again")

var checked = Options{Check: router.Check}

// formatOf returns the format whose name a text starts with.
func formatOf(name string) Format {
	all := Formats()
	return all[slices.IndexFunc(all, func(f Format) bool { return strings.HasPrefix(name, f.Name) })]
}

func samples(t testing.TB) map[string]string {
	t.Helper()
	paths, _ := filepath.Glob("testdata/*.conf")
	all := map[string]string{}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		all[filepath.Base(path)] = string(text)
	}
	if len(all) < len(Formats()) {
		t.Fatalf("the samples are %v", paths)
	}
	return all
}

func mustImport(t *testing.T, name, text string) Result {
	t.Helper()
	r, err := formatOf(name).Import(name, []byte(text), checked)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func (r Result) String() string {
	text := string(r.Config) + "---\n"
	for _, n := range r.Notes {
		text += n.Describe("") + "\n"
	}
	return text
}

func TestEachSampleGivesItsConfigurationAndNotes(t *testing.T) {
	for name, text := range samples(t) {
		t.Run(name, func(t *testing.T) {
			got, path := mustImport(t, name, text).String(), "testdata/"+strings.TrimSuffix(name, "conf")+"want"
			if *update {
				if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
					t.Fatal(err)
				}
			}
			want, err := os.ReadFile(path)
			if diff := cmp.Diff(string(want), got); err != nil || diff != "" {
				t.Errorf("%v (-want +got):\n%s", err, diff)
			}
		})
	}
}

func eachLine(change func(string) string) func(string) string {
	return func(text string) (changed string) {
		for l := range strings.Lines(text) {
			changed += change(strings.TrimSuffix(l, "\n")) + "\n"
		}
		return changed
	}
}

func TestHowAFileWasSavedChangesNothing(t *testing.T) {
	for way, save := range map[string]func(string) string{
		"CRLF":             eachLine(func(l string) string { return l + "\r" }),
		"BOM":              func(text string) string { return "\ufeff" + text },
		"tabs":             func(text string) string { return strings.ReplaceAll(text, " ", "\t") },
		"no-break spaces":  func(text string) string { return strings.ReplaceAll(text, " ", "\u00a0") },
		"indented":         eachLine(func(l string) string { return "    " + l }),
		"coloured":         eachLine(func(l string) string { return "\x1b[0m" + l + "\x1b[K" }),
		"paged":            eachLine(func(l string) string { return " --More-- \b\b\b\b\b\b\b\b\b        \b\b\b\b\b\b\b\b\b" + l }),
		"no last line end": strings.TrimSpace,
		"UTF-16": func(text string) string {
			data := []byte{0xff, 0xfe}
			for _, unit := range utf16.Encode([]rune(text)) {
				data = append(data, byte(unit), byte(unit>>8))
			}
			return string(data)
		},
	} {
		for name, text := range samples(t) {
			if diff := cmp.Diff(mustImport(t, name, text), mustImport(t, name, save(text))); diff != "" {
				t.Errorf("%s, %s (-plain +saved):\n%s", name, way, diff)
			}
		}
	}
}

func TestAFileNeedsNoIndentation(t *testing.T) {
	for name, text := range samples(t) {
		if name == "cisco-nxos.conf" {
			continue // only indentation says there that a route is outside the VRF above it
		}
		if diff := cmp.Diff(string(mustImport(t, name, text).Config), string(mustImport(t, name, eachLine(strings.TrimSpace)(text)).Config)); diff != "" {
			t.Errorf("%s (-indented +not):\n%s", name, diff)
		}
	}
}

func TestASessionAroundAFileIsNamedAndNotRead(t *testing.T) {
	const before = "Welcome. Use\ninterface eth7\nip pim\nfor tests.\nadmin@r1:~$ sudo vtysh\nr1# show running-config\nBuilding configuration...\nCurrent configuration:\n"
	const after = "r1# show history\ninterface eth8\nip pim\nr1# exit\n"
	for _, name := range []string{"frr10.conf", "cisco-ios.conf"} {
		text := samples(t)[name]
		plain, captured := mustImport(t, name, text), mustImport(t, name, before+text+after)
		if diff := cmp.Diff(string(plain.Config), string(captured.Config)); diff != "" {
			t.Errorf("%s (-plain +captured):\n%s", name, diff)
		}
		if more, want := len(captured.Notes)-len(plain.Notes), strings.Count(before+after, "\n"); more != want {
			t.Errorf("%s has %d more notes, want %d:\n%s", name, more, want, captured)
		}
	}
}

func TestWhatIsNoSuchFileIsRefused(t *testing.T) {
	all := samples(t)
	for _, f := range Formats() {
		cases := map[string]string{
			"":                              "the file has no settings",
			"# nothing\n":                   "the file has no settings",
			"Dear reader,\nnothing here.\n": "this is not a configuration of " + f.Product,
			"interfaces: [eth1]\n":          "this is not a configuration of " + f.Product,
			"\x7fELF\x02\x01\x01\x00\x00":   "this is not a text file",
			strings.Repeat("\n", 2<<20):     "larger than the limit",
		}
		for name, text := range all {
			if other := formatOf(name); other.Name != f.Name {
				cases[text] = fmt.Sprintf(`use "phloem import %s"`, other.Name)
			}
		}
		for text, want := range cases {
			if _, err := f.Import("file", []byte(text), checked); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s of %.40q: %v; want %q", f.Name, text, err, want)
			}
		}
	}
}
