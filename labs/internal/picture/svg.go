package picture

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"

	"github.com/d2lang/dagro"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/labs/internal/report"
)

// Sizes in pixels. A letter's width is a generous mean, since the viewer chooses the font.
const (
	letterWidth, lineHeight = 6.6, 13
	nodeHeight, margin      = 40, 16
	header, footer          = 44, 56
	legendWidth             = 552
)

func textWidth(lines ...string) (width float64) {
	for _, line := range lines {
		width = max(width, letterWidth*float64(terminal.WidthOf(line)))
	}
	return width
}

// SVG has the picture laid out in layers, by the algorithm of dagre.
func (p Picture) SVG() (string, error) {
	g := dagro.NewGraph(dagro.GraphOptions{Compound: true, Multigraph: true})
	g.SetGraph(dagro.Attrs{"rankdir": "TB", "nodesep": 36, "edgesep": 24, "ranksep": 48})
	for _, n := range p.nodes {
		height := float64(nodeHeight + lineHeight*max(0, len(n.lines())-1))
		g.SetNode("n"+n.id, dagro.Attrs{"width": max(72, 1.3*textWidth(n.name)+margin, textWidth(n.lines()...)+margin), "height": height})
	}
	for i, e := range p.edges {
		label := dagro.Attrs{"width": textWidth(e.lines()...) + 4, "height": float64(lineHeight*len(e.lines()) + 4), "labelpos": "c"}
		g.SetEdge("n"+e.from.Node, "n"+e.to.Node, label, fmt.Sprint("e", i))
	}
	if err := dagro.Layout(g); err != nil {
		return "", fmt.Errorf("laying the lab out: %w", err)
	}

	var c canvas
	size := boxOf(g.Graph())
	width, height := max(size.w, legendWidth, 1.3*textWidth(p.title))+2*margin, size.h+header+footer
	legendTop := height - footer + 22
	if p.hasRates {
		height += lineHeight + 5
	}
	c.add(`<svg xmlns="http://www.w3.org/2000/svg" width="%.0f" height="%.0f" viewBox="0 0 %.0[1]f %.0[2]f" font-family="sans-serif" font-size="11">`, width, height)
	c.add(`<title>%s</title><rect width="100%%" height="100%%" fill="#fff"/>`, html.EscapeString(p.title))
	c.text(width/2, 24, `font-size="14" font-weight="bold"`, p.title)
	c.add(`<g transform="translate(%.1f %d)">`, (width-size.w)/2, header)
	for i, e := range p.edges {
		c.edge(e, g.EdgeByArgs("n"+e.from.Node, "n"+e.to.Node, fmt.Sprint("e", i)).(dagro.Attrs))
	}
	for _, n := range p.nodes {
		c.node(n, boxOf(g.Node("n"+n.id)))
	}
	c.add(`</g><g transform="translate(%.1f %.1f)">`, (width-legendWidth)/2, legendTop)
	if c.legend(); p.hasRates {
		c.text(legendWidth/2, 43, `fill="`+dataColor+`"`, "A router accepts multicast by its entries. What an interface sends is all of its traffic.")
	}
	c.add(`</g></svg>`)
	return c.String(), nil
}

// A box is placed by its centre.
type box struct{ x, y, w, h float64 }

func boxOf(label any) box {
	read := func(key string) float64 { v, _ := label.(dagro.Attrs)[key].(float64); return v }
	return box{read("x"), read("y"), read("width"), read("height")}
}

type canvas struct{ strings.Builder }

