package picture

import (
	"encoding/xml"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/survey"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// boxes returns the nodes of a picture, which must be well-formed.
func boxes(t *testing.T, p Picture) (all []box, text string) {
	t.Helper()
	svg, err := p.SVG()
	for decoder := xml.NewDecoder(strings.NewReader(svg)); err == nil; {
		var token xml.Token
		token, err = decoder.Token()
		if words, ok := token.(xml.CharData); ok {
			text += string(words)
		}
		if start, ok := token.(xml.StartElement); ok && start.Name.Local == "rect" {
			var r struct {
				X float64 `xml:"x,attr"`
				Y float64 `xml:"y,attr"`
				W string  `xml:"width,attr"`
				H string  `xml:"height,attr"`
			}
			if err = decoder.DecodeElement(&r, &start); r.H == "40.0" {
				width, _ := strconv.ParseFloat(r.W, 64)
				all = append(all, box{r.X, r.Y, width, nodeHeight})
			}
		}
	}
	if !errors.Is(err, io.EOF) || strings.Contains(svg, "NaN") {
		t.Fatalf("%v\n%s", err, svg)
	}
	return all, text
}

func TestNoTwoNodesOfAnyLabOverlap(t *testing.T) {
	paths, _ := filepath.Glob("../../*/*.clab.yml")
	if len(paths) < 20 {
		t.Fatalf("only %d labs were found", len(paths))
	}
	for _, path := range paths {
		files, err := folder.New(os.DirFS(filepath.Dir(path)), path)
		if err != nil {
			t.Fatal(err)
		}
		lab, err := topology.Read(files)
		if err != nil {
			t.Fatal(err)
		}
		placed, _ := boxes(t, Of(&survey.Survey{Lab: lab}))
		if len(placed) != len(lab.Nodes) {
			t.Errorf("%s: %d of %d nodes are drawn", path, len(placed), len(lab.Nodes))
		}
		for i, a := range placed {
			if slices.ContainsFunc(placed[:i], func(b box) bool { return a.y == b.y && a.x < b.x+b.w && b.x < a.x+a.w }) {
				t.Errorf("%s: the node at %v overlaps another", path, a)
			}
		}
	}
}

func TestNamesStayTextInEveryFormat(t *testing.T) {
	const odd = `<a>"|&\`
	a, b := end{Endpoint: topology.Endpoint{Node: "end", Interface: odd}}, end{Endpoint: topology.Endpoint{Node: "7", Interface: "eth1"}}
	b.sends = []string{report.UMP}
	p := Picture{nodes: []node{{id: "end", name: "end"}, {id: "7", name: "7"}}, edges: []edge{{from: a, to: b}, {from: a, to: a}}}
	if _, text := boxes(t, p); !strings.Contains(text, odd) {
		t.Errorf("the SVG says %q", text)
	}
	if want := `"end" -> "7" [label="<a>\"|&amp;\\\nUMP option\neth1", dir=back`; !strings.Contains(p.DOT(), want) {
		t.Errorf("want %s in\n%s", want, p.DOT())
	}
	if want := `n1 -->|"eth1<br>UMP option<br>#60;a#62;#34;#124;#38;#92;"| n0`; !strings.Contains(p.Mermaid(), want) {
		t.Errorf("want %s in\n%s", want, p.Mermaid())
	}
}
