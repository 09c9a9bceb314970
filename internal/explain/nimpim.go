package explain

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// tellNimpim follows the sentences on the range, and adds the mode's own problems.
func (t teller) tellNimpim() {
	facts := t.Nimpim
	if facts == nil {
		t.tellEntries()
		return
	}
	if len(facts.Policy) > 0 {
		t.say("This router's policy excludes %s from the routes that it computes.", addressList(facts.Policy))
	}
	if len(facts.Unknown) > 0 {
		t.say("No router on the map has %s, so that excludes nobody.", addressList(facts.Unknown))
	}
	if !facts.RPOnMap && !t.IsRP {
		t.add(offTheMap(t.root(t.Mapping.RP)))
	}
	for _, f := range facts.Flows {
		t.tellNimpimFlow(f)
	}
	if slices.ContainsFunc(t.Routes, func(r status.Route) bool { return r.Group.IsSingleIP() }) {
		t.tellEntries()
	} else {
		t.say("The group has no entry here. A packet from an attached sender is registered with the RP, and any other is dropped.")
	}
	// Unicast routes matter only to Registers.
	if slices.ContainsFunc(t.Routes, func(r status.Route) bool { return r.Register != "" }) && !t.Path(t.Mapping.RP).Reachable {
		t.add(t.pathFault(t.Path(t.Mapping.RP)))
	}
	for _, d := range t.Drops {
		if d.Reason == "wrong-target" || d.Reason == "not-a-nimpim-group" {
			p := Disagree(fmt.Sprintf("%s on %s joins a tree that this router does not have for the group.", d.From, d.Interface))
			p.Interface, p.Peer = d.Interface, d.From
			t.add(p)
		}
	}
}

func addressList(addrs []netip.Addr) string {
	var texts []string
	for _, addr := range addrs {
		texts = append(texts, addr.String())
	}
	return words.List(texts)
}

func offTheMap(root string) status.Problem {
	return status.Problem{
		Cause: NoRoute, Text: fmt.Sprintf("The map has no way from %s to this router.", root),
		Mend: `Give every router between them a range of the mode nimpim, and look for a boundary; see "phloem show nimpim".`,
	}
}

func (t teller) tellNimpimFlow(f status.NimpimFlow) {
	root := t.root(f.Target)
	switch f.State {
	case "root":
		t.say("The flow from %s starts at this router.", root)
	case "overheard":
		t.say("Other routers on this router's links carry the flow from %s.", root)
	case "joining":
		t.say("The join of the flow from %s has gone to %s on %s, and has no answer yet.", root, f.Parent, f.Upstream)
	case "joined":
		t.say("The flow from %s comes through %s. Its route was computed by %s, and costs %d.", root, addressList(f.Path), f.Initiator, f.Cost)
	case "refused":
		t.tellNimpimRefusal(f, root)
	case "no-route":
		if !f.Forbidden {
			t.add(offTheMap(root))
		}
	}
	if f.Forbidden {
		t.add(status.Problem{
			Cause: "policy", Text: fmt.Sprintf("The flow from %s can only come through a router that the policy excludes.", root),
			Mend: `Exclude fewer routers under "nimpim", here or on other receivers' routers, or add a link around them.`,
		})
	}
}

func (t teller) tellNimpimRefusal(f status.NimpimFlow, root string) {
	by := f.Path[len(f.Path)-1]
	p := status.Problem{Cause: f.Reason, Interface: f.Upstream, Mend: fmt.Sprintf(`Type "phloem explain %s" on %s.`, t.Group, by)}
	why := map[string]string{
		"policy":   "its branch runs through " + addressList(f.Path) + ", and the join excludes " + addressList(f.Exclude),
		"no-route": "it cannot follow the join's route",
		"no-range": "the group is not of this mode there",
		"boundary": "the link is a boundary for the group",
		"limit":    "it has reached a limit",
	}[f.Reason]
	if f.Reason == "no-range" {
		p.Cause, p.Mend = Disagreement, compareRanges
	}
	p.Text = fmt.Sprintf("%s refuses to let this router join the flow from %s, because %s.", by, root, why)
	t.add(p)
}
