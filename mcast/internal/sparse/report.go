package sparse

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
)

func (m *sparse) Report(topic status.Topic, r *status.Report) {
	switch topic {
	case status.Routes:
		r.Routes = append(r.Routes, m.routes()...)
	case status.Asserts:
		for _, g := range inOrder(m.groups) {
			r.Asserts = append(r.Asserts, g.branches.asserts(g.addr, netip.Addr{})...)
			for _, s := range inOrder(g.sources) {
				r.Asserts = append(r.Asserts, s.branches.asserts(g.addr, s.addr)...)
			}
		}
	}
}

func (m *sparse) routes() []status.Route {
	var rows []status.Route
	for _, mapping := range m.env.Ranges.Active() {
		g := m.groups[mapping.Range.Addr()]
		replaced := mapping.Range.IsSingleIP() && g != nil && g.installed != nil
		if slices.Contains(m.ranges, mapping.Range) && !replaced {
			rows = append(rows, status.Route{Group: mapping.Range, Mode: m.name, RP: mapping.RP, Accept: []string{}, Out: []string{}})
		}
	}
	for _, g := range m.groups {
		if g.installed != nil {
			row := g.route(g.rp, g.rpf(), g.immediateOlist())
			row.Joined = g.upstream.Joined()
			rows = append(rows, row)
		}
		for _, s := range g.sources {
			if s.installed != nil {
				rows = append(rows, s.route())
			}
		}
	}
	return rows
}

func (g *group) route(from *root, neighbor joinprune.Target, out olist) status.Route {
	row := status.Route{Group: g.key().Group, Mode: g.mode.name, RP: g.rp.addr, Neighbor: neighbor.Addr, Accept: []string{}, Out: []string{}}
	if from.link != nil {
		row.Upstream, row.Accept = from.link.Name, []string{from.link.Name}
	}
	for _, index := range out.indexes(from.link) {
		row.Out = append(row.Out, g.mode.links[index].Name)
	}
	return row
}

func (s *source) route() status.Route {
	from, out := s.inUse()
	neighbor, tree := s.sharedRPF(), "shared"
	if from == s.root {
		neighbor, tree = s.rpf(), "source"
	}
	if s.merger != nil && !s.merger.dormant {
		tree = "switching"
	}
	row := s.group.route(from, neighbor, out)
	row.Source, row.Joined, row.Tree, row.Register = s.addr, s.upstream.Joined(), tree, string(s.register.state)
	return row
}

func (bs branches) asserts(group, source netip.Addr) []status.Assert {
	var rows []status.Assert
	for _, b := range bs {
		if a := b.assert; a != nil {
			row := status.Assert{
				Interface: b.link.Name, Group: group, Source: source,
				State: "loser", Winner: a.winner.addr, Metric: status.Metric(a.winner.metric),
			}
			if a.won {
				row.State = "winner"
			}
			rows = append(rows, row)
		}
	}
	return rows
}
