// Package nimpim holds the settings, tables and sentences of Nimpim.
package nimpim

import (
	"cmp"
	_ "embed" // for the schema
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

//go:embed schema.json
var schema string

// Protocol keeps its settings where it is told to.
func Protocol(settings *mcast.Nimpim) protocol.Protocol {
	return protocol.Protocol{
		Schema: schema,
		Read:   func(top yamlfile.Mapping, r setting.Ranges) { *settings = read(top.Get("nimpim"), r.Static) },
		ReadInterface: func(m yamlfile.Mapping, _ setting.Ranges, s *mcast.Settings) {
			s.Nimpim.Cost = setting.Number[uint16](m.Get("nimpim").Mapping("cost").Get("cost"), 1, math.MaxUint16, 0)
		},
		Configure: func(c *mcast.Config) { c.Nimpim = *settings },
		Modes: []protocol.Mode{{
			Name: "nimpim", Mode: explain.Mode{Tunnel: explain.Register, Describe: describe, Fault: fault}, OwnRoutes: true, OnlyIPv4: true,
			Protocol: "nimpim", Standing: []string{"greeting", "map-update", "map-ack"}, Borrowed: []string{"register-stop", "null-register"},
		}},
		Topic: protocol.Topic{Name: status.Nimpim, Tables: tables, Narrow: narrow, ByGroup: true},
	}
}

const (
	maxMapSize = 65536
	// maxExcluded is what a Flow-Request can carry.
	maxExcluded = 32
)

func onlyIPv4(n yamlfile.Node) bool { return setting.OnlyIPv4(n, "nimpim", "give an IPv4 address") }

func read(n yamlfile.Node, ranges []mcast.Range) (c mcast.Nimpim) {
	m := n.Mapping("router-id", "map-size", "policies")
	if id := m.Get("router-id"); onlyIPv4(id) {
		c.RouterID, _ = setting.Unicast(id)
	}
	c.MapSize = setting.Number(m.Get("map-size"), 1, maxMapSize, 0)
	for _, item := range m.Get("policies").List() {
		p, ok := readPolicy(item.Mapping("range", "exclude"))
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

func readPolicy(m yamlfile.Mapping) (p mcast.NimpimPolicy, ok bool) {
	p.Groups, ok = groupaddr.All4, m.Require("exclude").Exists()
	if groups := m.Get("range"); groups.Exists() {
		var valid bool
		p.Groups, valid = setting.GroupRange(groups)
		ok = valid && onlyIPv4(groups) && ok
	}
	for _, item := range m.Get("exclude").OneOrList() {
		if addr, valid := setting.Unicast(item); valid && onlyIPv4(item) && !slices.Contains(p.Exclude, addr) {
			p.Exclude = append(p.Exclude, addr)
		}
	}
	if len(p.Exclude) > maxExcluded {
		m.Get("exclude").Errorf("names %d routers; a join can exclude at most %d", len(p.Exclude), maxExcluded)
	}
	return p, ok
}

func tables(r status.Report) []table.Table {
	s := cmp.Or(r.Nimpim, &status.NimpimState{})
	records := table.Of("ROUTER INTERFACE ADDRESSES COST PEERS REACHABLE EXPIRES", s.Map, func(i status.NimpimInterface) []any {
		return []any{i.Router, i.Interface, table.List(i.Addresses), i.Cost, table.List(i.Peers), i.Reachable, i.Expires}
	})
	records.Optional = []string{"EXPIRES", "INTERFACE"}
	if s.Router.IsValid() {
		records.Notes = []string{"", fmt.Sprintf("This router is %s on the map.", s.Router)}
	}
	if s.Refused > 0 {
		records.Notes = append(records.Notes, fmt.Sprintf(`The map has refused %s; its "map-size" is %d.`, words.Count(s.Refused, "record"), s.MapSize))
	}
	flows := table.Of("GROUP SOURCE STATE UPSTREAM COST PATH CHILDREN", s.Flows, func(f status.NimpimFlow) []any {
		var children []string
		for _, child := range f.Children {
			if child.Accepted {
				children = append(children, strings.TrimSuffix(child.Interface+":"+table.Cell(child.Address), ":"))
			}
		}
		return []any{f.Group, table.Any(f.Source), strings.TrimSuffix(f.State+":"+f.Reason, ":"), f.Upstream, table.UnlessZero(f.Cost), table.List(f.Path), table.List(children)}
	})
	flows.Optional = []string{"CHILDREN", "UPSTREAM"}
	if s.MoreFlows > 0 {
		flows.Notes = []string{fmt.Sprintf(`Not shown: %s. "phloem explain" shows those of any group.`, words.Count(s.MoreFlows, "more flow"))}
	}
	return []table.Table{records, flows}
}

func narrow(r *status.Report, f status.Filter) {
	s := r.Nimpim
	if s == nil {
		return
	}
	s.Map = slices.DeleteFunc(s.Map, func(i status.NimpimInterface) bool { return f.Elsewhere(i.Interface) })
	s.Flows = slices.DeleteFunc(s.Flows, func(flow status.NimpimFlow) bool {
		names := []string{flow.Upstream}
		for _, child := range flow.Children {
			names = append(names, child.Interface)
		}
		return f.Elsewhere(names...) || f.Outside(netip.PrefixFrom(flow.Group, flow.Group.BitLen()))
	})
}
