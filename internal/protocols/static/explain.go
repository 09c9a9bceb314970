package static

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/words"
)

const noRoute = "no-static-route"

func describe(x explain.Explainer) {
	routes := applying(x.Static.Routes, x.Source)
	for _, r := range routes {
		describeRoute(x, r)
	}
	if len(routes) == 0 {
		x.Add(status.Problem{
			Cause: noRoute, Text: fmt.Sprintf("Each of the group's routes is for other sources than %s.", x.Source),
			Mend: `Add a route for it under "groups", or take "source" off one.`,
		})
	}
	isSSM := slices.ContainsFunc(groupaddr.SSM(x.Group), func(p netip.Prefix) bool { return p.Contains(x.Group) })
	for _, l := range x.Static.Joins {
		if l.Up {
			x.DescribeHost(l, true, isSSM)
		}
	}
	if len(x.Static.Joins) == 0 && x.IsQuiet() {
		x.Say(`The router does not report the group. A switch that snoops, or a router, may bring its packets only with "join: true".`)
	}
	for _, e := range x.Routes {
		describeEntry(x, e)
	}
	x.DescribeMoreSources()
	for _, d := range x.Strays() {
		x.Add(strayFault(x, d))
	}
	for _, l := range x.Links {
		isNamed := func(r status.StaticRoute) bool {
			return slices.Contains(r.In, l.Interface) || slices.Contains(r.Out, l.Interface)
		}
		if l.Member.Wants(x.Source) && len(routes) > 0 && !l.Loopback && !slices.ContainsFunc(routes, isNamed) {
			x.Add(status.Problem{
				Cause: noRoute, Interface: l.Interface,
				Text: fmt.Sprintf("The group is wanted on %s, but no route leads there, and static routes do not follow the hosts.", l.Interface),
				Mend: fmt.Sprintf(`Add %s to "to" in the group's route.`, l.Interface),
			})
		}
	}
}

// applying leaves out the routes that are for other sources, and those that an earlier one hides. The zero Addr stands for any source.
func applying(all []status.StaticRoute, source netip.Addr) (routes []status.StaticRoute) {
	for _, r := range all {
		hides := func(earlier status.StaticRoute) bool {
			return earlier.From == r.From && (source.IsValid() || !earlier.Sources.IsValid() || r.Sources.IsValid() && setting.Inside(r.Sources, earlier.Sources))
		}
		if (!source.IsValid() || !r.Sources.IsValid() || r.Sources.Contains(source)) && !slices.ContainsFunc(routes, hides) {
			routes = append(routes, r)
		}
	}
	return routes
}

func describeRoute(x explain.Explainer, r status.StaticRoute) {
	whose := "every source's packets"
	if r.Sources.IsValid() {
		whose = "the packets of " + table.Block(r.Sources)
	}
	x.Say("The route for %s takes %s from %s to %s.", table.Block(r.Groups), whose, r.From, cmp.Or(words.List(r.To), "no interface"))
	for _, name := range r.Down {
		if name == r.From {
			x.Add(x.LinkDown(name, "from which a route takes the packets", "none comes by it"))
		} else {
			x.Add(x.LinkDown(name, "to which a route leads", "it gets no copies"))
		}
	}
	for _, name := range slices.Concat(r.In, r.Out) {
		if l := x.Link(name); l.Boundary.IsValid() {
			x.Add(explain.AtBoundary(l))
		}
	}
}

func describeEntry(x explain.Explainer, e status.Route) {
	name := "The range's entry"
	if e.Source.IsValid() {
		name = "The entry for " + e.Source.String()
	} else if len(e.Out) == 0 && len(e.Accept) > 0 {
		x.Say("Each source gets an entry of its own at its first packet.")
		return
	}
	x.DescribeCopies(name, e, func(status.Route, string) string { return "a route leads there" })
}

// strayFault passes over a link to which the routes lead while they carry packets, since its hosts may send too.
func strayFault(x explain.Explainer, d status.Drop) status.Problem {
	routes := applying(x.Static.Routes, d.From)
	for _, r := range routes {
		if slices.Contains(r.In, d.Interface) || slices.Contains(r.Out, d.Interface) && !x.IsQuiet() {
			return status.Problem{}
		}
	}
	return status.Problem{
		Cause: noRoute, Interface: d.Interface, Peer: d.From,
		Text: fmt.Sprintf("The packets of %s come by %s and are dropped, because no route takes them from there.", d.From, d.Interface),
		Mend: fmt.Sprintf(`If they should be forwarded, add {range: %s, mode: static, from: %s, to: [NAME]} under "groups".`, x.Mapping.Range, d.Interface),
	}
}
