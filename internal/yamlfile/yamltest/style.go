package yamltest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// A style writes a document again, in blocks and with every value in quotes,
// numbers included.
type style struct {
	// pad goes around each value within its quotes, and on both sides of a colon.
	pad     string
	anyCase []string
	// optional keys that a mapping lacks are added, each with the value nothing.
	optional map[string][]string
	nothing  string
	// anchors, if not nil, names each value so far, and a repeated one is an alias.
	anchors map[string]string
	// merged puts the entries of each mapping under a "<<".
	merged bool
}

func (f Format) styles() map[string]style {
	return map[string]style{
		"quotes":                  {},
		"stray spaces":            {pad: "  "},
		"capitals":                {anyCase: f.AnyCase},
		"empty sections":          {optional: f.Optional},
		"null sections":           {optional: f.Optional, nothing: " ~"},
		"anchored empty sections": {optional: f.Optional, nothing: " &nothing"},
		"anchors":                 {anchors: map[string]string{}},
		"merges":                  {merged: true},
	}
}

func (s style) document(root yamlfile.Node) string { return s.body(root, "", "") }

// value returns what follows the colon of key, or a dash under it.
func (s style) value(n yamlfile.Node, key, indent string) string {
	if s.anchors == nil || !n.Exists() {
		return s.body(n, key, indent)
	}
	meaning := style{}.body(n, "", "")
	if name, ok := s.anchors[meaning]; ok {
		return " *" + name + "\n"
	}
	name := "a" + strconv.Itoa(len(s.anchors))
	s.anchors[meaning] = name
	return " &" + name + s.body(n, key, indent)
}

func (s style) body(n yamlfile.Node, key, indent string) string {
	switch {
	case !n.Exists():
		return "\n"
	case n.IsScalar():
		text, _ := n.Text()
		if slices.Contains(s.anyCase, key) {
			text = strings.ToUpper(text[:1]) + text[1:len(text)-1] + strings.ToUpper(text[len(text)-1:])
		}
		return " " + strconv.Quote(s.pad+text+s.pad) + "\n"
	case n.IsMapping() && n.IsEmpty():
		return " {}\n"
	case n.IsEmpty():
		return " []\n"
	case n.IsMapping():
		return s.mapping(n, key, indent)
	}
	text := "\n"
	for _, item := range n.List() {
		text += indent + "-" + s.pad + s.value(item, key, indent+"  ")
	}
	if s.optional != nil {
		text += indent + "-" + s.nothing + "\n"
	}
	return text
}

func (s style) mapping(n yamlfile.Node, key, indent string) string {
	text := "\n"
	if s.merged {
		text, indent = text+indent+"<<:\n", indent+"  "
	}
	entries := n.Entries()
	for _, name := range s.optional[key] {
		if !slices.ContainsFunc(entries, func(e yamlfile.Entry) bool { return e.Name == name }) {
			text += indent + name + ":" + s.nothing + "\n"
		}
	}
	for _, e := range entries {
		text += fmt.Sprintf("%s%q%s:%[3]s%s", indent, e.Name, s.pad, s.value(e.Value, e.Name, indent+"  "))
	}
	return text
}
