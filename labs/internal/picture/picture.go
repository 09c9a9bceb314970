// Package picture draws a lab, with what a survey has found in it.
package picture

import (
	"fmt"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/survey"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A Picture has its nodes and edges in order from the RP outward.
type Picture struct {
	title string
	nodes []node
	edges []edge
	// hasRates adds them to the legend.
	hasRates bool
}

// A look is how one kind of node is drawn.
type look struct {
	name, fill, stroke string
	round              bool
}

var (
	newRouter = look{"Phloem", "#dcefdc", "#2e7d32", false}
	oldRouter = look{"old router", "#fdebd0", "#b9680b", false}
	opaque    = look{"other router", "#ece3f5", "#6a3d9a", false}
	outside   = look{"outside", "#ffffff", "#9e9e9e", true}
	host      = look{"host", "#e3edfb", "#2a5db0", true}
	bridge    = look{"switch", "#eeeeee", "#757575", false}
	faulty    = look{"problem", "#fde0de", "#c62828", false}
)

// The colours of links.
const (
	idleColor = "#9e9e9e"
	treeColor = "#2e7d32"
	dataColor = "#2a5db0"
)

type node struct {
	// id is the name, unless the node is outside the lab.
	id, name, remark string
	look             look
	// details are further lines, with addresses and a rate.
	details []string
}

// lines are those below the name.
func (n node) lines() []string {
	if n.remark == "" {
		return n.details
	}
	return append([]string{n.remark}, n.details...)
}

// An edge leads from the end that is nearer to the RP.
type edge struct {
	from, to end
	onTree   bool
}

type end struct {
	topology.Endpoint
	forwarder bool
	// sends lists the forms in which data leaves by this end.
	sends []string
	// details are the lines below its label.
	details []string
}

func (e end) label() string {
	if e.forwarder {
		return e.Interface + " DF"
	}
	return e.Interface
}

// encapsulation says how data crosses, in either direction.
func (e edge) encapsulation() string {
	var forms []string
	for _, form := range [][2]string{
		{report.Native, "native"}, {report.UMP, "UMP option"}, {report.Register, "Registers"}, {report.Tunnel, "IP-in-IP"},
	} {
		if slices.Contains(slices.Concat(e.from.sends, e.to.sends), form[0]) {
			forms = append(forms, form[1])
		}
	}
	return strings.Join(forms, ", ")
}

func (e edge) lines() []string {
	lines := slices.Concat([]string{e.from.label()}, e.from.details, []string{e.encapsulation(), e.to.label()}, e.to.details)
	return slices.DeleteFunc(lines, func(line string) bool { return line == "" })
}

func (e edge) color() string {
	switch {
	case e.onTree:
		return treeColor
	case e.encapsulation() != "":
		return dataColor
	}
	return idleColor
}

func (e edge) width() int { return map[string]int{treeColor: 4, dataColor: 2, idleColor: 1}[e.color()] }

// Of draws only the topology if the survey has no group.
func Of(s *survey.Survey) Picture {
	p, order := Picture{title: title(s), hasRates: s.Rates != nil}, outward(s)
	for _, name := range order {
		p.nodes = append(p.nodes, describe(s, s.Lab.Node(name)))
	}
	for _, link := range s.Lab.Links {
		a, b := link.Ends[0], link.Ends[1]
		if slices.Index(order, a.Node) > slices.Index(order, b.Node) {
			a, b = b, a
		}
		p.edges = append(p.edges, edge{describeEnd(s, a), describeEnd(s, b), isOnTree(s, a, b) || isOnTree(s, b, a)})
	}
	for i, stub := range s.Lab.Stubs {
		// A colon is in no node's name.
		far := node{id: ":" + stub.Type, name: stub.Type, look: outside}
		if stub.Type == "dummy" {
			far.id += fmt.Sprint(i)
		}
		if !slices.ContainsFunc(p.nodes, func(n node) bool { return n.id == far.id }) {
			p.nodes = append(p.nodes, far)
		}
		p.edges = append(p.edges, edge{from: describeEnd(s, stub.End), to: end{Endpoint: topology.Endpoint{Node: far.id, Interface: terminal.Escape(stub.Far)}}})
	}
	return p
}

func title(s *survey.Survey) string {
	text := "Lab " + s.Lab.Name
	if s.Group.IsValid() {
		text += ", group " + s.Group.String()
	}
	if rp := s.RP(); rp.IsValid() {
		text += ", " + s.RootName() + " " + rp.String()
	}
	return text
}

// outward lists the nodes breadth first, from the RP or else from the first router.
func outward(s *survey.Survey) (order []string) {
	starts := slices.Concat(
		s.Lab.Names(func(n *topology.Node) bool { return s.Routers[n.Name] != nil && s.Routers[n.Name].IsRP }),
		s.Lab.Names((*topology.Node).IsRouter), s.Lab.Names(topology.Any))
	visit := func(name string) {
		if !slices.Contains(order, name) {
			order = append(order, name)
		}
	}
	for next := 0; len(starts) > 0; starts = starts[1:] {
		for visit(starts[0]); next < len(order); next++ {
			for _, link := range s.Lab.Links {
				if side := slices.IndexFunc(link.Ends[:], func(e topology.Endpoint) bool { return e.Node == order[next] }); side >= 0 {
					visit(link.Ends[1-side].Node)
				}
			}
		}
	}
	return order
}

func describe(s *survey.Survey, n *topology.Node) node {
	var remarks []string
	remark := func(holds bool, text string) {
		if holds {
			remarks = append(remarks, text)
		}
	}
	kind, r := bridge, s.Routers[n.Name]
	switch {
	case n.Opaque:
		kind = opaque
		remark(true, terminal.Escape(n.Runs()))
	case n.Kind == "host":
		kind = outside
	case n.CouldBeHost():
		kind = host
		remark(len(s.Carried[s.Attachment(n.Name)]) > 0, "sender")
		remark(s.Members[n.Name], "receiver")
	case n.IsPhloem() && (r == nil || !r.OldRouter):
		kind = newRouter
		remark(n.FRR != nil, "with FRR")
	case n.IsRouter():
		kind = oldRouter
		remark(!n.IsPhloem(), string(n.Software))
	}
	switch {
	case r != nil:
		if remark(r.IsRP, s.RootName()); len(r.Problems) > 0 {
			kind, remarks = faulty, append(remarks, r.Problems[0].Cause)
		}
	case n.Answers() && s.Group.IsValid():
		kind, remarks = faulty, append(remarks, "not running")
	}
	return node{n.Name, n.Name, strings.Join(remarks, ", "), kind, nodeDetails(s, n.Name)}
}

func describeEnd(s *survey.Survey, at topology.Endpoint) end {
	e := end{Endpoint: at, sends: s.Carried[at], details: endDetails(s, at)}
	if r := s.Routers[at.Node]; r != nil {
		l := r.Link(at.Interface)
		e.forwarder = l.Elects() && l.Election.DF == l.Address
	}
	return e
}

// isOnTree goes by the router at one end. A receiver's cable to a switch goes by the routers beyond.
func isOnTree(s *survey.Survey, near, far topology.Endpoint) bool {
	return s.Serves(near) || s.Members[near.Node] && slices.ContainsFunc(s.Lab.Segment(far), s.Serves)
}
