package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

func (x Explainer) describeForwarders() {
	var alone []string
	for _, l := range x.Links {
		switch {
		case l.Passive:
			x.Say("%s is passive, so this router serves the hosts there whoever else does.", l.Interface)
		case l.Loopback, x.mode.Election != nil && x.mode.Election(x, l):
		case len(l.Neighbors) == 0:
			alone = append(alone, l.Interface)
		default:
			x.Say("On %s %s is the designated router, which serves the hosts, because %s.", l.Interface, Who(l, l.DR), whyDR(l))
		}
		x.DescribeAsserts(l)
	}
	if len(alone) > 0 {
		x.Say("On %s this router hears no other, so it serves the hosts.", words.List(alone))
	}
}

// DescribeAsserts names their winners on a link.
func (x Explainer) DescribeAsserts(l status.Link) {
	for _, a := range l.Asserts {
		tree := "the shared tree"
		if a.Source.IsValid() {
			tree = a.Source.String()
		}
		x.Say("On %s %s forwards %s, having won an Assert with the distance %s.", l.Interface, Who(l, a.Winner), tree, Distance(&a.Metric))
	}
}

// Who names a router on a link.
func Who(l status.Link, addr netip.Addr) string {
	if addr == l.Address {
		return "this router"
	}
	return addr.String()
}

// Distance writes a metric, which is nil when infinite.
func Distance(m *status.Metric) string {
	if m == nil {
		return "infinite"
	}
	return fmt.Sprintf("%d/%d", m.Preference, m.Metric)
}

func whyDR(l status.Link) string {
	priorities := []uint32{l.DRPriority}
	for _, n := range l.Neighbors {
		if n.DRPriority == nil {
			return "it has the highest address, and not every router states a priority"
		}
		priorities = append(priorities, *n.DRPriority)
	}
	slices.Sort(priorities)
	if best := priorities[len(priorities)-1]; best > priorities[len(priorities)-2] {
		return fmt.Sprintf("it has the highest priority, %d", best)
	}
	return "it has the highest address among those of the highest priority"
}

// diagnoseNeighbors judges what the neighbours' Hellos say, and those that are missing.
func (x Explainer) diagnoseNeighbors() {
	link, upstream := x.expected()
	waits := len(x.waitingOn(x.Source)) > 0 && x.isQuiet(x.Source)
	for _, l := range x.Links {
		for _, n := range l.Neighbors {
			awaited := waits && l.Interface == link && n.Address == l.Neighbor(upstream).Address
			if n.Overdue && awaited {
				x.Add(status.Problem{
					Cause: NoNeighbor, Interface: l.Interface,
					Text: fmt.Sprintf("%s, which should bring the packets to %s, has stopped sending Hellos.", n.Address, l.Interface),
					Mend: "Check that router, and the link to it.",
				})
			}
			x.Add(x.mutualJoin(l, n.Address))
			told := slices.ContainsFunc(x.Problems, func(p status.Problem) bool { return p.Cause == Disagreement })
			if theirs := x.differs(n.Mapping, awaited); theirs != "" && x.isDomainBorder(l, n) {
				x.Say("%s on %s has the RP %s, and is taken to be in another domain.", n.Address, l.Interface, n.Mapping.RP)
			} else if theirs != "" && !l.Boundary.IsValid() && !told {
				p := Disagree("%s on %s gives the group %s, but this router gives it %s.", n.Address, l.Interface, theirs, x.mode.Label(x.Mapping.Mode, x.Mapping.RP))
				if p.Interface, p.Peer = l.Interface, n.Address; groupaddr.Embedded.Contains(x.Group) {
					p.Mend += ` For a group in ff70::/12, give them the same "embedded-rp".`
				} else if x.Group.Is4() && x.Mapping.Mode == sparseMode && n.Mapping.Mode == sparseMode {
					p.Mend += ` If the link joins two domains whose RPs are MSDP peers, give it "bsr-border: true".`
				}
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
		if j.From == peer && e.Source == j.Source && e.Joined && e.Upstream == l.Interface && l.Neighbor(e.Neighbor).Address == peer && l.Election.State == "" && e.Unchanged > quiet {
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

const sparseMode = "sparse"

// isDomainBorder reports whether a neighbour may rightly have another RP. This router's shared tree must not lead through
// it, and something must show that sources cross: MSDP here, or a source's own tree on the link.
func (x Explainer) isDomainBorder(l status.Link, n status.Neighbor) bool {
	toRP := x.Path(x.Mapping.RP)
	if x.Mapping.Mode != sparseMode || n.Mapping.Mode != sparseMode || toRP.Interface == l.Interface && l.Neighbor(cmp.Or(toRP.NextHop, toRP.Address)).Address == n.Address {
		return false
	}
	return x.MSDP != nil || x.Group.Is4() && slices.ContainsFunc(x.Routes, func(e status.Route) bool {
		return e.Tree == "source" && (e.Joined && e.Upstream == l.Interface && e.Neighbor == n.Address ||
			slices.ContainsFunc(l.Joins, func(j status.Join) bool { return j.Source == e.Source && j.From == n.Address }))
	})
}
