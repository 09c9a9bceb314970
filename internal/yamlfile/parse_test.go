package yamlfile

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"

	"pgregory.net/rapid"

	"github.com/phloem-router/phloem/internal/terminal"
)

// flat writes everything under a node on one line.
func flat(n Node) string {
	var parts []string
	switch {
	case n.IsMapping():
		for _, e := range n.Entries() {
			parts = append(parts, e.Name+"="+flat(e.Value))
		}
		return "{" + strings.Join(parts, " ") + "}"
	case n.IsList():
		for _, item := range n.List() {
			parts = append(parts, flat(item))
		}
		return "[" + strings.Join(parts, " ") + "]"
	}
	text, _ := n.Text()
	return text
}

func flatten(text string) string {
	file, err := Parse("f.yml", []byte(text))
	if err != nil {
		return err.Error()
	}
	return flat(file.Root())
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func TestWaysOfSavingGiveTheSameDocument(t *testing.T) {
	const clean = "name: café🌳\nports:\n  - {number: 80, open: yes}\n  - {number: 81, open: yes}\n"
	const want = "{name=café🌳 ports=[{number=80 open=yes} {number=81 open=yes}]}"
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	for name, text := range map[string]string{
		"clean":                 clean,
		"byte-order mark":       "\ufeff" + clean,
		"two files joined":      "\ufeff" + strings.Replace(clean, "ports", "\ufeffports", 1),
		"CRLF":                  crlf,
		"CRLF converted twice":  strings.ReplaceAll(clean, "\n", "\r\r\n"),
		"CR":                    strings.ReplaceAll(clean, "\n", "\r"),
		"Ctrl-Z":                crlf + "\x1a",
		"no last line end":      strings.TrimSpace(clean),
		"UTF-16LE":              inUTF16("\ufeff"+crlf, binary.LittleEndian),
		"UTF-16BE":              inUTF16("\ufeff"+clean, binary.BigEndian),
		"UTF-16LE with no mark": inUTF16(clean, binary.LittleEndian),
		"UTF-16BE with no mark": inUTF16(clean, binary.BigEndian),
		"no-break spaces":       strings.ReplaceAll(clean, " ", "\u00a0"),
		"stray spaces":          strings.NewReplacer(": ", " :  ", "\n", " \t\n", ",", " ,").Replace(clean),
		"tabs between words":    strings.ReplaceAll(clean, ": ", ":\t"),
		"tab before a comment":  "\t# note\n" + clean + "\t\n",
		"quotes":                strings.NewReplacer("80", `"80"`, "81", `' 81 '`, "name", `"name"`).Replace(clean),
		"markers":               "%YAML 1.2\n---\n" + clean + "...\n",
		"doubled markers":       "---\n---\n" + clean + "---\n# end\n",
		"empty items":           "name: café🌳\nports:\n-\n- number: 80\n  open: yes\n- number: 81\n  open: yes\n-\n",
		"JSON":                  `{"name":"café🌳","ports":[{"number":80,"open":"yes"},{"number":81,"open":"yes"}]}`,
		"tags and blocks":       "name: |\n  café🌳\nports: [{number: !!str 80, open: yes}, {number: 81, open: yes}]",
		"alias":                 "name: café🌳\nports: [{number: 80, open: &y yes}, {number: 81, open: *y}]",
		"merge":                 "name: café🌳\nports:\n- &p {number: 80, open: yes}\n- number: 81\n  <<: *p\n",
	} {
		if got := flatten(text); got != want {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

func TestDocuments(t *testing.T) {
	for text, want := range map[string]string{
		"":                               "",
		"# only a comment\n":             "",
		"a:\n-\nb: 1":                    "{a=[] b=1}",
		"a:\nb: ~\nc: null":              "{a= b= c=}",
		"{a, b: , c: 1, d}":              "{a= b= c=1 d=}",
		"[010, 0x10, 1.10, no]":          "[010 0x10 1.10 no]",
		"{k: [r1:eth1, r2:2]}":           "{k=[r1:eth1 r2:2]}",
		"{k: [a:b:c,fe80::1 , 1:2]}":     "{k=[a:b:c fe80::1 1:2]}",
		"{k: [\n  a b:c d,\n  [e:f]\n]}": "{k=[a b:c d [e:f]]}",
		"{k: [a: b, 'c':d, {e:f}], g:h}": "{k=[{a=b} {c=d} {e=f}] g=h}",
		"{k: [&x a:b, *x]}":              "{k=[a:b a:b]}",
		"a:\n  b: &x\nc: *x\nd: &y":      "{a={b=} c= d=}",
		"a:\n  - &x\n  b: 1":             "{a=[{b=1}]}",
		"a:\n - &x\n - b\n - &y\nc: 1":   "{a=[b] c=1}",
		"{a: &x , b: *x, c: &y }":        "{a= b= c=}",
		"a: &x\n- b\nc: &y\n  d: *x":     "{a=[b] c={d=[b]}}",
		"a: &x\nb\nc: &y\n[*x]":          "{a=b c=[b]}",
		"null: 1\n2: 3":                  "{null=1 2=3}",
		"&k a:\n  b:\n&l c:\nd: 1":       "{a={b=} c= d=1}",
		"a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {<<: [*a, *b], x: 3}": "{a={x=1 y=1} b={y=2 z=2} c={y=1 z=2 x=3}}",
	} {
		if got := flatten(text); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func numbered(count int, format string) string {
	var b strings.Builder
	for i := range count {
		fmt.Fprintf(&b, format, i, i+1)
	}
	return b.String()
}

func TestBlankLinesWithinATextAreKept(t *testing.T) {
	gap := strings.Repeat("\n", 100)
	if got, want := flatten("a: |\n b"+gap+" c"), "{a=b"+gap+"c}"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRefusedFiles(t *testing.T) {
	const tooDeep = "lists and mappings are nested more than 32 deep"
	var staircase string
	for i := range 100 {
		staircase += strings.Repeat(" ", i) + "a:\n"
	}
	for _, c := range []struct{ text, want string }{
		{"a:\n\tb: 1", ":2:1: this line is indented with a tab; YAML needs spaces"},
		{"a:\r\n  \tb: 1", ":2:3: this line is indented with a tab; YAML needs spaces"},
		{"a: 1\nb: 2\n'a': 3", `:3:1: duplicate key "a"; it is already on line 1`},
		{"a: {b: 1, b: 1}", `:1:11: duplicate key "b"; it is already on line 1`},
		{"a: 1\n---\nb: 2", `:2:1: a second document starts here; remove the "---" or split the file`},
		{"a: 1\n---\n---\nb: 2", `:3:1: a second document starts here; remove the "---" or split the file`},
		{"a: 1\n...\nb: 2", `:2:1: a second document starts here; remove the "..." or split the file`},
		{"a: 1\nb: caf\xe9", ":2:7: the file is neither UTF-8 nor UTF-16; save it as UTF-8"},
		{"a: 1 # \xe9\nb: c#\xe9 d", ":2:6: the file is neither UTF-8 nor UTF-16; save it as UTF-8"},
		{"a: |\n  b\n  # \xe9\n", ":3:5: the file is neither UTF-8 nor UTF-16; save it as UTF-8"},
		{"\xff\xfe#\x00\x00\xd8b\x00", ":1:2: the file is neither UTF-8 nor UTF-16; save it as UTF-8"},
		{"\xff\xfea\x00b", ":1:2: the file ends within a character; it may have been cut off while it was saved"},
		{"a: 1\n# \xe2\x82", ":2:3: the file ends within a character; it may have been cut off while it was saved"},
		{"a: 1\nb\x00\x00\x00", ":2:2: the file has only zero bytes from here on; it may have been cut off while it was saved"},
		{"\xff\xfe\x00\x00a\x00\x00\x00", ":1:1: the control character U+0000 does not belong in a text file; save it as plain UTF-8"},
		{"\xff\xfea\x00\x00\xd8b\x00", ":1:2: the file is neither UTF-8 nor UTF-16; save it as UTF-8"},
		{"a: \x1b[2J", ":1:4: the control character U+001B does not belong in a text file; save it as plain UTF-8"},
		{strings.Repeat("#", MaxSize+1), ": the file is larger than the limit of 1 MiB"},
		{strings.Repeat("[", 50_000), ":1:33: " + tooDeep},
		{strings.Repeat("{a: ", 50_000), ":1:129: " + tooDeep},
		{strings.Repeat("- ", 50_000), ":1:65: " + tooDeep},
		{strings.Repeat("? ", 50_000), ":1:65: " + tooDeep},
		{staircase, ":33:34: " + tooDeep},
		{numbered(maxKeys+1, "k%d: %d\n"), ":5001:6: this mapping has more than 5000 keys"},
		{strings.Repeat("k", 600) + ": 1", ":1:601: this key and the ones it is under are longer than 512 bytes together"},
		{"a: " + strings.Repeat("<", 200), `:1:1: this line has more than 128 "<" in a row`},
		{"a0: &a0 [x]\n" + numbered(40, "a%[2]d: &a%[2]d [*a%[1]d, *a%[1]d]\n"), ":19:12: aliases expand the file to more than 1048576 values"},
		{"a: &x " + strings.Repeat("e", MaxSize/8) + "\nb:\n" + strings.Repeat("- *x\n", 300), ":259:3: aliases expand the file to more than 32 MiB"},
		{"a: [*x]", `:1:5: "*x" refers to no anchor above it; text that starts with "*" needs quotes`},
		{"a: &x [*x]", `:1:8: "*x" is inside the value that it refers to, which would never end`},
		{"a: &x\n  b: {<<: *x}", `:2:11: "*x" is inside the value that it refers to, which would never end`},
		{"a: " + strings.Repeat("&b ", 50_000), ":1:100: one value has more than 32 anchors and tags"},
		{"a:\n" + strings.Repeat(" !!str\n", 50_000), ":34:2: one value has more than 32 anchors and tags"},
		{"a: >\n b" + strings.Repeat("\n", 500_000) + "a: 1", `:500002:1: duplicate key "a"; it is already on line 1`},
		{"a:\n  – {b: 1, c: 2}", `:2:9: not valid YAML: this line has a typographic dash or bullet; use a plain "-"`},
		{"a: “b: c”", ":1:4: not valid YAML: this line has typographic quotes; use plain ones"},
		{"a:\n  *: {}", `:2:3: not valid YAML: text that starts with "*" needs quotes`},
		{"a: {<<: 1}", `:1:5: "<<" merges only mappings`},
		{"a: !include b.yml", `:1:4: the tag "!include" is not supported; put the value in quotes if it is text`},
		{"```yaml\na: 1\n```", ":1:1: not valid YAML: a backquote cannot start a value; if this is a Markdown fence, remove it"},
		{"[" + strings.Repeat("1,", maxTokens/2+1), ":1:400001: the file has more than 400000 keys, values and signs"},
		{"a: [1, 2", `:1:4: not valid YAML: this "[" is never closed`},
		{"a: {b: 1", `:1:4: not valid YAML: this "{" is never closed`},
		{"a: {b: 1\nc: 2", `:2:1: not valid YAML: expected "," or "}"; text with brackets needs quotes`},
		{"a: [eth[12]]", `:1:8: not valid YAML: expected "," or "]"; text with brackets needs quotes`},
		{"a: 'x\nb: 1", ":1:4: not valid YAML: this quote is never closed"},
		{"a: 1\nb:2", `:2:1: not valid YAML: expected "key: value", with a space after the colon`},
		{"a:1\nb: 2", `:1:1: not valid YAML: expected "key: value", with a space after the colon`},
		{"a:\n   b: 1\n  c: 2", ":3:3: not valid YAML: this does not line up with the lines above it; check the indentation and the dashes"},
		{"a: 1\n b: 2", `:1:4: not valid YAML: a value runs into a key; the next line may be indented too far, or text with ": " needs quotes`},
	} {
		if got := flatten(c.text); got != "f.yml"+c.want {
			t.Errorf("%.40q:\n got %.200s\nwant f.yml%s", c.text, got, c.want)
		}
	}
}

func TestLoadStopsReadingAnOversizedFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "huge.yml")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Truncate(path, 1<<36); err != nil {
		t.Fatal(err)
	}
	want := path + ": the file is larger than the limit of 1 MiB"
	if _, err := Load(path); err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

// randomValue returns the text that follows a colon or a dash in the given
// column, and how flat writes it.
func randomValue(t *rapid.T, column, depth int, afterKey bool) (text, want string) {
	shape := rapid.IntRange(0, min(5, 2+3*depth)).Draw(t, "shape")
	switch shape {
	case 0:
		return rapid.SampledFrom([]string{"\n", " # note\n", "\n\n# note\n"}).Draw(t, "nothing"), ""
	case 1:
		return " v\n", "v"
	case 2:
		return " {a, b: [c, {d: }]}\n", "{a= b=[c {d=}]}"
	}
	isList, least := shape == 3, 1
	if isList && afterKey {
		least = 0
	}
	inner := column + rapid.IntRange(least, 3).Draw(t, "indent")
	compact := !afterKey && inner > column+1 && rapid.Bool().Draw(t, "on the dash's line")
	var parts []string
	for i := range rapid.IntRange(1, 3).Draw(t, "length") {
		start, label := "k"+strconv.Itoa(i)+":", "k"+strconv.Itoa(i)+"="
		if isList {
			start, label = "-", ""
		}
		childText, childWant := randomValue(t, inner, depth-1, !isList)
		text += strings.Repeat(" ", inner) + start + childText
		if label+childWant != "" {
			parts = append(parts, label+childWant)
		}
	}
	if compact {
		text = text[column+1:]
	} else {
		text = "\n" + text
	}
	if isList {
		return text, "[" + strings.Join(parts, " ") + "]"
	}
	return text, "{" + strings.Join(parts, " ") + "}"
}

func TestAnyIndentationKeepsItsStructure(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text, want := randomValue(t, 0, 4, true)
		text, want = "top:"+text+"last: v\n", "{top="+want+" last=v}"
		if got := flatten(text); got != want {
			t.Fatalf("%s\n got %s\nwant %s", text, got, want)
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"a: &x {b: [1, '2'], c}\nd:\n- <<: *x\n-\n", "\xff\xfea\x00:\x00", "? a\n: |\n  b\n---\n", `a: !!str "\e"`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := Parse("f.yml", data)
		if err == nil {
			flat(file.Root())
			if err := file.Err(); err != nil {
				t.Fatalf("reading each node as what it is: %v", err)
			}
		} else if text := err.Error(); !strings.HasPrefix(text, "f.yml:") || text != terminal.Escape(text) {
			t.Fatalf("the error is not one printable line that names the file: %q", text)
		}
	})
}
