package config

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

const (
	neverRouted = "%s is link-local (224.0.0.0/24), and routers never forward it"
	reservedSSM = "%s is reserved for source-specific multicast (232.0.0.0/8), which has no shared tree; private groups are in 239.0.0.0/8"
)

func (r *reader) groups(n yamlfile.Node) []mcast.Range {
	var all []mcast.Range
	seen, ranges := firstLines[mcast.Range]{}, firstLines[netip.Prefix]{}
	complete := n.IsList() || n.IsEmpty()
	for _, item := range n.List() {
		m := item.Mapping(groupKeys...)
		groups, groupsOK := groupRange(m.Require("range"))
		mode, modeOK := m.Require("mode").Choice("a mode", mcast.Modes()...)
		// Whether an unknown mode would need a rendezvous point is unknown too.
		rpNode := m.Get("rp")
		if modeOK {
			rpNode = m.Require("rp")
		}
		rp, rpOK := unicast(rpNode)

		ranges[groups], complete = item.Line(), complete && groupsOK
		if groupsOK && modeOK && rpOK {
			entry := mcast.Range{Groups: groups, Mode: mode, RP: rp}
			seen.add(entry, item, groups.String()+" with this mode and rp")
			all = append(all, entry)
		}
	}
	if complete {
		r.ranges = ranges
	}
	return all
}

func groupRange(n yamlfile.Node) (netip.Prefix, bool) {
	p, ok := n.Prefix()
	switch {
	case !ok:
	case !inside(p, allGroups):
		n.Errorf("%s is not a range of groups; those lie in 224.0.0.0/4", p)
	case inside(p, linkLocalGroups):
		n.Errorf(neverRouted, p)
	case inside(p, ssmGroups):
		n.Errorf(reservedSSM, p)
	default:
		return p, true
	}
	return p, false
}

func (r *reader) joins(n yamlfile.Node) []mcast.Join {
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
		if join.Group, groupOK = r.routedGroup(group); groupOK && sourceOK {
			seen.add(join, item, "this join of "+join.Group.String())
			all = append(all, join)
		}
	}
	return all
}

func (r *reader) routedGroup(n yamlfile.Node) (netip.Addr, bool) {
	a, ok := n.Addr()
	switch {
	case !ok:
	case !a.IsMulticast():
		n.Errorf("%s is not a group; those lie in 224.0.0.0/4", a)
	case linkLocalGroups.Contains(a):
		n.Errorf(neverRouted, a)
	case ssmGroups.Contains(a):
		n.Errorf(reservedSSM, a)
	case r.ranges != nil && !r.covered(a):
		n.Errorf(`no range under "groups" covers %s, so joining it would do nothing`, a)
	default:
		return a, true
	}
	return a, false
}

func (r *reader) covered(group netip.Addr) bool {
	for bits := range group.BitLen() + 1 {
		if _, ok := r.ranges[netip.PrefixFrom(group, bits).Masked()]; ok {
			return true
		}
	}
	return false
}