func (c *canvas) add(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

func (c *canvas) text(x, y float64, style, text string) {
	c.add(`<text x="%.1f" y="%.1f" text-anchor="middle" %s>%s</text>`, x, y, style, html.EscapeString(terminal.Escape(text)))
}

func (c *canvas) shape(b box, l look) {
	radius := 3.0
	if l.round {
		radius = b.h / 2
	}
	c.add(`<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" rx="%.1f" fill="%s" stroke="%s"/>`, b.x-b.w/2, b.y-b.h/2, b.w, b.h, radius, l.fill, l.stroke)
}

func (c *canvas) node(n node, b box) {
	if c.shape(b, n.look); len(n.lines()) > 0 {
		b.y += 13 - b.h/2
	}
	for i, line := range n.lines() {
		var style string
		if strings.HasPrefix(line, accepts) {
			style = `fill="` + dataColor + `"`
		}
		c.text(b.x, b.y+float64(20+lineHeight*i), style, line)
	}
	c.text(b.x, b.y+5, `font-size="13" font-weight="bold"`, n.name)
}

func (c *canvas) edge(e edge, placed dagro.Attrs) {
	points := slices.Clone(placed["points"].([]dagro.Point))
	b, last := boxOf(placed), len(points)-1
	// The line passes straight through its label, so that it is seen to meet both ends' names.
	if i := slices.Index(points, dagro.Point{X: b.x, Y: b.y}); i > 0 && e.from.Node != e.to.Node {
		points, last = slices.Replace(points, i, i+1, dagro.Point{X: b.x, Y: b.y - b.h/2}, dagro.Point{X: b.x, Y: b.y + b.h/2}), last+1
	}
	if len(e.from.sends) > 0 {
		points[last] = c.arrow(points[last-1], points[last], e.color())
	}
	if len(e.to.sends) > 0 {
		points[0] = c.arrow(points[1], points[0], e.color())
	}
	c.line(e, points...)
	c.shape(b, look{fill: "#fff", stroke: "none"})
	for i, line := range e.lines() {
		style := `fill="#555"`
		switch {
		case strings.HasSuffix(line, " DF"):
			style = `font-weight="bold"`
		case line == e.encapsulation():
			style = `font-style="italic" fill="` + dataColor + `"`
		case strings.HasPrefix(line, sends):
			style = `fill="` + dataColor + `"`
		}
		c.text(b.x, b.y-b.h/2+float64(lineHeight*(i+1))-1, style, line)
	}
}

func (c *canvas) line(e edge, points ...dagro.Point) {
	var path []string
	for _, p := range points {
		path = append(path, fmt.Sprintf("%.1f,%.1f", p.X, p.Y))
	}
	c.add(`<polyline points="%s" fill="none" stroke="%s" stroke-width="%d" stroke-linejoin="round"/>`, strings.Join(path, " "), e.color(), e.width())
}

// arrow draws a head at a line's tip, and returns where the line should now end.
func (c *canvas) arrow(tail, tip dagro.Point, color string) dagro.Point {
	const length, halfWidth = 11, 6
	dy, dx := math.Sincos(math.Atan2(tip.Y-tail.Y, tip.X-tail.X))
	base := dagro.Point{X: tip.X - length*dx, Y: tip.Y - length*dy}
	c.add(`<polygon points="%.1f,%.1f %.1f,%.1f %.1f,%.1f" fill="%s"/>`,
		tip.X, tip.Y, base.X-halfWidth*dy, base.Y+halfWidth*dx, base.X+halfWidth*dy, base.Y-halfWidth*dx, color)
	return base
}

func (c *canvas) legend() {
	for i, l := range []look{newRouter, oldRouter, opaque, host, bridge, faulty} {
		b := box{float64(46 + 92*i), 0, 80, 16}
		c.shape(b, l)
		c.text(b.x, 4, "", l.name)
	}
	c.line(edge{onTree: true}, dagro.Point{X: 6, Y: 21}, dagro.Point{X: 30, Y: 21})
	c.text(68, 25, "", "joined tree")
	data := edge{from: end{sends: []string{report.Native}}}
	c.line(data, dagro.Point{X: 126, Y: 21}, c.arrow(dagro.Point{X: 126, Y: 21}, dagro.Point{X: 154, Y: 21}, data.color()))
	c.text(202, 25, "", "packets heard")
	c.text(360, 25, "", "DF: designated forwarder")
}
