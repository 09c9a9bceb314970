// Package frozen holds what a release has promised to a record in the test's testdata folder.
package frozen

import (
	"encoding"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// Keep requires every line of a record to be among those given, which may be more. With
// PHLOEM_RECORD set to the record's name, or to "all", it writes the record anew.
func Keep(t *testing.T, name string, lines []string) {
	t.Helper()
	path := filepath.Join("testdata", "frozen", name+".txt")
	if which := os.Getenv("PHLOEM_RECORD"); which == name || which == "all" {
		if err := os.WriteFile(path, []byte(strings.Join(slices.Compact(slices.Sorted(slices.Values(lines))), "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	record, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(record)) {
		if !slices.Contains(lines, strings.TrimSpace(line)) {
			t.Errorf("%s no longer holds: %s", path, strings.TrimSpace(line))
		}
	}
}

// JSON lists the fields of each value's encoding, with their kinds and when they are left out.
func JSON(values map[string]any) (lines []string) {
	for name, v := range values {
		lines = append(lines, fields(name, reflect.TypeOf(v), nil)...)
	}
	return lines
}

func fields(path string, t reflect.Type, outer []reflect.Type) (lines []string) {
	switch kind := t.Kind(); {
	case kind == reflect.Pointer:
		return fields(path, t.Elem(), outer)
	case t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return []string{path + " text"}
	case kind == reflect.Slice, kind == reflect.Map:
		return fields(fmt.Sprintf("%s[%s]", path, kind), t.Elem(), outer)
	case kind != reflect.Struct || slices.Contains(outer, t):
		return []string{fmt.Sprint(path, " ", kind)}
	}
	for _, f := range reflect.VisibleFields(t) {
		tag := f.Tag.Get("json")
		if name, options, _ := strings.Cut(tag, ","); f.IsExported() && tag != "-" && (tag != "" || !f.Anonymous) {
			if name == "" {
				name = f.Name
			}
			if options != "" {
				name += "?"
			}
			lines = append(lines, fields(path+"."+name, f.Type, append(outer, t))...)
		}
	}
	return lines
}
