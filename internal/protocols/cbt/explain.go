package cbt

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/words"
)

func describe(x explain.Explainer) {
	path := x.Path(x.Mapping.RP)
	x.DescribePath(path)
	if !x.IsRP && (!path.Reachable || x.Link(path.Interface).Boundary.IsValid()) {
		x.Add(x.PathFault(path))
	}
	if x.CBT == nil {
		return
	}
	describeLinks(x)
	for _, e := range x.CBT.Entries {
		describeEntry(x, e, path)
	}
	if route := x.Entry(x.Source); x.CBT.OnTree {
		describeRoute(x, route)
	} else if x.Say("This router is not on the tree."); len(x.CBT.Tunnels) > 0 {
		x.Say("Packets from senders on %s go to the core in IP-in-IP.", words.List(x.CBT.Tunnels))
	}
}

func describeLinks(x explain.Explainer) {
	var own []string
	for _, l := range x.CBT.Links {
		switch {
		case l.IsDR:
			own = append(own, l.Interface)
		case l.DR.IsValid():
			x.Say("On %s %s is CBT's designated router, which joins for the hosts and passes on the joins of other routers.", l.Interface, l.DR)
		default:
			x.Say("On %s CBT's designated router is yet to be elected, so nobody joins for the hosts.", l.Interface)
		}
	}
	if len(own) > 0 {
		x.Say("On %s this router is CBT's designated router.", words.List(own))
	}
}

func entryName(e status.CBTEntry) string {
	if !e.Group.IsValid() {
		return fmt.Sprintf("(*, core %s)", e.Core)
	}
	return fmt.Sprintf("(%s, %s)", table.Block(e.Source), table.Block(e.Group))
}

func describeEntry(x explain.Explainer, e status.CBTEntry, path status.Path) {
	name := entryName(e)
	switch e.State {
	case status.CBTJoined:
		x.Say("%s is joined through the parent %s on %s.", name, e.Parent, e.Upstream)
	case status.CBTOneWay:
		x.Say("%s is joined one way through the parent %s on %s, which takes packets and sends none.", name, e.Parent, e.Upstream)
	case status.CBTCovered:
		x.Say("%s needs no join, because less specific state is on the tree.", name)
	case status.CBTPruned:
		x.Say("%s is pruned at the parent, because no child wants it.", name)
	case status.CBTJoining:
		x.Say("A join for %s has been sent on %s, and is yet to be acknowledged.", name, e.Upstream)
	case status.CBTFailed:
		next := cmp.Or(path.NextHop, path.Address)
		x.Add(status.Problem{
			Cause: "join-timeout", Interface: e.Upstream,
			Text: fmt.Sprintf("The joins for %s on %s are not acknowledged. A router on the path does not run CBT, has another core or no route to it, "+
				"or is a DR whose route leads back.", name, e.Upstream),
			Mend: fmt.Sprintf(`Type "phloem explain %s" on %s and on the link's DR, and compare.`, x.Group, next),
		})
	}
	for _, child := range e.Children {
		if child.Pruned {
			x.Say("%s is pruned on %s.", name, child.Interface)
		}
		if child.ServedBy.IsValid() {
			x.Say("On %s %s is the parent for %s, and takes the senders' packets up the tree.", child.Interface, child.ServedBy, name)
		}
	}
}

func describeRoute(x explain.Explainer, route status.Route) {
	x.DescribeCopies("The forwarding entry", route, func(e status.Route, out string) string {
		if out != e.Upstream && isBorder(x, out) {
			return "the configuration joins for the domain beyond"
		}
		return x.WhyCopied(e, out)
	})
	if len(route.Out) == 0 {
		x.Say("No link gets a copy.")
	}
}

func isBorder(x explain.Explainer, link string) bool {
	return slices.ContainsFunc(x.CBT.Entries, func(e status.CBTEntry) bool {
		return slices.ContainsFunc(e.Children, func(c status.CBTChild) bool { return c.Interface == link && c.Border && !c.Pruned })
	})
}

func fault(x explain.Explainer, d status.Drop) (p status.Problem) {
	switch d.Reason {
	case "wrong-core":
		p = explain.Disagree("%s on %s joins toward another core than this router's, which is %s.", d.From, d.Interface, x.Mapping.RP)
	case "not-the-core":
		p = explain.Disagree("%s tunnels packets to this router, which takes %s for the core.", d.From, x.Mapping.RP)
	case "join-from-parent":
		p = status.Problem{
			Cause: "routing-loop",
			Text:  fmt.Sprintf("%s on %s joins through this router, whose own route to the core leads back onto that link.", d.From, d.Interface),
			Mend:  fmt.Sprintf(`Compare "phloem show rpf %s" on both routers, and correct the routes.`, x.Mapping.RP),
		}
	}
	return p
}
