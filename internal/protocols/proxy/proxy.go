// Package proxy holds the settings, tables and sentences of the IGMP and MLD proxy.
package proxy

import (
	"cmp"
	_ "embed" // for the schema
	"fmt"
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

// Protocol has no settings at the top of a configuration.
func Protocol() protocol.Protocol {
	return protocol.Protocol{
		Schema: schema,
		ReadInterface: func(m yamlfile.Mapping, _ setting.Ranges, s *mcast.Settings) {
			when, _ := m.Get("proxy-forward").Choice("a time to forward", "querier", "always")
			s.Proxy.Always = when == "always"
		},
		Modes: []protocol.Mode{{Name: "proxy", Keys: []string{"upstream"}, ReadRange: readRange, OwnRoutes: true, Mode: explain.Mode{
			WithoutRP: "this router joins its groups as a host does", Configured: true, Describe: describe, Fault: explain.ConfiguredFault,
		}}},
		Topic: protocol.Topic{Name: status.Proxy, Tables: tables, Narrow: narrow, Pages: pages, ByGroup: true},
	}
}

func readRange(item yamlfile.Mapping, ranges setting.Ranges, r *mcast.Range) (ok bool) {
	n := item.Require("upstream")
	if r.Upstream, ok = ranges.Interface(n); ok && (linkname.IsGlob(r.Upstream) || r.Upstream == "lo") {
		n.Errorf("%s cannot be an upstream interface; name the one that leads to the provider", yamlfile.Quote(r.Upstream))
		return false
	}
	if at := slices.IndexFunc(ranges.Static, func(other mcast.Range) bool { return other.Groups == r.Groups && other.Upstream != "" }); ok && at >= 0 {
		n.Errorf("%s already has the upstream interface %s, and a group can have only one; split the range", r.Groups, ranges.Static[at].Upstream)
		return false
	}
	return ok
}

func pages(r *status.Report, f status.Filter, inLoop func(func(*mcast.Engine)) error) error {
	const pageSize = 200
	var groups []netip.Addr
	if err := inLoop(func(e *mcast.Engine) { groups = e.Groups(status.Proxy) }); err != nil {
		return err
	}
	groups = slices.DeleteFunc(groups, func(g netip.Addr) bool { return !g.IsValid() || f.Outside(netip.PrefixFrom(g, g.BitLen())) })
	slices.SortFunc(groups, netip.Addr.Compare)
	for page := range slices.Chunk(slices.Compact(groups), pageSize) {
		if err := inLoop(func(e *mcast.Engine) { r.Proxy.Add(e.ReportOn(status.Proxy, page).Proxy) }); err != nil {
			return err
		}
	}
	return nil
}

func narrow(r *status.Report, f status.Filter) {
	if s := r.Proxy; s != nil {
		s.Upstreams = slices.DeleteFunc(s.Upstreams, func(u status.ProxyUpstream) bool {
			return f.Elsewhere(u.Interface) || !slices.ContainsFunc(u.Ranges, func(groups netip.Prefix) bool { return !f.Outside(groups) })
		})
		s.Downstreams = slices.DeleteFunc(s.Downstreams, func(d status.ProxyDownstream) bool { return f.Elsewhere(d.Interface) })
		s.Memberships = slices.DeleteFunc(s.Memberships, func(m status.ProxyMembership) bool { return f.Elsewhere(m.Upstream) && f.Elsewhere(m.Members...) })
	}
}

func tables(r status.Report) []table.Table {
	s := cmp.Or(r.Proxy, &status.ProxyState{})
	upstreams := table.Of("UPSTREAM "+table.HostHeader+" RANGES", s.Upstreams, func(u status.ProxyUpstream) []any {
		return append(table.HostCells(u.HostLink), table.List(u.Ranges))
	})
	downstreams := table.Of("DOWNSTREAM QUERIER FORWARDING", s.Downstreams, func(d status.ProxyDownstream) []any {
		if d.Always {
			return []any{d.Interface, d.Querier, "always"}
		}
		return []any{d.Interface, d.Querier, d.Forwarding}
	})
	for _, d := range s.Downstreams {
		if !d.Forwarding {
			downstreams.Notes = append(downstreams.Notes, "", fmt.Sprintf("Only a link's querier forwards there, and on %s that is %s.", d.Interface, d.Querier))
		}
	}
	return []table.Table{upstreams, downstreams, table.Of("GROUP UPSTREAM FILTER SOURCES MEMBERS", s.Memberships, func(m status.ProxyMembership) []any {
		return []any{m.Group, m.Upstream, m.Filter, table.List(m.Sources), table.List(m.Members)}
	})}
}
