package config

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
)

// These are the sizes of the eBPF program's tables.
const maxLimit, maxProtected = 16_000_000, 16_000

// maxBFDSessions leaves half of the source ports free.
const maxBFDSessions = 8192

func readLimits(m yamlfile.Mapping) mcast.Limits {
	read := func(key string) int { return setting.Number(m.Get(key), 1, maxLimit, 0) }
	return mcast.Limits{
		Groups: read("groups"), Sources: read("sources"), Memberships: read("memberships"),
		Neighbors: read("neighbors"), RPs: read("rps"), ControlRate: read("control-rate"),
		FastReroute: setting.Number(m.Get("fast-reroute"), 1, maxProtected, 0),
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
	return blocks(n, func(item yamlfile.Node, p netip.Prefix) {
		if p.Addr().Is6() && !p.Overlaps(setting.LinkLocal6) {
			item.Errorf("%s would match no router, as IPv6 Hellos come from link-local addresses; give the router's, or fe80::/10 for all", p)
		}
	})
}

// senders reads the addresses and networks of machines on any link.
func senders(n yamlfile.Node) []netip.Prefix { return blocks(n, checkRouted) }

func checkRouted(n yamlfile.Node, p netip.Prefix) {
	if setting.Inside(p, setting.LinkLocal6) {
		n.Errorf("%s would match nothing, as no packet from a link-local address is routed; use a global or unique local one", p)
	}
}

// blocks reads unicast addresses and networks.
func blocks(n yamlfile.Node, check func(yamlfile.Node, netip.Prefix)) []netip.Prefix {
	var all []netip.Prefix
	for _, item := range n.OneOrList() {
		if p, ok := setting.SourceBlock(item); ok {
			check(item, p)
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
		if rule, ok := setting.Rule(item); ok && hasRules {
			s.Rules = append(s.Rules, rule)
		} else if ok {
			s.Boundaries = append(s.Boundaries, rule.Group)
		}
	}
}

// withGroups returns a copy of the rules in which those about both families are about all.
func withGroups(rules fib.Rules, all netip.Prefix) fib.Rules {
	rules = slices.Clone(rules)
	for i := range rules {
		rules[i].Group = cmp.Or(rules[i].Group, all)
	}
	return rules
}
