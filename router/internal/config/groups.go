package config

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
)

func (r *reader) groups(n yamlfile.Node, table []protocol.Protocol) []mcast.Range {
	var places []yamlfile.Node
	seen := setting.FirstLines[mcast.Range]{}
	r.Ranges = setting.Ranges{SSM: map[netip.Prefix]int{}, Complete: n.IsList() || n.IsEmpty(), Interface: r.interfaceName}
	for _, item := range n.List() {
		m := item.Mapping(groupKeys...)
		groups, groupsOK := setting.GroupRange(m.Require("range"))
		mode, modeOK := m.Require("mode").Choice("a mode", protocols.ModeNames()...)
		r.Complete = r.Complete && groupsOK && modeOK
		entry, what, rpOK := mcast.Range{Groups: groups, Mode: mode}, " with this mode and rp", true
		if protocols.Mode(mode).OnlyIPv4 && groupsOK {
			groupsOK = setting.OnlyIPv4(m.Get("range"), mode, "use the mode bidir, sparse, ssm or dense")
		}
		switch rp := m.Get("rp"); {
		case !modeOK: // whether it would need a rendezvous point is unknown too
			setting.Unicast(rp)
		case protocols.Mode(mode).OptionalRP && !rp.Exists():
			what = " with this mode"
		case protocols.Mode(mode).HasRP() && !rp.Exists() && setting.Inside(groups, groupaddr.Embedded):
			rpOK = false
			item.Errorf(`the key "rp" is missing; to take it from each group's address, replace this item with "embedded-rp: true" at the top`)
		case protocols.Mode(mode).HasRP():
			if entry.RP, rpOK = setting.Unicast(m.Require("rp")); rpOK && groupsOK {
				rpOK = setting.SameFamily(rp, entry.RP, groups.Addr(), "the range "+groups.String())
			}
		case rp.Exists():
			rp.Errorf("the mode %s has no rendezvous point; remove this, or use the mode sparse", mode)
		default:
			what = " with this mode"
		}
		if !groupsOK {
			entry.Groups = netip.Prefix{}
		}
		switch ownOK := r.readOwnKeys(m, table, &entry); {
		case !groupsOK || !modeOK || !rpOK || !ownOK:
		case protocols.Mode(mode).Configured && slices.Contains(r.Static, entry):
		default:
			seen.Add(entry, item, groups.String()+what)
			r.Static, places = append(r.Static, entry), append(places, m.Get("range"))
		}
		if groupsOK && protocols.Mode(mode).SourceSpecific {
			r.SSM[groups] = item.Line()
		}
	}
	for i, entry := range r.Static {
		mode := protocols.Mode(entry.Mode)
		if !mode.SourceSpecific && !mode.Configured {
			r.CheckShared(places[i], entry.Groups)
		}
		for _, other := range r.Static[:i] {
			if other.Groups == entry.Groups && other.Mode != entry.Mode && (mode.Configured || protocols.Mode(other.Mode).Configured) {
				places[i].Errorf("%s already has the mode %s, and a group can have only one; make one of the ranges narrower", entry.Groups, other.Mode)
				break
			}
		}
	}
	return r.Static
}

// readOwnKeys reads the keys that only some modes have. With no valid mode it checks whichever are there.
func (r *reader) readOwnKeys(m yamlfile.Mapping, table []protocol.Protocol, entry *mcast.Range) (ok bool) {
	ok = true
	for _, p := range table {
		for _, mode := range p.Modes {
			switch at := slices.IndexFunc(mode.Keys, func(key string) bool { return m.Get(key).Exists() }); {
			case mode.Name == entry.Mode && mode.ReadRange != nil:
				ok = mode.ReadRange(m, r.Ranges, entry)
			case at >= 0 && protocols.Mode(entry.Mode).Name == "":
				mode.ReadRange(m, r.Ranges, &mcast.Range{})
			case at >= 0:
				m.Get(mode.Keys[at]).Errorf("only the mode %s has this key; remove it, or use that mode", mode.Name)
			}
		}
	}
	return ok
}

func (r *reader) interfaceName(n yamlfile.Node) (string, bool) {
	name, ok := n.Text()
	if ok {
		r.named = append(r.named, n)
	}
	return name, ok
}

// checkNamed follows the reading of the interfaces.
func (r *reader) checkNamed(c *Config) {
	for _, n := range r.named {
		name, _ := n.Text()
		i := Interface{Name: name}
		checkName(n, &i)
		if _, listed := c.Match(name); !listed && !i.IsGlob() && len(c.Interfaces) > 0 {
			n.Errorf(`%s is not under "interfaces"; add it there`, yamlfile.Quote(name))
		}
	}
}

// UsesUMP reports whether any group can have a mode that uses the UMP option.
func (c *Config) UsesUMP() bool {
	return slices.ContainsFunc(c.Groups, func(r mcast.Range) bool { return protocols.Mode(r.Mode).UMP }) ||
		slices.ContainsFunc(c.CandidateRPs, func(rp mcast.CandidateRP) bool { return protocols.Mode(rp.Mode).UMP })
}

func (r *reader) joins(n yamlfile.Node, boundary fib.Rules) []mcast.Join {
	var all []mcast.Join
	seen := setting.FirstLines[mcast.Join]{}
	for _, item := range n.OneOrList() {
		var join mcast.Join
		group, source, sourceOK := item, yamlfile.Node{}, true
		if item.IsMapping() {
			m := item.Mapping(joinKeys...)
			group = m.Require("group")
			if source = m.Get("source"); source.Exists() {
				join.Source, sourceOK = setting.Unicast(source)
			}
		}
		var groupOK bool
		if join.Group, groupOK = setting.Group(group); !groupOK || !sourceOK {
			continue
		}
		if join.Source.IsValid() && !setting.SameFamily(source, join.Source, join.Group, "the group "+join.Group.String()) {
			continue
		}
		if around, ssm := r.SSMAround(netip.PrefixFrom(join.Group, join.Group.BitLen())); ssm && !join.Source.IsValid() {
			group.Errorf("%s is source-specific (%s), so a join needs a source: {group: %[1]s, source: ADDRESS}", join.Group, around)
		}
		rules := withGroups(boundary, groupaddr.All(join.Group))
		if at := rules.Barring(netip.PrefixFrom(join.Group, join.Group.BitLen())); at >= 0 {
			group.Errorf("%s cannot be joined here, as the interface is a boundary for %s", join.Group, rules[at].Group)
		}
		seen.Add(join, item, "this join of "+join.Group.String())
		all = append(all, join)
	}
	return all
}
