// Package yamltest saves a clean file again in the ways that people do, and holds
// a format's reader to the same value for each, or to a message with the cause.
package yamltest

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// A Format is one kind of file.
type Format struct {
	// Read returns what a file means, without the lines on which it says so.
	Read func(data []byte) (any, error)
	// AnyCase lists the keys whose values may be written in any case.
	AnyCase []string
	// Optional gives, for a key, the keys that its mappings may lack. The
	// document itself is "".
	Optional map[string][]string
}

// Saved returns a text as editors, systems and web pages leave it, by name. Each
// has its words on the same lines.
func Saved(clean string) map[string]string {
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	return map[string]string{
		"byte-order mark":       "\ufeff" + clean,
		"CRLF":                  crlf,
		"CR":                    strings.ReplaceAll(clean, "\n", "\r"),
		"mixed line ends":       strings.Replace(clean, "\n", "\r\n", 2),
		"Ctrl-Z":                crlf + "\x1a",
		"UTF-16LE":              inUTF16("\ufeff"+crlf, binary.LittleEndian),
		"UTF-16BE":              inUTF16("\ufeff"+clean, binary.BigEndian),
		"UTF-16LE with no mark": inUTF16(crlf, binary.LittleEndian),
		"UTF-16BE with no mark": inUTF16(clean, binary.BigEndian),
		"no last line end":      strings.TrimRight(clean, "\n"),
		"Windows-1252 comment":  clean + "# \x93caf\xe9\x94 \x96 5\xa0\x80\x85\n# Z\xfcrich \xe0",
		"blank lines":           clean + "\n  \n\n",
		"trailing spaces":       strings.ReplaceAll(clean, "\n", " \t\n"),
		"no-break spaces":       strings.ReplaceAll(clean, " ", "\u00a0"),
	}
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

// Check tries every variant of a valid file. Name is what Read's errors call it.
func (f Format) Check(t *testing.T, name, clean string) {
	t.Helper()
	want, err := f.Read([]byte(clean))
	if err != nil {
		t.Fatal(err)
	}
	file, err := yamlfile.Parse(name, []byte(clean))
	if err != nil {
		t.Fatal(err)
	}
	variants := Saved(clean)
	variants["document markers"] = "%YAML 1.2\n---\n" + clean + "...\n"
	for how, s := range f.styles() {
		variants[how] = s.document(file.Root())
	}
	for how, text := range variants {
		if got, err := f.Read([]byte(text)); err != nil {
			t.Errorf("%s with %s: %v\n%s", name, how, err, text)
		} else if !reflect.DeepEqual(got, want) {
			t.Errorf("%s with %s has another meaning:\n%s", name, how, text)
		}
	}
	for _, r := range refusals(clean, file.Root().Entries()[0]) {
		f.Refuses(t, name, r.text, r.line, r.cause)
	}
}

// Refuses expects an error with the cause at a line, or with 0 at none.
func (f Format) Refuses(t *testing.T, name, text string, line int, cause string) {
	t.Helper()
	place := fmt.Sprintf("%s:%d:", name, line)
	if line == 0 {
		place = name + ": "
	}
	_, err := f.Read([]byte(text))
	for message := range strings.Lines(fmt.Sprint(err)) {
		if strings.HasPrefix(message, place) && strings.Contains(message, cause) {
			return
		}
	}
	t.Errorf("got %v\nwant %s ... %s", err, place, cause)
}

// LineAt returns the number of the line that holds a byte of a text.
func LineAt(text string, offset int) int { return 1 + strings.Count(text[:offset], "\n") }

type refusal struct {
	text  string
	line  int
	cause string
}

var (
	indentation = regexp.MustCompile(`(?m)^ +[^ #\n]`)
	bracket     = regexp.MustCompile(`(?m)^[^#"'\n]*?: [\[{]`)
	padding     = strings.Repeat("#", yamlfile.MaxSize)
)

// refusals spoils a file in each way. First is its first key.
func refusals(clean string, first yamlfile.Entry) []refusal {
	end := LineAt(clean, len(clean))
	bomb := "x-bomb: [&a0 [x, x]"
	for i := range 30 {
		bomb += fmt.Sprintf(", &a%d [*a%d, *a%[2]d]", i+1, i)
	}
	wide := inUTF16("\ufeff"+clean, binary.LittleEndian)
	all := []refusal{
		{clean + first.Name + ":\n", end, fmt.Sprintf("duplicate key %q; it is already on line %d", first.Name, first.Key.Line())},
		{clean + "---\n" + first.Name + ":\n", end, "a second document starts here"},
		{clean + "“" + first.Name + "”:\n", end, "has typographic quotes"},
		{clean + "x-name: \"# caf\xe9 noir\"\n", end, "neither UTF-8 nor UTF-16"},
		{clean + padding, 0, "larger than the limit of 1 MiB"},
		{clean + "x-deep: " + strings.Repeat("[{a: ", 20), end, "nested more than 32 deep"},
		{clean + "x-deep:\n" + strings.Repeat("- ", 40), end + 1, "nested more than 32 deep"},
		{clean + bomb + "]\n", end, "aliases expand the file"},
		{clean + "x-loop: &loop {<<: *loop}\n", end, "is inside the value that it refers to"},
		{clean[:len(clean)/2] + strings.Repeat("\x00", 512), LineAt(clean, len(clean)/2), "may have been cut off"},
		{wide[:len(wide)-1], end - 1, "may have been cut off"},
	}
	if at := indentation.FindStringIndex(clean); at != nil {
		all = append(all, refusal{clean[:at[0]] + "\t" + clean[at[1]-1:], LineAt(clean, at[0]), "indented with a tab"})
	}
	if at := bracket.FindStringIndex(clean); at != nil {
		all = append(all, refusal{clean[:at[1]], LineAt(clean, at[0]), "is never closed"})
	}
	return all
}
