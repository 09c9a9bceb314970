package config

import (
	"math"
	"slices"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

var (
	nimpimKeys       = []string{"router-id", "map-size", "policies"}
	nimpimPolicyKeys = []string{"range", "exclude"}
	nimpimLinkKeys   = []string{"cost"}
)

const (
	maxMapSize = 65536
	// maxExcluded is what a Flow-Request can carry.
	maxExcluded = 32
)

// nimpim is called when the groups have been read.
func (r *reader) nimpim(n yamlfile.Node, ranges []mcast.Range) (c mcast.Nimpim) {
	m := n.Mapping(nimpimKeys...)
	c.RouterID, _ = unicast(m.Get("router-id"))
	if v, ok := m.Get("map-size").Int(1, maxMapSize); ok {
		c.MapSize = int(v)
	}
	for _, item := range m.Get("policies").List() {
		fields := item.Mapping(nimpimPolicyKeys...)
		p, ok := nimpimPolicy(fields)
		switch {
		case !ok:
		case !slices.ContainsFunc(ranges, func(r mcast.Range) bool { return r.Mode == "nimpim" && r.Groups.Overlaps(p.Groups) }):
			item.Errorf(`no group in %s has the mode nimpim, so this would do nothing; add a range under "groups"`, p.Groups)
		case slices.ContainsFunc(c.Policies, func(other mcast.NimpimPolicy) bool { return other.Groups == p.Groups }):
			item.Errorf("%s has a policy already; list all its routers in one", p.Groups)
		default:
			c.Policies = append(c.Policies, p)
		}
	}
	return c
}

func nimpimPolicy(m yamlfile.Mapping) (p mcast.NimpimPolicy, ok bool) {
	p.Groups, ok = allGroups, m.Require("exclude").Exists()
	if groups := m.Get("range"); groups.Exists() {
		var valid bool
		p.Groups, valid = groups.Prefix()
		ok = valid && checkGroups(groups, p.Groups) && ok
	}
	for _, item := range m.Get("exclude").OneOrList() {
		if addr, valid := unicast(item); valid && !slices.Contains(p.Exclude, addr) {
			p.Exclude = append(p.Exclude, addr)
		}
	}
	if len(p.Exclude) > maxExcluded {
		m.Get("exclude").Errorf("names %d routers; a join can exclude at most %d", len(p.Exclude), maxExcluded)
	}
	return p, ok
}

func (r *reader) nimpimLink(n yamlfile.Node) (c mcast.NimpimLink) {
	if v, ok := n.Mapping(nimpimLinkKeys...).Get("cost").Int(1, math.MaxUint16); ok {
		c.Cost = uint16(v)
	}
	return c
}
