package bidir

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

func (b *bidir) Report(topic status.Topic, r *status.Report) {
	for _, t := range b.trees {
		switch topic {
		case status.DF:
			r.DF = append(r.DF, t.elections()...)
		case status.Routes:
			r.Routes = append(r.Routes, t.routes()...)
		}
	}
}

func (t *tree) elections() []status.Election {
	var rows []status.Election
	for _, b := range t.branches {
		row := status.Election{RP: t.rp, Interface: b.link.Name}
		switch e := b.election; {
		case e != nil:
			row.State, row.Reason = string(e.state), e.reason
			row.DF, row.DFMetric, row.Metric = e.df.addr, e.df.status(), e.self.status()
		case b == t.upstream():
			row.State, row.Reason = "rp-link", "the RP's address is on this link"
		default:
			continue
		}
		rows = append(rows, row)
	}
	return rows
}

func (c candidate) status() *status.Metric {
	if !c.hasPath() {
		return nil
	}
	return new(status.Metric(c.metric))
}

func (t *tree) routes() []status.Route {
	shared := status.Route{Mode: rpmap.Bidir, RP: t.rp, Neighbor: t.target.Addr}
	if up := t.upstream(); up != nil {
		shared.Upstream = up.link.Name
	}
	shared.Accept = t.names(t.installed.Forwarder)
	row := func(groups netip.Prefix, out []int, joined bool) status.Route {
		r := shared
		r.Group, r.Out, r.Joined = groups, t.names(out), joined
		return r
	}

	var rows []status.Route
	for _, groups := range t.ranges {
		if !groups.IsSingleIP() || t.groups[groups.Addr()] == nil {
			rows = append(rows, row(groups, nil, false))
		}
	}
	for _, g := range t.groups {
		rows = append(rows, row(g.prefix(), g.out(), g.upstream.Joined()))
	}
	return rows
}

// names lists the upstream interface, and then those given on which we are DF.
func (t *tree) names(indexes []int) []string {
	names := []string{}
	if up := t.branch(t.installed.Upstream); up != nil {
		names = append(names, up.link.Name)
	}
	for _, index := range indexes {
		if b := t.branch(index); b.serving {
			names = append(names, b.link.Name)
		}
	}
	return names
}
