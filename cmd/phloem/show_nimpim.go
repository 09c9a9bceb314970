package main

import (
	"fmt"
	"strings"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

func nimpimTables(s *status.NimpimState) []grid {
	atlas := gridOf(table("ROUTER INTERFACE ADDRESSES COST PEERS REACHABLE EXPIRES", s.Map, func(i status.NimpimInterface) []any {
		return []any{i.Router, i.Interface, list(i.Addresses), i.Cost, list(i.Peers), i.Reachable, i.Expires}
	}))
	atlas.dispensable = []string{"EXPIRES", "INTERFACE"}
	if s.Router.IsValid() {
		atlas.notes = []string{"", fmt.Sprintf("This router is %s on the map.", s.Router)}
	}
	if s.Refused > 0 {
		atlas.notes = append(atlas.notes, fmt.Sprintf(`The map has refused %s; its "map-size" is %d.`, words.Count(s.Refused, "record"), s.MapSize))
	}
	flows := gridOf(table("GROUP SOURCE STATE UPSTREAM COST PATH CHILDREN", s.Flows, func(f status.NimpimFlow) []any {
		var children []string
		for _, child := range f.Children {
			if child.Accepted {
				children = append(children, strings.TrimSuffix(child.Interface+":"+cell(child.Address), ":"))
			}
		}
		return []any{f.Group, anySource(f.Source), strings.TrimSuffix(f.State+":"+f.Reason, ":"), f.Upstream, unlessZero(f.Cost), list(f.Path), list(children)}
	}))
	flows.dispensable = []string{"CHILDREN", "UPSTREAM"}
	if s.MoreFlows > 0 {
		flows.notes = []string{fmt.Sprintf(`Not shown: %s. "phloem explain" shows those of any group.`, words.Count(s.MoreFlows, "more flow"))}
	}
	return []grid{atlas, flows}
}
