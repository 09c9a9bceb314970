package nimpim

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/words"
)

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
