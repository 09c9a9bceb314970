// Package reroute holds the settings, table and sentences of multicast-only fast reroute.
package reroute

import (
	_ "embed" // for the schema
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

//go:embed schema.json
var schema string

// Protocol keeps its settings where it is told to.
func Protocol(settings *[]mcast.FastReroute) protocol.Protocol {
	return protocol.Protocol{
		Schema:    schema,
		Read:      func(top yamlfile.Mapping, r setting.Ranges) { *settings = read(top.Get("fast-reroute"), r) },
		Configure: func(c *mcast.Config) { c.FastReroute = *settings },
		Topic:     protocol.Topic{Name: status.FastReroute, Tables: tables, Narrow: narrow, ByGroup: true},
		Explain:   describe,
	}
}

func hasSourceTrees(mode string) bool { return mode == "sparse" || mode == "ssm" }

func read(n yamlfile.Node, ranges setting.Ranges) (all []mcast.FastReroute) {
	if n.Exists() && n.IsScalar() {
		n.Errorf(`this lists the channels to protect, as in "fast-reroute: [{group: 232.1.0.0/16}]"`)
		return nil
	}
	var lines []int
	for _, item := range n.List() {
		r, ok := readItem(item.Mapping("group", "source", "timeout", "via", "ecmp-only"), ranges)
		if !ok {
			continue
		}
		covers := func(earlier mcast.FastReroute) bool {
			return setting.Inside(r.Groups, earlier.Groups) && (!earlier.Sources.IsValid() || r.Sources.IsValid() && setting.Inside(r.Sources, earlier.Sources))
		}
		if at := slices.IndexFunc(all, covers); at >= 0 {
			item.Errorf("line %d already holds all these channels, and the first item that matches applies; put the narrower one first", lines[at])
		}
		all, lines = append(all, r), append(lines, item.Line())
	}
	return all
}

func readItem(m yamlfile.Mapping, ranges setting.Ranges) (r mcast.FastReroute, ok bool) {
	if r.Groups, ok = setting.GroupBlock(m.Require("group")); ok {
		checkMode(m.Get("group"), r.Groups, ranges)
	}
	hasGroups := ok
	isOfFamily := func(n yamlfile.Node, a netip.Addr) bool {
		return !hasGroups || setting.SameFamily(n, a, r.Groups.Addr(), "the group "+r.Groups.String())
	}
	if n := m.Get("source"); n.Exists() {
		var valid bool
		r.Sources, valid = setting.SourceBlock(n)
		ok = valid && isOfFamily(n, r.Sources.Addr()) && ok
	}
	if via, link, valid := setting.NextHop(m.Get("via")); valid && isOfFamily(m.Get("via"), via) {
		r.Via, r.ViaInterface = via, link
	}
	r.Timeout, _ = m.Get("timeout").Duration(5*time.Millisecond, 500*time.Millisecond)
	r.ECMPOnly, _ = m.Get("ecmp-only").Bool()
	return r, ok
}

// checkMode records an error if the file gives all of some groups a mode that cannot be protected.
func checkMode(n yamlfile.Node, groups netip.Prefix, ranges setting.Ranges) {
	if _, ssm := ranges.SSMAround(groups); ssm || !ranges.Complete {
		return
	}
	var around mcast.Range
	for _, r := range ranges.Static {
		if !setting.Inside(groups, r.Groups) && r.Groups.Overlaps(groups) {
			return
		} else if setting.Inside(groups, r.Groups) && r.Groups.Bits() > around.Groups.Bits() {
			around = r
		}
	}
	if around.Groups.IsValid() && !hasSourceTrees(around.Mode) && !slices.ContainsFunc(groupaddr.SSM(groups.Addr()), groups.Overlaps) {
		n.Errorf("%s has the mode %s, and fast reroute protects only the source trees of the modes ssm and sparse", groups, around.Mode)
	}
}

func tables(r status.Report) []table.Table {
	if r.FastReroute == nil {
		r.FastReroute = &status.RerouteState{}
	}
	t := table.Of("GROUP SOURCE STATE ACTIVE NEIGHBOR STANDBY STANDBY-NEIGHBOR SWITCHES REASON", r.FastReroute.Channels, func(c status.Protection) []any {
		return []any{c.Group, c.Source, c.State, c.Active.Interface, c.Active.NextHop, c.Standby.Interface, c.Standby.NextHop, c.Switches, c.Reason}
	})
	t.Optional = []string{"STANDBY-NEIGHBOR", "NEIGHBOR", "SWITCHES"}
	for _, c := range r.FastReroute.Channels {
		if note := fmt.Sprintf("%s: %s.", c.Reason, status.WhyUnprotected(c.Reason)); c.Reason != "" && !slices.Contains(t.Notes, note) {
			t.Notes = append(t.Notes, "", note)
		}
	}
	return []table.Table{t}
}

func narrow(r *status.Report, f status.Filter) {
	if s := r.FastReroute; s != nil {
		s.Channels = slices.DeleteFunc(s.Channels, func(c status.Protection) bool {
			return f.Elsewhere(c.Active.Interface, c.Standby.Interface) || f.Outside(netip.PrefixFrom(c.Group, c.Group.BitLen()))
		})
	}
}
