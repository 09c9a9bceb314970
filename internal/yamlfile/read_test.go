package yamlfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"

	"github.com/phloem-router/phloem/internal/terminal"
)

func TestLoadSaysWhatIsThereInPlaceOfAFile(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(os.Mkdir("folder", 0o755), syscall.Mkfifo("pipe", 0o644), os.Symlink("loop", "loop")); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		"folder":    "folder: this is a directory, not a file; Docker makes one where the source of a bind is missing",
		"pipe":      "pipe: this is a pipe that nothing writes to, not a file",
		"loop":      "open loop: too many levels of symbolic links",
		"/dev/zero": "/dev/zero: the file is larger than the limit of 1 MiB",
		"a\x1b[2J":  `open a\x1b[2J: no such file or directory`,
	} {
		if _, err := Load(path); fmt.Sprint(err) != want {
			t.Errorf("got %q, want %s", err, want)
		}
	}
	if _, err := Load("absent"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gave %v", err)
	}
}

func TestLoadReadsAPipeToItsEnd(t *testing.T) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = r.Close() }()
	go func() {
		// This is more than a pipe holds.
		fmt.Fprint(w, "a: 1\n#", strings.Repeat("x", 200_000), "\nb: 2\n")
		_ = w.Close()
	}()
	file, err := Load(fmt.Sprint("/dev/fd/", r.Fd()))
	if err != nil {
		t.Fatal(err)
	}
	if got := flat(file.Root()); got != "{a=1 b=2}" {
		t.Errorf("got %s", got)
	}
}

func TestTypographicSignsAreNamedOnlyWhereTheyDoHarm(t *testing.T) {
	file, err := Parse("f.yml", []byte("name: “a” – b\nport: “80”\nlist:\n  – a\n"))
	if err != nil {
		t.Fatal(err)
	}
	m := file.Root().Mapping("name", "port", "list")
	if name, _ := m.Get("name").Text(); name != "“a” – b" {
		t.Errorf("the name is %q", name)
	}
	m.Get("port").Int(1, 100)
	m.Get("list").List()
	const want = `f.yml:2:7: port: "“80”" has typographic quotes; use plain ones
f.yml:4:3: list: "– a" has a typographic dash or bullet; use a plain "-"`
	if got := fmt.Sprint(file.Err()); got != want {
		t.Errorf("got %s", got)
	}
}

func TestPlainLeavesTheRestToTheProgram(t *testing.T) {
	for text, want := range map[string]string{
		"":                               "",
		"\ufeffa\r\n\r\n\tb\u00a0c \r\n": "a\n\n\tb c\n",
		"! caf\xe9\r\n\"“a”\"":           "! caf\xe9\n\"“a”\"\n",
		"\xff\xfea\x00\n\x00b":           "f.conf:2:1: the file ends within a character; it may have been cut off while it was saved",
		"a\x00\x00\x00b\x00\x00\x00":     "f.conf:1:2: the control character U+0000 does not belong in a text file; save it as plain UTF-8",
		strings.Repeat("!", MaxSize+1):   "f.conf: the file is larger than the limit of 1 MiB",
	} {
		got, err := Plain("f.conf", []byte(text))
		if err != nil {
			got = []byte(err.Error())
		}
		if string(got) != want {
			t.Errorf("%.40q gave %.100q, want %q", text, got, want)
		}
	}
}

func FuzzPlain(f *testing.F) {
	for _, seed := range []string{"\ufeffa\r\n b\u00a0\r", "\xff\xfea\x00\x00\xd8", "\x00a\x00\n", "caf\xe9\x1a"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		plain, err := Plain("f.conf", data)
		if err != nil {
			if text := err.Error(); !strings.HasPrefix(text, "f.conf:") || text != terminal.Escape(text) {
				t.Fatalf("the error is not one printable line that names the file: %q", text)
			}
			return
		}
		text := string(plain)
		if len(text) > 2*len(data)+1 || strings.ContainsAny(text, "\r\u00a0") || strings.HasPrefix(text, "\ufeff") ||
			text != "" && !strings.HasSuffix(text, "\n") || utf16Order(data) != nil && !utf8.ValidString(text) {
			t.Fatalf("%q is not plain", text)
		}
	})
}

// FuzzValues gives one text to each reader of a single value.
func FuzzValues(f *testing.F) {
	for _, seed := range []string{"10.0.0.0 / 8", "10.0.0.1", "::1%\x1b", "1 M 30s", "+010", "Yes", "“bidr”"} {
		f.Add(seed)
	}
	readers := map[string]func(Node) (any, bool){
		"Int":        func(n Node) (any, bool) { return n.Int(-5, 1<<32) },
		"Bool":       func(n Node) (any, bool) { return n.Bool() },
		"Duration":   func(n Node) (any, bool) { return n.Duration(1e6, 1e15) },
		"Addr":       func(n Node) (any, bool) { return n.Addr() },
		"HostPrefix": func(n Node) (any, bool) { return n.HostPrefix() },
		"Prefix":     func(n Node) (any, bool) { return n.Prefix() },
		"Choice":     func(n Node) (any, bool) { return n.Choice("a mode", "bidir", "bidir-ump", "ssm") },
	}
	node := func(text string) Node { return (&File{name: "f.yml", root: newScalar(text, position{1, 1})}).Root() }
	f.Fuzz(func(t *testing.T, text string) {
		for name, read := range readers {
			n := node(text)
			value, ok := read(n)
			switch err := n.file.Err(); {
			case ok != (err == nil):
				t.Errorf("%s gave %v and the error %v", name, ok, err)
			case !ok && len(err.Error()) > 1000:
				t.Errorf("%s gave an error of %d bytes", name, len(err.Error()))
			case ok:
				if again, _ := read(node(fmt.Sprint(value))); again != value {
					t.Errorf("%s gave %v, which reads back as %v", name, value, again)
				}
			}
		}
	})
}

// A costly counts the times that it is put into words.
type costly struct{ times int }

func (c *costly) String() string {
	c.times++
	return "wrong"
}

func TestAMistakeUnderManyAliasesIsNotWordedForEach(t *testing.T) {
	file, err := Parse("f.yml", []byte("- &a x\n"+strings.Repeat("- *a\n", 2*maxRepeats)+"- y\n"))
	if err != nil {
		t.Fatal(err)
	}
	var cause costly
	items := file.Root().List()
	for _, item := range items {
		item.Errorf("%s", &cause)
	}
	want := fmt.Sprintf("f.yml:1:6: [0]: wrong\nf.yml:%d:3: [%d]: wrong", len(items), len(items)-1)
	if got := fmt.Sprint(file.Err()); got != want || cause.times != maxRepeats+2 {
		t.Errorf("after %d messages, got %s", cause.times, got)
	}
}
