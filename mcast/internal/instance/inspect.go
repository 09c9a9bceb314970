package instance

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// maxSourcesShown bounds the sources in an explanation that asks for none.
const maxSourcesShown = 10

// Inspect is that of mcast.Engine.
func (in *Instance) Inspect(group, source netip.Addr) status.Explanation {
	x := status.Explanation{Group: group, Source: source, OldRouter: in.config.OldRouter, Drops: in.standingRefusals(group, source)}
	x.Loops = in.recentLoops(group, source)
	in.inspectHandling(&x)
	m, mapping := in.modeFor(group, source)
	if x.Mapping = in.env.Ranges.StatusOf(mapping); mapping.RP.IsValid() {
		x.IsRP, x.Paths = in.env.Owns(mapping.RP), []status.Path{{Address: mapping.RP}}
	}
	in.inspectRoutes(&x)
	for _, limit := range in.env.Quota.Status() {
		if slices.Contains([]string{"groups", "sources", "memberships"}, limit.Name) && *limit.Used >= limit.Limit {
			x.FullLimits = append(x.FullLimits, limit.Name)
		}
	}

	shown := func(of netip.Addr) bool { return !of.IsValid() || x.Path(of).Address.IsValid() }
	asserts := in.ReportOn(status.Asserts, []netip.Addr{group}).Asserts
	for _, l := range in.links.All() {
		row := l.inspect(source, group)
		for _, a := range asserts {
			if a.Interface == l.Name && shown(a.Source) {
				row.Asserts = append(row.Asserts, a)
			}
		}
		if r, ok := m.(protocol.JoinReporter); ok {
			row.Joins = slices.DeleteFunc(r.Joins(&l.Link, group), func(j status.Join) bool { return !shown(j.Source) })
			slices.SortFunc(row.Joins, func(a, b status.Join) int { return a.Source.Compare(b.Source) })
		}
		l.inspectSenders(&x, &row)
		x.Links = append(x.Links, row)
	}
	if inspector, ok := m.(protocol.Inspector); ok {
		inspector.Inspect(&x)
	}
	for inspector := range each[protocol.Inspector](in) {
		if _, isMode := inspector.(protocol.Mode); !isMode {
			inspector.Inspect(&x)
		}
	}
	return x
}

// inspectRoutes chooses the entries, and with them the sources to be shown.
func (in *Instance) inspectRoutes(x *status.Explanation) {
	for _, row := range in.ReportOn(status.Routes, []netip.Addr{{}}).Routes {
		if row.Group == x.Mapping.Range {
			x.Routes = append(x.Routes, row)
		}
	}
	sources := 0
	for _, row := range in.ReportOn(status.Routes, []netip.Addr{x.Group}).Routes {
		switch {
		case !row.Source.IsValid() || row.Source == x.Source:
			x.Routes = append(x.Routes, row)
		case x.Source.IsValid():
		case sources == maxSourcesShown:
			x.MoreSources++
		default:
			x.Routes, x.Paths, sources = append(x.Routes, row), append(x.Paths, status.Path{Address: row.Source}), sources+1
		}
	}
	if x.Source.IsValid() {
		x.Paths = append(x.Paths, status.Path{Address: x.Source})
	}
}

func (l *link) inspect(source, group netip.Addr) status.Link {
	row := status.Link{Interface: l.Name, Address: l.Addr, Loopback: l.Loopback, Hosts: l.Hosts, Passive: l.Passive, DRPriority: l.settings.Hello.DRPriority}
	if !l.Loopback {
		row.Neighbors, row.DR, row.Closed = l.Neighbors.Status(l.Name), l.Neighbors.DR(), l.closure(source, group)
		l.inspectMappings(row.Neighbors, group)
	}
	if l.Members.Wants(group) {
		row.Member = l.Members.Member(group)
	}
	if i := l.Rules.Barring(protocol.Single(group)); i >= 0 {
		row.Boundary = l.Rules[i].Group
	}
	if to := l.networks.Raises.To(group); to > 0 {
		row.Raise = &status.Raise{To: int(to), From: l.networks.RaiseFrom}
	}
	row.Rules = l.ruleRows(source, group)
	return row
}
