package static

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/linkname"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

func (m *static) rangeRows() []status.Route { return m.ranges.Routes(status.Routes) }

func (m *static) Report(topic status.Topic, r *status.Report) {
	for _, row := range m.ranges.Routes(topic) {
		r.Routes = append(r.Routes, m.entryRow(row.Group, netip.Addr{}, m.installed[row.Group]))
	}
	if topic == status.Static {
		r.Static = m.state(m.routes())
	}
}

func (m *static) Groups(groups []netip.Addr) []netip.Addr { return m.flows.AppendKeys(groups) }

func (m *static) ReportOn(topic status.Topic, group netip.Addr, r *status.Report) {
	if topic == status.Routes {
		for f := range m.flows.Get(group).All() {
			r.Routes = append(r.Routes, m.entryRow(protocol.Single(group), f.source, &f.forwarding))
		}
	}
}

func (m *static) entryRow(groups netip.Prefix, source netip.Addr, f *forwarding) status.Route {
	row := status.Route{
		Group: groups, Source: source, Mode: rpmap.Static,
		Accept: m.env.LinkNames(append([]int{f.tree.Upstream}, f.tree.Forwarder...)), Out: m.env.LinkNames(f.out),
	}
	if f.tree.OneWay && len(row.Accept) > 0 {
		row.Upstream = row.Accept[0]
		j := m.joiner(row.Upstream)
		row.Joined = j != nil && !j.Filter(groups.Addr()).IsEmpty()
	}
	return row
}

func (m *static) state(routes Routes) *status.StaticState {
	s, links := &status.StaticState{Routes: []status.StaticRoute{}, Joins: []status.HostLink{}}, m.env.Links.All()
	for _, r := range routes {
		row := status.StaticRoute{Groups: r.Groups, Sources: r.Sources, From: r.From, To: append([]string{}, r.To...), Join: r.Join, In: []string{}}
		for _, l := range links {
			if matches(r.From, l) {
				row.In = append(row.In, l.Name)
			}
		}
		row.Out = slices.DeleteFunc(m.env.LinkNames(r.outputs(links, nil)), func(name string) bool { return slices.Equal(row.In, []string{name}) })
		for _, name := range append([]string{r.From}, r.To...) {
			if !linkname.IsGlob(name) && !slices.ContainsFunc(links, func(l *protocol.Link) bool { return l.Name == name }) {
				row.Down = append(row.Down, name)
			}
		}
		s.Routes = append(s.Routes, row)
	}
	for _, j := range m.joins {
		if routes.JoinOn(j.name) {
			s.Joins = append(s.Joins, j.Status())
		}
	}
	return s
}

func (m *static) Inspect(x *status.Explanation) {
	x.Static = m.state(m.routes().holding(protocol.Single(x.Group)))
}
