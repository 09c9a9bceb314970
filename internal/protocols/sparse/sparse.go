// Package sparse holds the settings and sentences of sparse mode and source-specific multicast.
package sparse

import (
	_ "embed" // for the schema
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

//go:embed schema.json
var schema string

// Protocol keeps its settings where it is told to.
func Protocol(settings *mcast.Sparse, ssmMaps *[]mcast.SSMMap) protocol.Protocol {
	return protocol.Protocol{
		Schema: schema,
		Read: func(top yamlfile.Mapping, r setting.Ranges) {
			*settings, *ssmMaps = read(top.Get("sparse")), readMaps(top.Get("ssm-map"), r)
		},
		Configure: func(c *mcast.Config) { c.Sparse, c.SSMMaps = *settings, *ssmMaps },
		Modes: []protocol.Mode{
			{Name: "sparse", Mode: explain.Mode{Tunnel: explain.Register}},
			{Name: "ssm", Mode: explain.Mode{WithoutRP: "receivers must name their sources", Fault: ssmFault}, SourceSpecific: true},
		},
	}
}

func read(n yamlfile.Node) mcast.Sparse {
	m := n.Mapping("spt-switch", "keepalive", "register-suppression")
	// No packet carries these, so the upper bound is only against slips.
	const shortest, longest = 2 * time.Second, 65535 * time.Second
	policy, _ := m.Get("spt-switch").Choice("a time to switch", "immediate", "never")
	s := mcast.Sparse{NeverSwitch: policy == "never"}
	s.Keepalive, _ = m.Get("keepalive").Duration(shortest, longest)
	s.RegisterSuppression, _ = m.Get("register-suppression").Duration(shortest, longest)
	return s
}

func readMaps(n yamlfile.Node, r setting.Ranges) []mcast.SSMMap {
	var all []mcast.SSMMap
	seen := setting.FirstLines[netip.Prefix]{}
	for _, item := range n.List() {
		m := item.Mapping("range", "sources")
		groups, ok := setting.GroupRange(m.Require("range"))
		if ok {
			seen.Add(groups, item, groups.String())
			if _, ssm := r.SSMAround(groups); !ssm && r.Complete {
				m.Get("range").Errorf(`%s is not source-specific; use a range in %s, or give it the mode ssm under "groups"`, groups, standardSSM(groups.Addr()))
			}
		}
		entry, sources := mcast.SSMMap{Groups: groups}, setting.FirstLines[netip.Addr]{}
		for _, sourceNode := range setting.OneOrMore(m.Require("sources"), "source") {
			if source, valid := setting.Unicast(sourceNode); valid && (!ok || setting.SameFamily(sourceNode, source, groups.Addr(), "the range "+groups.String())) {
				sources.Add(source, sourceNode, source.String())
				entry.Sources = append(entry.Sources, source)
			}
		}
		all = append(all, entry)
	}
	return all
}

// standardSSM is the standard range that is nearest to a group.
func standardSSM(group netip.Addr) netip.Prefix {
	ranges := groupaddr.SSM(group)
	if group.Is4() {
		return ranges[0]
	}
	const global = 14
	scope := groupaddr.Scope(group)
	if scope < groupaddr.NarrowestScope {
		scope = global
	}
	return ranges[scope-groupaddr.NarrowestScope]
}

func ssmFault(x explain.Explainer, d status.Drop) status.Problem {
	if d.Reason == "shared-tree-in-ssm-range" {
		return explain.Disagree("%s on %s joins toward the RP %s, but here the group is source-specific.", d.From, d.Interface, d.RP)
	}
	return x.SourcelessFault(d)
}
