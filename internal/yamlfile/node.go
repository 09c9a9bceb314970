package yamlfile

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A Node is a place in a document, which may hold nothing. Nodes come from
// [File.Root] and from other nodes; the zero Node is absent and belongs to no
// file, so it cannot take an error.
type Node struct {
	file  *File
	value *value // nil when absent
	at    position
	path  string
}

// Errorf records an error at the node, or at its parent if it is absent. Pass
// text from the file through [Quote] or %q.
func (n Node) Errorf(format string, args ...any) {
	if n.file.full() {
		n.file.dropped++
		return
	}
	if n.file.saidEnough(n.at) {
		return
	}
	message := fmt.Sprintf(format, args...)
	// Whatever else is said of such a value, this is the cause.
	if n.IsScalar() {
		if cause := typographic(n.value.text); cause != "" {
			message = Quote(n.value.text) + " has " + cause
		}
	}
	n.file.record(n.at, n.path, message)
}

// Line returns the node's line, for messages that point to a second place.
func (n Node) Line() int { return n.at.line }

// Exists reports whether the node holds something. The value of a key with
// nothing after its colon does not, and "[]" does.
func (n Node) Exists() bool { return !n.is(empty) }

// IsEmpty reports whether the node holds nothing, "[]" or "{}".
func (n Node) IsEmpty() bool {
	return !n.Exists() || !n.IsScalar() && len(n.value.items)+len(n.value.pairs) == 0
}

// IsMapping reports whether the node holds keys with values.
func (n Node) IsMapping() bool { return n.is(mapping) }

// IsList reports whether the node holds a list.
func (n Node) IsList() bool { return n.is(list) }

// IsScalar reports whether the node holds a single value.
func (n Node) IsScalar() bool { return n.is(scalar) }

func (n Node) is(k kind) bool {
	if n.value == nil {
		return k == empty
	}
	return n.value.kind == k
}

// expect reports whether the node is of kind k. It records an error if the node
// holds something else. An empty section may be written with either bracket.
func (n Node) expect(k kind, what string) bool {
	if n.is(k) || !n.Exists() || k != scalar && n.IsEmpty() {
		return n.is(k)
	}
	switch text := n.value.text; {
	case n.IsList():
		n.Errorf("expected %s, found a list", what)
	case n.IsMapping():
		n.Errorf("expected %s, found a mapping", what)
	case k == mapping && strings.Contains(text, ":"):
		n.Errorf("expected %s, found %s; a colon needs a space after it", what, Quote(text))
	case k == list && strings.HasPrefix(text, "-"):
		n.Errorf("expected %s, found %s; a dash needs a space after it", what, Quote(text))
	default:
		n.Errorf("expected %s, found %s", what, Quote(text))
	}
	return false
}

// List returns the items of a list, leaving out the empty ones.
func (n Node) List() []Node {
	if !n.expect(list, `a list, with "- " before each item`) {
		return nil
	}
	items := make([]Node, 0, len(n.value.items))
	for i, v := range n.value.items {
		if v.kind != empty {
			items = append(items, Node{n.file, v, v.at, n.path + "[" + strconv.Itoa(i) + "]"})
		}
	}
	return items
}

// OneOrList is like List, but takes anything else for a list of one.
func (n Node) OneOrList() []Node {
	if n.IsList() || n.IsEmpty() {
		return n.List()
	}
	return []Node{n}
}

// An Entry is one key of a mapping.
type Entry struct {
	Name string
	// Key is for errors about the name, and for reading it as an address or
	// a choice.
	Key   Node
	Value Node
}

// Entries returns the entries of a mapping whose keys are the user's to choose,
// in the order of the file.
func (n Node) Entries() []Entry {
	if !n.expect(mapping, `"key: value" pairs`) {
		return nil
	}
	entries := make([]Entry, len(n.value.pairs))
	for i, p := range n.value.pairs {
		entries[i] = Entry{
			Name:  p.key.text,
			Key:   Node{n.file, p.key, p.key.at, n.path},
			Value: Node{n.file, p.value, p.value.at, n.childPath(p.key.text)},
		}
	}
	return entries
}

func (n Node) childPath(key string) string { return ChildPath(n.path, key) }

// ChildPath gives the Path of an Error at a key, from that of its mapping.
func ChildPath(path, key string) string {
	odd := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`.:"[]`, r) }
	if key == "" || len(key) > maxQuoted || strings.ContainsFunc(key, odd) {
		key = Quote(key)
	}
	if path == "" {
		return key
	}
	return path + "." + key
}

// A Mapping is a node with a fixed set of keys.
type Mapping struct {
	Node
	values map[string]Node
	// misspelt holds the keys that an error has already suggested.
	misspelt []string
}

// Mapping reads the node as a mapping, and records an error for each key that
// is not known. Keys that start with "x-" are passed over, which gives anchors
// a place to live.
func (n Node) Mapping(known ...string) Mapping {
	m := Mapping{Node: n, values: map[string]Node{}}
	for _, e := range n.Entries() {
		switch before, _, colon := strings.Cut(e.Name, ":"); {
		case slices.Contains(known, e.Name):
			m.values[e.Name] = e.Value
		case strings.HasPrefix(e.Name, "x-"):
		case n.file.full():
			n.file.dropped++
		case colon && slices.Contains(known, before):
			e.Key.Errorf("unknown key %s; a colon needs a space after it", Quote(e.Name))
			m.misspelt = append(m.misspelt, before)
		default:
			e.Key.Errorf("unknown key %s; %s", Quote(e.Name), advice(e.Name, known))
			if near, ok := Nearest(e.Name, known); ok {
				m.misspelt = append(m.misspelt, near)
			}
		}
	}
	return m
}

// Get returns the value of an optional key.
func (m Mapping) Get(key string) Node {
	if n, ok := m.values[key]; ok {
		return n
	}
	return Node{file: m.file, at: m.at, path: m.childPath(key)}
}

// Has reports whether a key is written, even with nothing after it.
func (m Mapping) Has(key string) bool {
	_, ok := m.values[key]
	return ok
}

// Require is like Get, but records an error if the key is absent or empty. It
// records none if the mapping is itself absent, or is not a mapping.
func (m Mapping) Require(key string) Node {
	n := m.Get(key)
	switch {
	case n.Exists(), slices.Contains(m.misspelt, key):
	case n.value != nil:
		n.Errorf("needs a value")
	case m.IsMapping(), m.IsEmpty() && (m.Exists() || m.path == ""):
		m.Errorf("the key %q is missing", key)
	}
	return n
}
