package sparse

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

func (m *sparse) Report(topic status.Topic, r *status.Report) {
	r.Routes = append(r.Routes, m.ranges.Routes(topic)...)
}

func (m *sparse) Groups(groups []netip.Addr) []netip.Addr { return m.groups.AppendKeys(groups) }

func (m *sparse) ReportOn(topic status.Topic, addr netip.Addr, r *status.Report) {
	switch g := m.groups.Get(addr); {
	case g == nil:
	case topic == status.Routes:
		r.Routes = g.routes(r.Routes)
	case topic == status.Asserts:
		g.branches.reportAsserts(g, r)
		for s := range g.sources.All() {
			s.branches.reportAsserts(s, r)
		}
	}
}

func (m *sparse) Joins(l *protocol.Link, addr netip.Addr) []status.Join {
	g := m.groups.Get(addr)
	if g == nil {
		return nil
	}
	joins := g.branches.at(l).joined.Report(nil)
	for s := range g.sources.All() {
		joins = s.branches.at(l).joined.Report(joins)
	}
	return joins
}

func (g *group) routes(rows []status.Route) []status.Route {
	if g.installed != nil {
		row := g.route(g.rp, g.rpf(), g.immediateOlist())
		row.Joined = g.upstream.Joined()
		rows = append(rows, row)
	}
	for s := range g.sources.All() {
		if s.installed != nil {
			rows = append(rows, s.route())
		}
	}
	return rows
}

func (g *group) route(from *root, neighbor joinprune.Target, out olist) status.Route {
	row := status.Route{Group: g.key().Group, Mode: g.mode.name, RP: g.rp.Addr, Neighbor: neighbor.Addr, Accept: []string{}, Out: []string{}}
	if from.Link != nil {
		row.Upstream, row.Accept = from.Link.Name, []string{from.Link.Name}
	}
	for _, l := range from.open(out) {
		if l != from.Link && l.CarriesData() {
			row.Out = append(row.Out, l.Name)
		}
	}
	return row
}

func (s *source) route() status.Route {
	from, out := s.inUse()
	neighbor, tree := s.sharedRPF(), "shared"
	if from == s.root {
		neighbor, tree = s.rpf(), "source"
	}
	if s.merger.Diverts() {
		tree = "switching"
	}
	row := s.group.route(from, neighbor, out)
	row.Source, row.Joined, row.Tree, row.Register = s.addr, s.upstream.Joined(), tree, s.register.State()
	if s.protection.Link() != nil {
		s.addPaths(&row)
	}
	return row
}

func (bs branches) reportAsserts(c assert.Contender, r *status.Report) {
	for _, b := range bs {
		b.assert.Report(c, b.link, r)
	}
}
