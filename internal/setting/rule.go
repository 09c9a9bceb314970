package setting

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast/fib"
)

// RuleKeys are those of a Rule.
var RuleKeys = []string{"action", "source", "group", "direction"}

// Rule reads one of a boundary or a filter, or groups that are denied. It leaves Group zero in one that is about both families.
func Rule(n yamlfile.Node) (rule fib.Rule, ok bool) {
	if !n.IsMapping() {
		rule.Group, ok = GroupBlock(n)
		return rule, ok
	}
	m := n.Mapping(RuleKeys...)
	action, hasAction := m.Require("action").Choice("an action", "allow", "deny")
	direction, _ := m.Get("direction").Choice("a direction", "in", "out", "both")
	rule = fib.Rule{Allow: action == "allow", Direction: map[string]fib.Direction{"in": fib.In, "out": fib.Out}[direction]}
	groupOK, sourceOK := true, true
	if group := m.Get("group"); group.Exists() {
		rule.Group, groupOK = GroupBlock(group)
	}
	if source := m.Get("source"); source.Exists() {
		switch rule.Source, sourceOK = SourceBlock(source); {
		case !sourceOK || !groupOK:
		case rule.Group.IsValid():
			sourceOK = SameFamily(source, rule.Source.Addr(), rule.Group.Addr(), "the group "+rule.Group.String())
		default:
			rule.Group = groupaddr.All(rule.Source.Addr())
		}
	}
	if rule.Source.Bits() == 0 {
		rule.Source = netip.Prefix{}
	}
	return rule, hasAction && groupOK && sourceOK
}
