package importer

import (
	"fmt"
	"slices"
	"time"
)

type kind int

const (
	scalar kind = iota
	mapping
	sequence
)

// A node is a value of the configuration that is being built.
type node struct {
	kind kind
	// key is the node's in its mapping. In a sequence it tells the items apart, and is not written.
	key      string
	text     string
	parent   *node
	children []*node
	byKey    map[string]*node
	comment  string
	// from has the lines that the node stands for. The first is told if the node is refused.
	from []*line
	// keepEmpty marks a mapping or a sequence that means something with nothing in it.
	keepEmpty bool
}

// A quoted is text that is always written in quotes.
type quoted string

func newMapping(from ...*line) *node { return (&node{kind: mapping}).cite(from...) }

func newScalar(value any, from ...*line) *node {
	n := (&node{}).cite(from...)
	switch v := value.(type) {
	case quoted:
		n.text = fmt.Sprintf("%q", v)
	case time.Duration:
		if n.text = fmt.Sprint(v.Milliseconds(), "ms"); v%time.Second == 0 {
			n.text = fmt.Sprint(int64(v/time.Second), "s")
		}
	default:
		n.text = yamlWord(fmt.Sprint(v))
	}
	return n
}

func (n *node) cite(lines ...*line) *node {
	for _, l := range lines {
		if l != nil {
			n.from = append(n.from, l)
		}
	}
	return n
}

func (n *node) get(key string) *node { return n.byKey[key] }

// put adds a child, unless there is one with that key. It returns the one that stays.
func (n *node) put(key string, child *node) *node {
	if old := n.get(key); old != nil {
		return old
	}
	if n.byKey == nil {
		n.byKey = map[string]*node{}
	}
	child.key, child.parent, n.byKey[key] = key, n, child
	n.children = append(n.children, child)
	return child
}

func (n *node) remove() {
	if p := n.parent; p != nil && p.byKey[n.key] == n {
		delete(p.byKey, n.key)
		p.children = slices.DeleteFunc(p.children, func(c *node) bool { return c == n })
	}
}

// at returns the mapping under a key, and list the sequence. Both make it if need be.
func (n *node) at(key string) *node   { return n.put(key, &node{kind: mapping}) }
func (n *node) list(key string) *node { return n.put(key, &node{kind: sequence}) }

// set gives a key its value, and returns n. The line that gave it another is told.
func (n *node) set(key string, value any, from ...*line) *node {
	fresh := newScalar(value, from...)
	old := n.put(key, fresh)
	switch {
	case old == fresh:
	case old.text == fresh.text:
		old.cite(from...)
	default:
		if len(old.from) > 0 && len(fresh.from) > 0 {
			old.from[0].refuse("Phloem has one value for %q, and line %d gives another", key, fresh.from[0].number)
		}
		old.text, old.from = fresh.text, fresh.from
	}
	return n
}

// setDefault writes out a default of the other product, unless the key has a value.
func (n *node) setDefault(key string, value any) { n.put(key, newScalar(value)) }

// add appends an item to a sequence, unless it has one like it.
func (n *node) add(item *node) *node {
	kept := n.put(item.flow(), item)
	if kept != item {
		item.walk(func(part *node) { kept.cite(part.from...) })
	}
	return kept
}

// merge copies into n what it lacks of another node, and the items of sequences.
func (n *node) merge(other *node) *node {
	n.cite(other.from...)
	n.keepEmpty = n.keepEmpty || other.keepEmpty
	for _, child := range other.children {
		own := n.put(child.key, &node{kind: child.kind, text: child.text, comment: child.comment})
		if own.text == child.text {
			own.merge(child)
		}
	}
	return n
}

func (n *node) walk(visit func(*node)) {
	visit(n)
	for _, child := range n.children {
		child.walk(visit)
	}
}

func (n *node) isEmpty() bool { return n.kind != scalar && len(n.children) == 0 && !n.keepEmpty }

// prune removes the mappings and sequences that nothing was put into.
func (n *node) prune() {
	for _, child := range slices.Clone(n.children) {
		if child.prune(); child.isEmpty() {
			child.remove()
		}
	}
}
