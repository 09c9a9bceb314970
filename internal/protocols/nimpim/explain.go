package nimpim

import (
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

func describe(x explain.Explainer) {
	facts := x.Nimpim
	if facts == nil {
		x.DescribeEntries()
		return
	}
	if len(facts.Policy) > 0 {
		x.Say("This router's policy excludes %s from the routes that it computes.", words.List(facts.Policy))
	}
	if len(facts.Unknown) > 0 {
		x.Say("No router on the map has %s, so that excludes nobody.", words.List(facts.Unknown))
	}
	if !facts.RPOnMap && !x.IsRP {
		x.Add(offTheMap(x.Root(x.Mapping.RP)))
	}
	for _, f := range facts.Flows {
		describeFlow(x, f)
	}
	if slices.ContainsFunc(x.Routes, func(r status.Route) bool { return r.Group.IsSingleIP() }) {
		x.DescribeEntries()
	} else {
		x.Say("The group has no entry here. A packet from an attached sender is registered with the RP, and any other is dropped.")
	}
	// Unicast routes matter only to Registers.
	if slices.ContainsFunc(x.Routes, func(r status.Route) bool { return r.Register != "" }) && !x.Path(x.Mapping.RP).Reachable {
		x.Add(x.PathFault(x.Path(x.Mapping.RP)))
	}
}

func fault(_ explain.Explainer, d status.Drop) (p status.Problem) {
	if d.Reason == "wrong-target" || d.Reason == "not-a-nimpim-group" {
		p = explain.Disagree("%s on %s joins a tree that this router does not have for the group.", d.From, d.Interface)
	}
	return p
}

func offTheMap(root string) status.Problem {
	return status.Problem{
		Cause: explain.NoRoute, Text: fmt.Sprintf("The map has no route from %s to this router.", root),
		Mend: `Give every router between them a range of the mode nimpim, and look for a boundary; see "phloem show nimpim".`,
	}
}

func describeFlow(x explain.Explainer, f status.NimpimFlow) {
	root := x.Root(f.Target)
	switch f.State {
	case "root":
		x.Say("The flow from %s starts at this router.", root)
	case "overheard":
		x.Say("Other routers on this router's links carry the flow from %s.", root)
	case "joining":
		x.Say("The join of the flow from %s has gone to %s on %s, and has no answer yet.", root, f.Parent, f.Upstream)
	case "joined":
		x.Say("The flow from %s comes through %s. Its route was computed by %s, and costs %d.", root, words.List(f.Path), f.Initiator, f.Cost)
	case "refused":
		describeRefusal(x, f, root)
	case "no-route":
		if !f.Forbidden {
			x.Add(offTheMap(root))
		}
	}
	if f.Forbidden {
		x.Add(status.Problem{
			Cause: "policy", Text: fmt.Sprintf("The flow from %s can only come through a router that the policy excludes.", root),
			Mend: `Exclude fewer routers under "nimpim", here or on other receivers' routers, or add a link around them.`,
		})
	}
}

func describeRefusal(x explain.Explainer, f status.NimpimFlow, root string) {
	by := f.Path[len(f.Path)-1]
	p := status.Problem{Cause: f.Reason, Interface: f.Upstream, Mend: fmt.Sprintf(`Type "phloem explain %s" on %s.`, x.Group, by)}
	why := map[string]string{
		"policy":   "its branch runs through " + words.List(f.Path) + ", and the join excludes " + words.List(f.Exclude),
		"no-route": "it cannot follow the join's route",
		"no-range": "the group is not of this mode there",
		"boundary": "the link is a boundary for the group",
		"limit":    "it has reached a limit",
	}[f.Reason]
	if f.Reason == "no-range" {
		p.Cause, p.Mend = explain.Disagreement, explain.CompareRanges
	}
	p.Text = fmt.Sprintf("%s refuses to let this router join the flow from %s, because %s.", by, root, why)
	x.Add(p)
}
