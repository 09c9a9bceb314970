package importer

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/phloem-router/phloem/internal/terminal"
)

// keyOrder is that of the manual's examples. Keys that it lacks come after the others.
var keyOrder = strings.Fields(`address interface interfaces ipv6 embedded-rp ecmp routes bgp as router-id networks groups range mode
	action prefix via passive dr-priority hello-interval join-prune-interval version candidate agent rp ranges from source group to`)

var plainWord = regexp.MustCompile(`^\w([\w./:%-]*\w)?$`)

func yamlWord(text string) string {
	if plainWord.MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.Quote(text)
}

// hasNames reports whether the keys of a mapping are the user's names.
func (n *node) hasNames() bool {
	return n.kind == mapping && (n.key == "interfaces" || n.key == "vrfs")
}

func (n *node) ordered() []*node {
	if n.kind != mapping || n.hasNames() {
		return n.children
	}
	rank := func(c *node) int {
		if i := slices.Index(keyOrder, c.key); i >= 0 {
			return i
		} else if c.key == "vrfs" {
			return len(keyOrder) + 1
		}
		return len(keyOrder)
	}
	return slices.SortedStableFunc(slices.Values(n.children), func(a, b *node) int { return cmp.Compare(rank(a), rank(b)) })
}

// A place is where a node starts in the text, counted from 1.
type place struct {
	line, column int
	node         *node
}

// A page is a configuration as text.
type page struct {
	strings.Builder
	line, column int
	places       []place
}

func render(root *node, heading string) *page {
	p := &page{line: 1, column: 1}
	p.endLine(heading)
	p.block(root, "", "")
	return p
}

func (n *node) flow() string {
	var p page
	p.flow(n)
	return p.String()
}

func (p *page) write(text string) {
	p.WriteString(text)
	p.column += utf8.RuneCountInString(text)
}

func (p *page) endLine(comment string) {
	if comment != "" {
		if p.column > 1 {
			p.write(" ")
		}
		p.write("# " + terminal.Escape(shorten(comment)))
	}
	p.WriteByte('\n')
	p.line, p.column = p.line+1, 1
}

func (p *page) mark(n *node) { p.places = append(p.places, place{p.line, p.column, n}) }

// nodeAt returns the innermost node that starts on a line, at or before a column.
func (p *page) nodeAt(line, column int) (found *node) {
	for _, at := range p.places {
		if at.line == line && at.column <= column {
			found = at.node
		}
	}
	return found
}

// oneOrList are the keys whose sequence of one item is written as that item.
var oneOrList = []string{"address", "ranges", "deny", "sources", "to", "candidate", "join"}

func (p *page) flow(n *node) {
	p.mark(n)
	switch {
	case n.kind == scalar:
		p.write(n.text)
		return
	case n.kind == sequence && len(n.children) == 1 && slices.Contains(oneOrList, n.key):
		p.flow(n.children[0])
		return
	}
	brackets := map[kind]string{mapping: "{}", sequence: "[]"}[n.kind]
	p.write(brackets[:1])
	for i, child := range n.ordered() {
		if i > 0 {
			p.write(", ")
		}
		if n.kind == mapping {
			p.mark(child)
			p.write(yamlWord(child.key) + ": ")
		}
		p.flow(child)
	}
	p.write(brackets[1:])
}

// block writes the children of a node, one below the other. The first has a margin of its own.
func (p *page) block(n *node, first, margin string) {
	for i, child := range n.ordered() {
		if i == 0 {
			p.write(first)
		} else {
			p.write(margin)
		}
		p.mark(child)
		if n.kind == sequence {
			p.write("-")
		} else {
			p.write(yamlWord(child.key) + ":")
		}
		switch {
		case p.fits(child):
			p.write(" ")
			p.flow(child)
			p.endLine(child.comment)
		case n.kind == sequence:
			p.block(child, " ", margin+"  ")
		default:
			p.endLine(child.comment)
			p.block(child, margin+"  ", margin+"  ")
		}
	}
}

// fits reports whether a node reads well on the rest of the line.
func (p *page) fits(n *node) bool {
	if len(n.children) == 0 {
		return true
	}
	simple := true
	n.walk(func(part *node) {
		isTable := part.kind == sequence && slices.ContainsFunc(part.children, func(c *node) bool { return c.kind == mapping })
		simple = simple && !part.hasNames() && !isTable && (part == n || part.comment == "")
	})
	return simple && (n.parent.kind == sequence || p.column+len(n.flow()) <= terminal.Width)
}
