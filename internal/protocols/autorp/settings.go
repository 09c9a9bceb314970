package autorp

import (
	"math"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

// maxRanges is what a message can say of one RP.
const maxRanges = math.MaxUint8

// A hold time is three intervals and a second, in 16 bits of seconds.
var intervalSpan = setting.Span{Min: time.Second, Max: 21844 * time.Second, Step: time.Second}

func read(n yamlfile.Node, r setting.Ranges) (a mcast.AutoRP) {
	if n.IsScalar() {
		n.Errorf(`this holds the router's roles; to learn mappings, write "auto-rp: {listen: true}"`)
		return a
	}
	m := n.Mapping("listen", "agents", "interval", "scope", "rp", "agent")
	listens, given := m.Get("listen").Bool()
	a.Listen, a.Scope = listens, setting.Number[uint8](m.Get("scope"), 1, math.MaxUint8, 0)
	intervalSpan.Read(m.Get("interval"), &a.Interval)
	for _, item := range setting.OneOrMore(m.Get("agents"), "agent") {
		a.Agents = append(a.Agents, readBlock(item))
	}
	seen := setting.FirstLines[netip.Addr]{}
	for _, item := range m.Get("rp").List() {
		c := readCandidate(item, r)
		if a.Candidates = append(a.Candidates, c); c.Address.IsValid() {
			seen.Add(c.Address, item, "the RP "+c.Address.String())
		}
	}
	if m.Get("agent").Exists() {
		a.Agent, a.Accept = readAgent(m.Get("agent").Mapping("address", "accept"))
	}
	if given && !listens && (m.Get("agent").Exists() || len(a.Candidates) > 0) {
		m.Get("listen").Errorf(`a candidate or an agent always listens; remove this, or "rp" and "agent"`)
	}
	return a
}

func isIPv4(n yamlfile.Node) bool { return setting.OnlyIPv4(n, "Auto-RP", `use "bsr" for IPv6`) }

func readAddress(n yamlfile.Node) (a netip.Addr) {
	if isIPv4(n) {
		a, _ = setting.Unicast(n)
	}
	return a
}

func readBlock(n yamlfile.Node) (p netip.Prefix) {
	if isIPv4(n) {
		p, _ = setting.SourceBlock(n)
	}
	return p
}

// readRanges gives each valid one to check, which may be nil.
func readRanges(n yamlfile.Node, check func(yamlfile.Node, netip.Prefix)) (ranges []netip.Prefix) {
	for _, item := range setting.OneOrMore(n, "range") {
		if !isIPv4(item) {
			continue
		}
		if groups, ok := setting.GroupRange(item); ok {
			if ranges = append(ranges, groups); check != nil {
				check(item, groups)
			}
		}
	}
	return ranges
}

func readCandidate(n yamlfile.Node, r setting.Ranges) mcast.AutoRPCandidate {
	m, seen := n.Mapping("address", "ranges", "deny", "mode", "source"), setting.FirstLines[netip.Prefix]{}
	c := mcast.AutoRPCandidate{Address: readAddress(m.Require("address")), Source: readAddress(m.Get("source"))}
	mode, _ := m.Get("mode").Choice("a mode that Auto-RP can announce", "sparse", "bidir")
	c.Bidir = mode == "bidir"
	c.Groups = readRanges(m.Get("ranges"), func(item yamlfile.Node, groups netip.Prefix) {
		r.CheckShared(item, groups)
		seen.Add(groups, item, groups.String())
	})
	if !m.Get("ranges").Exists() {
		c.Groups = []netip.Prefix{groupaddr.All4}
	}
	c.Deny = readRanges(m.Get("deny"), func(item yamlfile.Node, groups netip.Prefix) {
		if around, isSSM := r.SSMAround(groups); isSSM {
			item.Errorf("%s cannot be dense, as all of %s is source-specific; remove it", groups, around)
		}
		seen.Add(groups, item, groups.String())
	})
	if count := len(c.Groups) + len(c.Deny); count > maxRanges {
		n.Errorf("has %d ranges, and a message holds %d for one RP; use shorter prefixes, or a second address", count, maxRanges)
	}
	return c
}

func readAgent(m yamlfile.Mapping) (address netip.Addr, rules []mcast.AutoRPRule) {
	items := m.Get("accept").List()
	if m.Get("accept").IsList() && len(items) == 0 {
		m.Get("accept").Errorf("needs at least one RP; remove it to accept all")
	}
	for _, item := range items {
		rule := item.Mapping("rp", "ranges")
		rules = append(rules, mcast.AutoRPRule{RPs: readBlock(rule.Require("rp")), Groups: readRanges(rule.Get("ranges"), nil)})
	}
	return readAddress(m.Require("address")), rules
}
