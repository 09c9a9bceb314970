package config

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
)

// maxRules bounds the eBPF program's tables, which may need an entry for each pair of rules.
const maxRules = 500

// readBoundary gives a list of nothing but groups as Boundaries, so that its digest is that of earlier releases.
func readBoundary(n yamlfile.Node, s *mcast.Settings) {
	items := n.OneOrList()
	hasRules := slices.ContainsFunc(items, yamlfile.Node.IsMapping)
	if hasRules && len(items) > maxRules {
		n.Errorf("has %d rules, and may have at most %d; join some into wider prefixes", len(items), maxRules)
		return
	}
	for _, item := range items {
		if rule, ok := readRule(item); ok && hasRules {
			s.Rules = append(s.Rules, rule)
		} else if ok {
			s.Boundaries = append(s.Boundaries, rule.Group)
		}
	}
}

func readRule(n yamlfile.Node) (rule fib.Rule, ok bool) {
	if !n.IsMapping() {
		rule.Group, ok = setting.GroupBlock(n)
		return rule, ok
	}
	m := n.Mapping(ruleKeys...)
	action, hasAction := m.Require("action").Choice("an action", "allow", "deny")
	direction, _ := m.Get("direction").Choice("a direction", "in", "out", "both")
	rule = fib.Rule{Allow: action == "allow", Direction: map[string]fib.Direction{"in": fib.In, "out": fib.Out}[direction], Group: setting.AllGroups}
	groupOK, sourceOK := true, true
	if group := m.Get("group"); group.Exists() {
		rule.Group, groupOK = setting.GroupBlock(group)
	}
	if source := m.Get("source"); source.Exists() {
		rule.Source, sourceOK = setting.SourceBlock(source)
	}
	if rule.Source.Bits() == 0 {
		rule.Source = netip.Prefix{}
	}
	return rule, hasAction && groupOK && sourceOK
}
