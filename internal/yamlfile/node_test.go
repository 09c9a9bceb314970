package yamlfile

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

func mustParse(t *testing.T, text string) *File {
	t.Helper()
	file, err := Parse("f.yml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func erase[T any](read func(Node) (T, bool)) func(Node) (any, bool) {
	return func(n Node) (any, bool) { return read(n) }
}

func TestSingleValues(t *testing.T) {
	readers := map[string]func(Node) (any, bool){
		"text":     erase(Node.Text),
		"bool":     erase(Node.Bool),
		"addr":     erase(Node.Addr),
		"prefix":   erase(Node.Prefix),
		"host":     erase(Node.HostPrefix),
		"int":      func(n Node) (any, bool) { return n.Int(1, 10) },
		"duration": func(n Node) (any, bool) { return n.Duration(time.Millisecond, 2*time.Minute) },
		"choice":   func(n Node) (any, bool) { return n.Choice("a mode", "bidir", "sparse", "dense") },
	}
	for name, read := range readers {
		file := mustParse(t, "v:")
		m := file.Root().Mapping("v", "w")
		_, empty := read(m.Get("v"))
		_, absent := read(m.Get("w"))
		if empty || absent || file.Err() != nil {
			t.Errorf("%s of nothing: got %v, %v and %v", name, empty, absent, file.Err())
		}
	}
	for _, c := range []struct{ reader, text, want string }{
		{"text", "' a b '", "a b"},
		{"text", "[a]", "expected a single value, found a list"},
		{"bool", "Yes", "true"},
		{"bool", "'OFF'", "false"},
		{"bool", "1", `"1" is neither true nor false`},
		{"int", `"010"`, "10"},
		{"int", "1", "1"},
		{"int", "0", `"0" is not a whole number from 1 to 10`},
		{"int", "11", `"11" is not a whole number from 1 to 10`},
		{"int", "1.5", `"1.5" is not a whole number from 1 to 10`},
		{"int", "{}", "expected a number, found a mapping"},
		{"int", strings.Repeat("9", 99), `"` + strings.Repeat("9", 64) + `"... is not a whole number from 1 to 10`},
		{"duration", "1m 30 S", "1m30s"},
		{"duration", "30", `"30" needs a unit: ms, s, m or h`},
		{"duration", "soon", `"soon" is not a duration such as 500ms, 30s or 2m`},
		{"duration", "-1s", `"-1s" is out of range; use 1ms to 120s`},
		{"duration", "121s", `"121s" is out of range; use 1ms to 120s`},
		{"choice", "Bidir", "bidir"},
		{"choice", "bidr", `"bidr" is not a mode; did you mean "bidir"?`},
		{"choice", `"\e[2J"`, `"\x1b[2J" is not a mode; use bidir, sparse or dense`},
		{"addr", "10.0.0.1", "10.0.0.1"},
		{"addr", "10.0.0.256", `"10.0.0.256" is not an address such as 10.0.0.1 or 2001:db8::1`},
		{"addr", "10.0.0.1/32", `"10.0.0.1/32" has a length, which does not belong here; did you mean "10.0.0.1"?`},
		{"addr", "fe80::1%eth1", `"fe80::1%eth1" names an interface, which does not belong here; remove "%eth1" after fe80::1`},
		{"addr", "::ffff:10.0.0.1", `"::ffff:10.0.0.1" is an IPv4 address written as IPv6; write it as 10.0.0.1`},
		{"host", "10.0.0.1 / 24", "10.0.0.1/24"},
		{"host", "10.0.0.1", `"10.0.0.1" needs the length of its network, as in "10.0.0.1/24"`},
		{"host", "10.0.0.1/33", `"10.0.0.1/33" needs a length from 0 to 32 after the slash`},
		{"prefix", "0.0.0.0/0", "0.0.0.0/0"},
		{"prefix", "239.1.0.0", `"239.1.0.0" is an address, not a prefix; add a length, as in "239.1.0.0/16"`},
		{"prefix", "239.1.1.1/8", `"239.1.1.1/8" has bits set beyond its length; did you mean "239.0.0.0/8", or "239.1.1.1/32" for the one address?`},
	} {
		file := mustParse(t, "v: "+c.text)
		v, ok := readers[c.reader](file.Root().Mapping("v").Get("v"))
		got, err := fmt.Sprint(v), file.Err()
		if err != nil {
			got = strings.TrimPrefix(err.Error(), "f.yml:1:4: v: ")
		}
		if got != c.want || ok != (err == nil) {
			t.Errorf("%s of %s: got %s (%v), want %s", c.reader, c.text, got, ok, c.want)
		}
	}
}

func TestStructure(t *testing.T) {
	for text, want := range map[string]string{
		"hosts: []":                         "",
		"hosts: {}":                         "",
		"x-base: &b {name: a}\nhosts: [*b]": "",
		"hosts: [{name: a, options: []}]":   "",
		"":                                  `f.yml:1:1: the key "hosts" is missing`,
		"[]":                                `f.yml:1:1: the key "hosts" is missing`,
		"hosts:":                            "f.yml:1:1: hosts: needs a value",
		"Hosts: []":                         `f.yml:1:1: unknown key "Hosts"; did you mean "hosts"?`,
		"hosts:[]":                          `f.yml:1:1: expected "key: value" pairs, found "hosts:[]"; a colon needs a space after it`,
		"hosts:\n  -a":                      `f.yml:2:3: hosts: expected a list, with "- " before each item, found "-a"; a dash needs a space after it`,
		"hosts: [a]":                        `f.yml:1:9: hosts[0]: expected "key: value" pairs, found "a"`,
		"hosts: [[]]":                       `f.yml:1:9: hosts[0]: the key "name" is missing`,
		"hosts:\n-\n- options:":             `f.yml:3:3: hosts[1]: the key "name" is missing`,
		"hosts: [{name: a, colour: b}]":     `f.yml:1:19: hosts[0]: unknown key "colour"; use name or options`,
		`hosts: [{name: a, options: {".\e": []}}]`: `f.yml:1:36: hosts[0].options.".\x1b": expected a single value, found a list`,
		"x-a: &a {naem: a}\nhosts: [*a, *a]":       `f.yml:1:10: hosts[0]: unknown key "naem"; did you mean "name"?`,
		"hosts: [{}]\nzone: 1":                     "f.yml:1:9: hosts[0]: the key \"name\" is missing\nf.yml:2:1: unknown key \"zone\"; use hosts",
	} {
		file := mustParse(t, text)
		for _, host := range file.Root().Mapping("hosts").Require("hosts").List() {
			m := host.Mapping("name", "options")
			m.Require("name").Text()
			for _, option := range m.Get("options").Entries() {
				option.Value.Text()
			}
		}
		got := ""
		if err := file.Err(); err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%q:\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestErrorsAreCappedAndPrintable(t *testing.T) {
	file := mustParse(t, strings.Repeat("- a\n", 50))
	for _, item := range file.Root().List() {
		item.Errorf("left %s", "raw\x1b\n")
	}
	lines := strings.Split(file.Err().Error(), "\n")
	if len(lines) != maxErrors+1 || lines[0] != `f.yml:1:3: [0]: left raw\x1b\n` || lines[maxErrors] != "f.yml: and 30 more" {
		t.Errorf("got %q", lines)
	}
	if e, ok := errors.AsType[*Error](file.Err()); !ok || e.Line != 1 || e.Column != 3 {
		t.Errorf("the first error unwraps as %+v", e)
	}
}

func TestNearest(t *testing.T) {
	known := []string{"rp", "run", "recv", "neighbors", "dr-priority", "hello-interval"}
	for word, want := range map[string]string{
		"RP": "rp", "rnu": "run", "neighbours": "neighbors", "hello_interval": "hello-interval",
		"hello": "hello-interval", "priority": "dr-priority", "recvfrom": "recv",
		"": "", "r": "", "up": "", "weather": "", strings.Repeat("run", 99): "",
	} {
		if got, ok := Nearest(word, known); got != want || ok != (want != "") {
			t.Errorf("Nearest(%q) = %q, %v; want %q", word, got, ok, want)
		}
	}
}
