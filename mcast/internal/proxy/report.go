package proxy

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

func (m *proxy) Report(topic status.Topic, r *status.Report) {
	for _, row := range m.ranges.Routes(topic) {
		r.Routes = append(r.Routes, m.route(m.upstream(m.env.Ranges.At(row.Group).Upstream), row.Group, netip.Addr{}, nil))
	}
	if topic == status.Proxy {
		r.Proxy = &status.ProxyState{Upstreams: []status.ProxyUpstream{}, Downstreams: m.downstreamRows(), Memberships: []status.ProxyMembership{}}
		for _, u := range m.upstreams {
			r.Proxy.Upstreams = append(r.Proxy.Upstreams, m.upstreamRow(u))
		}
	}
}

func (m *proxy) Groups(groups []netip.Addr) []netip.Addr { return m.groups.AppendKeys(groups) }

func (m *proxy) ReportOn(topic status.Topic, addr netip.Addr, r *status.Report) {
	switch g := m.groups.Get(addr); {
	case g == nil:
	case topic == status.Proxy:
		r.Proxy.Memberships = append(r.Proxy.Memberships, m.membership(g))
	case topic == status.Routes:
		r.Routes = append(r.Routes, m.route(g.upstream, protocol.Single(addr), netip.Addr{}, g.entry.Out))
		for s := range g.sources.All() {
			r.Routes = append(r.Routes, m.route(g.upstream, protocol.Single(addr), s.addr, s.entry.Out))
		}
	}
}

func (m *proxy) route(u *upstream, groups netip.Prefix, source netip.Addr, wanted []int) status.Route {
	f := u.Filter(groups.Addr())
	return status.Route{
		Group: groups, Source: source, Mode: rpmap.Proxy, Upstream: u.name,
		Joined: u.Link() != nil && groups.IsSingleIP() && f.Wants(source),
		Accept: m.env.LinkNames(append([]int{u.tree.Upstream}, u.tree.Forwarder...)), Out: m.env.LinkNames(m.copies(u, 0, wanted)),
	}
}

func (m *proxy) upstreamRow(u *upstream) status.ProxyUpstream {
	row := status.ProxyUpstream{HostLink: u.Status()}
	for _, r := range m.env.Ranges.Of(rpmap.Proxy) {
		if r.Upstream == u.name {
			row.Ranges = append(row.Ranges, r.Range)
		}
	}
	return row
}

func (m *proxy) downstreamRows() []status.ProxyDownstream {
	rows := []status.ProxyDownstream{}
	for _, l := range m.env.Links.All() {
		if len(m.upstreams) > 0 && isDownstream(l) {
			rows = append(rows, status.ProxyDownstream{
				Interface: l.Name, Family: m.env.Family.Label(), Querier: l.Members.Querier(), Always: alwaysForwards(l),
				Forwarding: slices.Contains(m.upstreams[0].tree.Forwarder, l.Index),
			})
		}
	}
	return rows
}

func (m *proxy) membership(g *group) status.ProxyMembership {
	f := g.upstream.Filter(g.addr)
	row := status.ProxyMembership{Group: g.addr, Upstream: g.upstream.name, Filter: "include", Sources: slices.Clone(f.Sources), Members: []string{}}
	if f.Exclude {
		row.Filter = "exclude"
	}
	for _, l := range m.members(g.addr) {
		row.Members = append(row.Members, l.Name)
	}
	return row
}

func (m *proxy) Inspect(x *status.Explanation) {
	x.Proxy = &status.ProxyFacts{
		Upstream: m.upstreamRow(m.upstream(x.Mapping.Upstream)), Downstreams: m.downstreamRows(), SourceSpecific: m.env.Ranges.IsSSM(x.Group),
	}
	if g := m.groups.Get(x.Group); g != nil {
		x.Proxy.Membership = m.membership(g)
	}
}
