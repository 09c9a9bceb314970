package dense

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

func (m *dense) Report(topic status.Topic, r *status.Report) {
	r.Routes = append(r.Routes, m.ranges.Routes(topic)...)
}

func (m *dense) Groups(groups []netip.Addr) []netip.Addr { return m.groups.AppendKeys(groups) }

func (m *dense) ReportOn(topic status.Topic, group netip.Addr, r *status.Report) {
	for f := range m.groups.Get(group).All() {
		switch topic {
		case status.Routes:
			r.Routes = append(r.Routes, f.route())
		case status.Asserts:
			r.Asserts = f.appendAsserts(r.Asserts)
		}
	}
}

func (f *flow) route() status.Route {
	row := status.Route{
		Group: f.key().Group, Source: f.root.Addr, Mode: rpmap.Dense, Tree: "source", Accept: []string{}, Out: []string{},
		Neighbor: f.toward.addr, Joined: f.state == forwarding && f.toward != peer{}, Refreshing: f.refresh.Running(),
	}
	if l := f.root.Link; l != nil {
		row.Upstream, row.Accept = l.Name, []string{l.Name}
	}
	if f.toward != (peer{}) {
		row.UpstreamState = f.state.String()
	}
	for _, l := range f.mode.env.Links.All() {
		if slices.Contains(f.out, l.Index) {
			row.Out = append(row.Out, l.Name)
		}
		if b := f.branches[l.Index]; b.isPruned() {
			row.Pruned = append(row.Pruned, status.Prune{Interface: l.Name, From: b.pruner, Expires: status.SecondsOf(b.expiry.Remaining())})
		}
	}
	return row
}

func (f *flow) appendAsserts(rows []status.Assert) []status.Assert {
	for _, l := range f.mode.env.Links.All() {
		if b := f.branches[l.Index]; b != nil && b.assert.state >= won {
			rows = append(rows, b.assert.winner.Row(l, f.group, f.root.Addr, b.assert.state == won))
		}
	}
	return rows
}
