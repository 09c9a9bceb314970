package bidir

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

func (m *bidir) Report(topic status.Topic, r *status.Report) {
	for t := range m.trees.All() {
		if topic == status.DF && !m.isUMP() {
			r.DF = append(r.DF, t.elections()...)
		}
		for _, row := range t.ranges.Routes(topic) {
			row = t.route(row.Group, t.base.installed, nil)
			row.Neighbor = t.target.Addr
			r.Routes = append(r.Routes, row)
		}
	}
}

func (m *bidir) Groups(groups []netip.Addr) []netip.Addr {
	for t := range m.trees.All() {
		groups = t.groups.AppendKeys(groups)
	}
	return groups
}

func (m *bidir) ReportOn(topic status.Topic, addr netip.Addr, r *status.Report) {
	switch g := m.group(addr); {
	case g == nil:
	case topic == status.Routes:
		r.Routes = g.routes(r.Routes)
	case topic == status.Asserts:
		g.wants.reportAsserts(g, r)
		for s := range g.sources().All() {
			s.wants.reportAsserts(s, r)
		}
	}
}

func (m *bidir) Joins(l *protocol.Link, addr netip.Addr) (joins []status.Join) {
	if g := m.group(addr); g != nil {
		g.eachWant(func(w *want) {
			if w.branch.link == l {
				joins = w.joined.Report(joins)
			}
		})
	}
	return joins
}

func (ws wants) reportAsserts(c assert.Contender, r *status.Report) {
	for _, w := range ws {
		w.assert.Report(c, w.branch.link, r)
	}
}

func (t *tree) elections() []status.Election {
	var rows []status.Election
	for _, b := range t.branches.All() {
		row := status.Election{RP: t.rp, Interface: b.link.Name}
		switch e := b.election; {
		case e != nil:
			row = e.Status()
			row.Circular = b == t.upstream() && t.distance.IsCircular()
		case b.shared:
			row.State, row.Reason = "shared", "a neighbour is not capable of bidirectional PIM"
		case b == t.upstream():
			row.State, row.Reason = "rp-link", "the RP's address is on this link"
		default:
			continue
		}
		rows = append(rows, row)
	}
	return rows
}

func (g *group) routes(rows []status.Route) []status.Route {
	if g.entry != nil {
		row := g.tree.route(g.key().Group, g.forwarding(), g.entry.Out)
		row.Neighbor, row.Joined = g.rpf().Addr, g.upstream.Joined()
		rows = append(rows, row)
	}
	for s := range g.sources().All() {
		rows = append(rows, s.route())
	}
	return rows
}

func (t *tree) route(groups netip.Prefix, f *fib.Tree, wanted []int) status.Route {
	row := status.Route{Group: groups, Mode: t.mode.name, RP: t.rp, Border: f.Border, Accept: []string{}, Out: []string{}}
	if up := t.upstream(); up != nil {
		row.Upstream = up.link.Name
	}
	if f.Upstream != 0 {
		if row.Accept = append(row.Accept, row.Upstream); !f.Border {
			row.Out = append(row.Out, row.Upstream)
		}
	}
	for _, b := range t.branches.All() {
		if f.TakesFrom(b.link.Index) {
			row.Accept = append(row.Accept, b.link.Name)
		}
	}
	for _, index := range t.outputs(f, wanted, nil, netip.Addr{}) {
		if b := t.branches.Get(index); b != nil {
			row.Out = append(row.Out, b.link.Name)
		}
	}
	return row
}

func (s *source) route() status.Route {
	g := s.group
	f := *s.own.installed
	if s.relaying && s.native { // its upstream link is not the tree's
		f = fib.Tree{Forwarder: []int{f.Upstream}, Shared: f.Shared}
	}
	row := g.tree.route(g.key().Group, &f, s.outputs(nil))
	row.Source, row.Register, row.Border = s.addr, s.register.State(), g.forwarding().Border
	row.Tree, row.Neighbor = "shared", g.rpf().Addr
	if s.relaying {
		row.Tree, row.Upstream, row.Neighbor, row.Joined = "switching", s.from.link.Name, s.upstream.Target().Addr, s.upstream.Joined()
	}
	if s.relaying && s.native {
		row.Tree = "source"
	}
	return row
}

// Inspect adds each link's election.
func (m *bidir) Inspect(x *status.Explanation) {
	if t := m.trees.Get(x.Mapping.RP); t != nil && !m.isUMP() {
		for _, row := range t.elections() {
			if at := slices.IndexFunc(x.Links, func(l status.Link) bool { return l.Interface == row.Interface }); at >= 0 {
				x.Links[at].Election = row
			}
		}
	}
}
