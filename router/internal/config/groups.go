package config

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
)

// The modes that other settings depend on.
const (
	modeBidir  = "bidir"
	modeUMP    = "bidir-ump"
	modeSparse = "sparse"
	modeSSM    = "ssm"
	modeDense  = "dense"
)

const neverRouted = "%s is link-local (224.0.0.0/24), and routers never forward it"

func (r *reader) groups(n yamlfile.Node) []mcast.Range {
	var all []mcast.Range
	var places []yamlfile.Node
	seen := firstLines[mcast.Range]{}
	r.ssmKnown = n.IsList() || n.IsEmpty()
	for _, item := range n.List() {
		m := item.Mapping(groupKeys...)
		groups, groupsOK := groupRange(m.Require("range"))
		mode, modeOK := m.Require("mode").Choice("a mode", mcast.Modes()...)
		r.ssmKnown = r.ssmKnown && groupsOK && modeOK
		entry, what, rpOK := mcast.Range{Groups: groups, Mode: mode}, " with this mode and rp", true
		switch rp := m.Get("rp"); {
		case !modeOK: // whether it would need a rendezvous point is unknown too
			unicast(rp)
		case mode == modeUMP && !rp.Exists(): // it is left to the BSR
			what = " with this mode"
		case mode != modeSSM && mode != modeDense:
			entry.RP, rpOK = unicast(m.Require("rp"))
		case rp.Exists():
			rp.Errorf("the mode %s has no rendezvous point; remove this, or use the mode sparse", mode)
		default:
			what = " with this mode"
		}
		if groupsOK && modeOK && rpOK {
			seen.add(entry, item, groups.String()+what)
			all, places = append(all, entry), append(places, m.Get("range"))
		}
		if groupsOK && mode == modeSSM {
			r.ssm[groups] = item.Line()
		}
	}
	for i, entry := range all {
		if entry.Mode != modeSSM {
			r.checkShared(places[i], entry.Groups)
		}
	}
	return all
}

// UsesUMP reports whether any group can have the mode bidir-ump.
func (c *Config) UsesUMP() bool {
	return slices.ContainsFunc(c.Groups, func(r mcast.Range) bool { return r.Mode == modeUMP }) ||
		slices.ContainsFunc(c.CandidateRPs, func(rp mcast.CandidateRP) bool { return rp.Mode == modeUMP })
}

func groupRange(n yamlfile.Node) (netip.Prefix, bool) {
	p, ok := n.Prefix()
	return p, ok && checkGroups(n, p)
}

// checkGroups records an error unless p holds groups that can be routed.
func checkGroups(n yamlfile.Node, p netip.Prefix) bool {
	switch {
	case !inside(p, allGroups):
		n.Errorf("%s is not a range of groups; those lie in 224.0.0.0/4", p)
	case inside(p, linkLocalGroups):
		n.Errorf(neverRouted, p)
	default:
		return true
	}
	return false
}

// ssmAround finds a source-specific range that holds all of p.
func (r *reader) ssmAround(p netip.Prefix) (netip.Prefix, bool) {
	if inside(p, ssmGroups) {
		return ssmGroups, true
	}
	for bits := range p.Bits() + 1 {
		if around := netip.PrefixFrom(p.Addr(), bits).Masked(); r.ssm[around] != 0 {
			return around, true
		}
	}
	return netip.Prefix{}, false
}

// checkShared records an error unless some group of p can have a shared tree.
func (r *reader) checkShared(n yamlfile.Node, p netip.Prefix) {
	switch around, ok := r.ssmAround(p); {
	case around == ssmGroups:
		n.Errorf("%s is reserved for source-specific multicast (232.0.0.0/8), which has no shared tree; private groups are in 239.0.0.0/8", p)
	case ok:
		n.Errorf("%s can have no rendezvous point, as line %d makes all of %s source-specific", p, r.ssm[around], around)
	}
}

func (r *reader) ssmMaps(n yamlfile.Node) []mcast.SSMMap {
	var all []mcast.SSMMap
	seen := firstLines[netip.Prefix]{}
	for _, item := range n.List() {
		m := item.Mapping(ssmMapKeys...)
		groups, ok := groupRange(m.Require("range"))
		if ok {
			seen.add(groups, item, groups.String())
			if _, ssm := r.ssmAround(groups); !ssm && r.ssmKnown {
				m.Get("range").Errorf(`%s is not source-specific; use a range in 232.0.0.0/8, or give it the mode ssm under "groups"`, groups)
			}
		}
		entry, sources := mcast.SSMMap{Groups: groups}, firstLines[netip.Addr]{}
		for _, sourceNode := range oneOrMore(m.Require("sources"), "source") {
			if source, ok := unicast(sourceNode); ok {
				sources.add(source, sourceNode, source.String())
				entry.Sources = append(entry.Sources, source)
			}
		}
		all = append(all, entry)
	}
	return all
}

// oneOrMore is OneOrList for a key that an empty list would make pointless.
func oneOrMore(n yamlfile.Node, what string) []yamlfile.Node {
	items := n.OneOrList()
	if n.Exists() && len(items) == 0 {
		n.Errorf("needs at least one %s", what)
	}
	return items
}

func (r *reader) joins(n yamlfile.Node, boundary fib.Rules) []mcast.Join {
	var all []mcast.Join
	seen := firstLines[mcast.Join]{}
	for _, item := range n.OneOrList() {
		var join mcast.Join
		group, sourceOK := item, true
		if item.IsMapping() {
			m := item.Mapping(joinKeys...)
			group = m.Require("group")
			if source := m.Get("source"); source.Exists() {
				join.Source, sourceOK = unicast(source)
			}
		}
		var groupOK bool
		if join.Group, groupOK = routedGroup(group); !groupOK || !sourceOK {
			continue
		}
		if around, ssm := r.ssmAround(netip.PrefixFrom(join.Group, join.Group.BitLen())); ssm && !join.Source.IsValid() {
			group.Errorf("%s is source-specific (%s), so a join needs a source: {group: %[1]s, source: ADDRESS}", join.Group, around)
		}
		if at := boundary.Barring(netip.PrefixFrom(join.Group, join.Group.BitLen())); at >= 0 {
			group.Errorf("%s cannot be joined here, as the interface is a boundary for %s", join.Group, boundary[at].Group)
		}
		seen.add(join, item, "this join of "+join.Group.String())
		all = append(all, join)
	}
	return all
}

func routedGroup(n yamlfile.Node) (netip.Addr, bool) {
	a, ok := n.Addr()
	switch {
	case !ok:
	case !a.IsMulticast():
		n.Errorf("%s is not a group; those lie in 224.0.0.0/4", a)
	case linkLocalGroups.Contains(a):
		n.Errorf(neverRouted, a)
	default:
		return a, true
	}
	return a, false
}
