package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
)

// diagnoseNeighbors judges what the neighbours' Hellos say, and those that are missing.
func (t teller) diagnoseNeighbors() {
	link, upstream := t.expected()
	waits := len(t.waitingOn(t.Source)) > 0 && t.isQuiet(t.Source)
	for _, l := range t.Links {
		for _, n := range l.Neighbors {
			awaited := waits && l.Interface == link && n.Address == upstream
			if n.Overdue && awaited {
				t.add(status.Problem{
					Cause: NoNeighbor, Interface: l.Interface,
					Text: fmt.Sprintf("%s, which should bring the packets to %s, has stopped sending Hellos.", n.Address, l.Interface),
					Mend: "Check that router, and the link to it.",
				})
			}
			t.add(t.mutualJoin(l, n.Address))
			told := slices.ContainsFunc(t.Problems, func(p status.Problem) bool { return p.Cause == Disagreement })
			if theirs := t.differs(n.Mapping, awaited); theirs != "" && !l.Boundary.IsValid() && !told {
				p := Disagree(fmt.Sprintf("%s on %s gives the group %s, but this router gives it %s.", n.Address, l.Interface, theirs, Describe(t.Mapping.Mode, t.Mapping.RP)))
				p.Interface, p.Peer = l.Interface, n.Address
				t.add(p)
			}
		}
	}
}

// mutualJoin is the problem of two routers that have each joined a tree through the other.
func (t teller) mutualJoin(l status.Link, peer netip.Addr) status.Problem {
	for _, j := range l.Joins {
		e := t.Entry(j.Source)
		if j.From == peer && e.Source == j.Source && e.Joined && e.Upstream == l.Interface && e.Neighbor == peer && t.Mapping.Mode != bidir && e.Unchanged > quiet {
			return status.Problem{
				Cause: "routing-loop", Interface: l.Interface,
				Text: fmt.Sprintf("This router and %s on %s have each joined the tree through the other, so it does not reach %s.", peer, l.Interface, t.root(cmp.Or(j.Source, t.Mapping.RP))),
				Mend: fmt.Sprintf(`Compare "phloem show rpf %s" on both routers, and correct the route that turns back.`, cmp.Or(j.Source, t.Mapping.RP)),
			}
		}
	}
	return status.Problem{}
}

// differs describes a neighbour's mapping if it is not ours. One that has none matters only if packets are awaited from it.
func (t teller) differs(theirs *status.NeighborMapping, awaited bool) string {
	switch {
	case theirs == nil || t.Mapping.Mode == "":
	case theirs.Mode == "":
		if awaited {
			return "no range"
		}
	case theirs.Mode != t.Mapping.Mode && !t.OldRouter, theirs.RP.IsValid() && theirs.RP != t.Mapping.RP:
		return Describe(theirs.Mode, theirs.RP)
	}
	return ""
}
