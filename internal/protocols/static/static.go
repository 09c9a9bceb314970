// Package static holds the settings, tables and sentences of static multicast routes.
package static

import (
	"cmp"
	_ "embed" // for the schema
	"fmt"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/linkname"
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
func Protocol(settings *[]mcast.StaticRoute) protocol.Protocol {
	type key struct {
		groups, sources netip.Prefix
		from            string
	}
	seen := setting.FirstLines[key]{}
	readRange := func(item yamlfile.Mapping, ranges setting.Ranges, r *mcast.Range) bool {
		route, ok := read(item, ranges, r.Groups)
		if ok {
			seen.Add(key{route.Groups, route.Sources, route.From}, item.Node, fmt.Sprintf("a route from %s for these packets", route.From))
			*settings = append(*settings, route)
		}
		return ok
	}
	return protocol.Protocol{
		Schema:    schema,
		Configure: func(c *mcast.Config) { c.StaticRoutes = *settings },
		Modes: []protocol.Mode{{Name: "static", Keys: []string{"from", "to", "source", "join"}, ReadRange: readRange, OwnRoutes: true, Mode: explain.Mode{
			WithoutRP: "the configuration says where its packets go", Configured: true, Describe: describe, Fault: explain.ConfiguredFault,
		}}},
		Topic: protocol.Topic{Name: status.Static, Tables: tables, Narrow: narrow, ByGroup: true},
	}
}

func read(item yamlfile.Mapping, ranges setting.Ranges, groups netip.Prefix) (r mcast.StaticRoute, ok bool) {
	r.Groups = groups
	r.From, ok = ranges.Interface(item.Require("from"))
	seen := setting.FirstLines[string]{}
	for _, n := range item.Require("to").OneOrList() {
		switch name, valid := ranges.Interface(n); {
		case !valid:
		case name == r.From && !linkname.IsGlob(name):
			n.Errorf("%s is where the packets come from, and none is sent back; remove it here", name)
		default:
			seen.Add(name, n, name)
			r.To = append(r.To, name)
		}
	}
	if n := item.Get("source"); n.Exists() {
		var valid bool
		r.Sources, valid = setting.SourceBlock(n)
		ok = valid && groups.IsValid() && setting.SameFamily(n, r.Sources.Addr(), groups.Addr(), "the range "+groups.String()) && ok
	}
	ok = ok && groups.IsValid()
	if r.Join, _ = item.Get("join").Bool(); r.Join && ok {
		checkJoin(item.Get("join"), r, ranges)
	}
	return r, ok
}

func checkJoin(n yamlfile.Node, r mcast.StaticRoute, ranges setting.Ranges) {
	shortest := r.Groups.Addr().BitLen() - bits.TrailingZeros(mcast.MaxJoined)
	switch around, ssm := ranges.SSMAround(r.Groups); {
	case linkname.IsGlob(r.From):
		n.Errorf(`a join needs one interface; name it under "from" in place of the glob`)
	case r.Groups.Bits() < shortest:
		n.Errorf("each group is joined by itself, so the range may have at most %d; make it a /%d or longer, or use the mode proxy", mcast.MaxJoined, shortest)
	case r.Sources.IsValid() && !r.Sources.IsSingleIP():
		n.Errorf("a report cannot name the network %s; give each source a route of its own", r.Sources)
	case ssm && !r.Sources.IsValid():
		n.Errorf(`%s is source-specific (%s), so a join needs "source"`, r.Groups, around)
	}
}

func narrow(r *status.Report, f status.Filter) {
	if s := r.Static; s != nil {
		s.Routes = slices.DeleteFunc(s.Routes, func(r status.StaticRoute) bool {
			return f.Outside(r.Groups) || f.Elsewhere(slices.Concat(r.In, r.Out, r.Down)...)
		})
		s.Joins = slices.DeleteFunc(s.Joins, func(l status.HostLink) bool { return f.Elsewhere(l.Interface) })
	}
}

func tables(r status.Report) []table.Table {
	s := cmp.Or(r.Static, &status.StaticState{})
	all := []table.Table{table.Of("GROUP SOURCE FROM TO JOIN DOWN", s.Routes, func(r status.StaticRoute) []any {
		return []any{table.Block(r.Groups), table.Block(r.Sources), r.From, table.List(r.To), r.Join, table.List(r.Down)}
	})}
	if len(s.Joins) > 0 {
		all = append(all, table.Of("JOINED-ON "+table.HostHeader, s.Joins, table.HostCells))
	}
	return all
}
