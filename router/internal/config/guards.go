package config

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
)

// maxLimit is the size of the eBPF program's tables.
const maxLimit = 16_000_000

func readLimits(m yamlfile.Mapping) mcast.Limits {
	read := func(key string) int { return setting.Number(m.Get(key), 1, maxLimit, 0) }
	return mcast.Limits{
		Groups: read("groups"), Sources: read("sources"), Memberships: read("memberships"),
		Neighbors: read("neighbors"), RPs: read("rps"), ControlRate: read("control-rate"),
	}
}

func readRegisters(m yamlfile.Mapping) mcast.RegisterFilter {
	return mcast.RegisterFilter{From: senders(m.Get("from")), Sources: senders(m.Get("sources"))}
}

// neighborFilter gives nil for all routers, and an empty list for none.
func neighborFilter(n yamlfile.Node) []netip.Prefix {
	if n.IsScalar() {
		if text, _ := n.Text(); strings.EqualFold(text, "none") {
			return []netip.Prefix{}
		}
	}
	return senders(n)
}

// senders reads unicast addresses and networks.
func senders(n yamlfile.Node) []netip.Prefix {
	var all []netip.Prefix
	for _, item := range n.OneOrList() {
		if p, ok := setting.SourceBlock(item); ok {
			all = append(all, p)
		}
	}
	return all
}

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
