package picture

import (
	"fmt"
	"regexp"
	"strings"
)

// DOT is the picture in Graphviz's language.
func (p Picture) DOT() string {
	quote := func(lines ...string) string {
		text := strings.TrimSpace(strings.Join(lines, "\n"))
		return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;", "\n", `\n`).Replace(text) + `"`
	}
	var b strings.Builder
	fmt.Fprintf(&b, "digraph lab {\n  label=%s; labelloc=t; fontname=sans\n", quote(p.title))
	b.WriteString("  node [shape=box, fontname=sans]; edge [fontname=sans, fontsize=9]\n")
	for _, n := range p.nodes {
		style := "filled"
		if n.look.round {
			style += ",rounded"
		}
		fmt.Fprintf(&b, "  %s [label=%s, style=%q, fillcolor=%q, color=%q]\n", quote(n.id), quote(append([]string{n.name}, n.lines()...)...), style, n.look.fill, n.look.stroke)
	}
	for _, e := range p.edges {
		fmt.Fprintf(&b, "  %s -> %s [label=%s, dir=%s, color=%q, penwidth=%d]\n",
			quote(e.from.Node), quote(e.to.Node), quote(e.lines()...), e.choose("none", "forward", "back", "both"), e.color(), e.width())
	}
	return b.String() + "}\n"
}

// choose goes by the directions in which data was heard.
func (e edge) choose(neither, down, up, both string) string {
	return [2][2]string{{neither, up}, {down, both}}[min(1, len(e.from.sends))][min(1, len(e.to.sends))]
}

var mermaidSyntax = regexp.MustCompile(`[^A-Za-z0-9 ,./-]`)

// Mermaid is the picture as a flowchart. Nodes go by numbers, since a name may be a keyword.
func (p Picture) Mermaid() string {
	quote := func(lines ...string) string {
		for i, line := range lines {
			lines[i] = mermaidSyntax.ReplaceAllStringFunc(line, func(c string) string { return fmt.Sprintf("#%d;", []rune(c)[0]) })
		}
		return `"` + strings.TrimSuffix(strings.Join(lines, "<br>"), "<br>") + `"`
	}
	var b strings.Builder
	fmt.Fprintf(&b, "---\ntitle: %q\n---\nflowchart TB\n", p.title)
	ids := map[string]string{}
	for i, n := range p.nodes {
		shape := "[%s]"
		if ids[n.id] = fmt.Sprint("n", i); n.look.round {
			shape = "([%s])"
		}
		fmt.Fprintf(&b, "  %s"+shape+"\n", ids[n.id], quote(append([]string{n.name}, n.lines()...)...))
		fmt.Fprintf(&b, "  style %s fill:%s,stroke:%s,color:#000\n", ids[n.id], n.look.fill, n.look.stroke)
	}
	for i, e := range p.edges {
		if e.choose("", "", "up", "") != "" { // an arrow cannot point only backward
			e.from, e.to = e.to, e.from
		}
		fmt.Fprintf(&b, "  %s %s|%s| %s\n", ids[e.from.Node], e.choose("---", "-->", "", "<-->"), quote(e.lines()...), ids[e.to.Node])
		fmt.Fprintf(&b, "  linkStyle %d stroke:%s,stroke-width:%dpx\n", i, e.color(), e.width())
	}
	return b.String()
}
