package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
)

// diagnoseNeighbors judges what the neighbours' Hellos say, and those that are missing.
func (x Explainer) diagnoseNeighbors() {
	link, upstream := x.expected()
	waits := len(x.waitingOn(x.Source)) > 0 && x.isQuiet(x.Source)
	for _, l := range x.Links {
		for _, n := range l.Neighbors {
			awaited := waits && l.Interface == link && n.Address == upstream
			if n.Overdue && awaited {
				x.Add(status.Problem{
					Cause: NoNeighbor, Interface: l.Interface,
					Text: fmt.Sprintf("%s, which should bring the packets to %s, has stopped sending Hellos.", n.Address, l.Interface),
					Mend: "Check that router, and the link to it.",
				})
			}
			x.Add(x.mutualJoin(l, n.Address))
			told := slices.ContainsFunc(x.Problems, func(p status.Problem) bool { return p.Cause == Disagreement })
			if theirs := x.differs(n.Mapping, awaited); theirs != "" && !l.Boundary.IsValid() && !told {
				p := Disagree("%s on %s gives the group %s, but this router gives it %s.", n.Address, l.Interface, theirs, x.mode.Label(x.Mapping.Mode, x.Mapping.RP))
				p.Interface, p.Peer = l.Interface, n.Address
				x.Add(p)
			}
		}
	}
}

// mutualJoin is the problem of two routers that have each joined a tree through the other. Where a DF
// is elected, Joins go to that and its election finds a circle.
func (x Explainer) mutualJoin(l status.Link, peer netip.Addr) status.Problem {
	for _, j := range l.Joins {
		e := x.Entry(j.Source)
		if j.From == peer && e.Source == j.Source && e.Joined && e.Upstream == l.Interface && e.Neighbor == peer && l.Election.State == "" && e.Unchanged > quiet {
			return status.Problem{
				Cause: "routing-loop", Interface: l.Interface,
				Text: fmt.Sprintf("This router and %s on %s have each joined the tree through the other, so it does not reach %s.", peer, l.Interface, x.Root(cmp.Or(j.Source, x.Mapping.RP))),
				Mend: fmt.Sprintf(`Compare "phloem show rpf %s" on both routers, and correct the route that turns back.`, cmp.Or(j.Source, x.Mapping.RP)),
			}
		}
	}
	return status.Problem{}
}

// differs describes a neighbour's mapping if it is not ours. One that has none matters only if packets are awaited from it.
func (x Explainer) differs(theirs *status.NeighborMapping, awaited bool) string {
	switch {
	case theirs == nil || x.Mapping.Mode == "":
	case theirs.Mode == "":
		if awaited {
			return "no range"
		}
	case theirs.Mode != x.Mapping.Mode && !x.OldRouter, theirs.RP.IsValid() && theirs.RP != x.Mapping.RP:
		return x.modeOf(theirs.Mode).Label(theirs.Mode, theirs.RP)
	}
	return ""
}
