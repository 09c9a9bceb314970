package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/words"
)

func tables(topic status.Topic, r status.Report) []table.Table {
	if own := protocols.Topic(topic); own.Tables != nil {
		return own.Tables(r)
	}
	return []table.Table{tabulate(topic, r)}
}

// tabulate lays out a topic that belongs to no protocol.
func tabulate(topic status.Topic, r status.Report) table.Table {
	switch topic {
	case status.Interfaces:
		return interfaceTable(r.Interfaces)
	case status.Neighbors:
		return neighborTable(r.Neighbors)
	case status.RP:
		return table.Of("RANGE MODE RP ORIGIN PRIORITY ACTIVE", r.RP, func(m status.Mapping) []any {
			return []any{m.Range, m.Mode, m.RP, m.Origin, m.Priority, m.Active}
		})
	case status.Asserts:
		return table.Of("INTERFACE GROUP SOURCE STATE WINNER METRIC", r.Asserts, func(a status.Assert) []any {
			return []any{a.Interface, a.Group, table.Any(a.Source), a.State, a.Winner, a.Metric}
		})
	case status.Members:
		return memberTable(r.Members)
	case status.Routes:
		routes := table.Of("GROUP SOURCE MODE RP UPSTREAM NEIGHBOR STATE ACCEPT OUT PACKETS BYTES PPS BPS", r.Routes, func(e status.Route) []any {
			rate := *cmp.Or(e.Rate, &status.Rate{})
			return []any{
				table.Block(e.Group), table.Any(e.Source), e.Mode, e.RP, e.Upstream, e.Neighbor, routeState(e), table.List(e.Accept), table.List(e.Out),
				abridged(e.Packets), abridged(e.Bytes), perSecond(rate.Packets), perSecond(rate.Bits),
			}
		})
		routes.Optional = []string{"RP", "ACCEPT", "NEIGHBOR"}
		if !slices.ContainsFunc(r.Routes, func(e status.Route) bool { return e.Rate != nil && e.Rate.Packets > 0 }) {
			routes.Remove("PPS")
			routes.Remove("BPS")
		}
		return routes
	case status.RPF:
		paths := table.Of("ADDRESS INTERFACE NEXT-HOP ROUTE ORIGIN METRIC PATHS", r.RPF, func(p status.Path) []any {
			var metric *status.Metric
			if p.Reachable {
				metric = &status.Metric{Preference: p.Preference, Metric: p.Metric}
			}
			return []any{p.Address, p.Interface, p.NextHop, p.Prefix, p.Origin, metric, len(p.Paths)}
		})
		paths.Notes = explain.Choices(r.RPF)
		return paths
	case status.RIB:
		return ribTable(r.RIB)
	case status.BGP:
		return table.Of("NEIGHBOR AS STATE UPTIME RECEIVED ADVERTISED", r.BGP, func(p status.Peer) []any {
			var as any = p.AS
			if p.AS == 0 {
				as = "external"
			}
			return []any{p.Name(), as, p.State, p.Uptime, p.Received, p.Advertised}
		})
	case status.Limits:
		return table.Of("NAME LIMIT USED REFUSED", r.Limits, func(l status.Limit) []any {
			return []any{l.Name, l.Limit, l.Used, l.Refused}
		})
	case status.Boundaries:
		return table.Of("INTERFACE RULE ACTION DIRECTION SOURCE GROUP PACKETS", r.Boundaries, func(b status.Rule) []any {
			return []any{b.Interface, b.Number, b.Action, b.Direction, table.Any(b.Source), table.Block(b.Group), b.Packets}
		})
	case status.Counters:
		return table.Of("PROTOCOL EVENT DETAIL PACKETS", r.Counters, func(c status.Counter) []any {
			return []any{c.Protocol, c.Event, c.Detail, c.Packets}
		})
	}
	return table.Table{}
}

func ribTable(all []status.RIBRoute) table.Table {
	t := table.Of("PREFIX ORIGIN METRIC NEXT-HOP INTERFACE STATE REASON", all, func(r status.RIBRoute) []any {
		if r.Multicast {
			r.Origin += ",multicast"
		}
		return []any{r.Prefix, r.Origin, status.Metric{Preference: r.Preference, Metric: r.Metric}, r.NextHop, r.Interface, r.State, r.Reason}
	})
	if !slices.ContainsFunc(all, func(r status.RIBRoute) bool { return r.Reason != "" }) {
		t.Remove("REASON")
	}
	return t
}

// interfaceTable has a row for each family of an interface, if the router routes both.
func interfaceTable(all []status.Interface) table.Table {
	var rows [][]any
	dualStack := slices.ContainsFunc(all, func(i status.Interface) bool { return i.IPv6 != nil })
	for _, i := range all {
		row := func(family, state string, addresses []netip.Prefix, neighbors int, dr, querier netip.Addr) {
			if state == "up" && i.Passive {
				state = "passive"
			}
			rows = append(rows, []any{i.Name, family, state, table.List(addresses), table.UnlessZero(i.MTU), neighbors, dr, querier})
		}
		if i.IPv6 == nil || i.State != "up" && i.State != "no-address" { // a state of the whole link
			row("", i.State, i.Addresses, i.Neighbors, i.DR, i.Querier)
			continue
		}
		of := map[bool][]netip.Prefix{}
		for _, p := range i.Addresses {
			of[p.Addr().Is6()] = append(of[p.Addr().Is6()], p)
		}
		if len(of[false]) > 0 {
			row("ipv4", i.State, of[false], i.Neighbors, i.DR, i.Querier)
		}
		row("ipv6", i.IPv6.State, of[true], i.IPv6.Neighbors, i.IPv6.DR, i.IPv6.Querier)
	}
	t := table.Of("INTERFACE FAMILY STATE ADDRESSES MTU NEIGHBORS DR QUERIER", rows, func(row []any) []any { return row })
	if dualStack {
		t.Optional = []string{"QUERIER", "MTU"}
	} else {
		t.Remove("FAMILY")
	}
	return t
}

// neighborTable adds the other addresses of IPv6 neighbours, since their link-local ones tell little.
func neighborTable(all []status.Neighbor) table.Table {
	t := table.Of("INTERFACE NEIGHBOR UPTIME EXPIRES DR-PRIORITY BIDIR SECONDARY", all, func(n status.Neighbor) []any {
		return []any{n.Interface, n.Address, n.Uptime, n.Expires, n.DRPriority, n.Bidir, table.List(n.Secondary)}
	})
	if slices.ContainsFunc(all, func(n status.Neighbor) bool { return n.Address.Is6() }) {
		t.Optional = []string{"BIDIR", "DR-PRIORITY"}
	} else {
		t.Remove("SECONDARY")
	}
	return t
}

func memberTable(all []status.Member) table.Table {
	t := table.Of("INTERFACE GROUP IGMP MLD EXPIRES STATIC LOCAL SOURCES LEAVE HOSTS", all, func(m status.Member) []any {
		version := map[bool]any{m.Group.Is6(): table.UnlessZero(m.Version)}
		return []any{m.Interface, m.Group, version[false], version[true], m.Expires, m.Static, m.Local, sources(m), m.Leave, trackedHosts(m)}
	})
	if !slices.ContainsFunc(all, func(m status.Member) bool { return m.Local }) {
		t.Remove("LOCAL")
	}
	if !slices.ContainsFunc(all, func(m status.Member) bool { return m.Group.Is6() }) {
		t.Remove("MLD")
	}
	if !slices.ContainsFunc(all, func(m status.Member) bool { return m.Leave != "" }) {
		t.Remove("LEAVE")
		t.Remove("HOSTS")
	}
	return t
}

// trackedHosts names the first few.
func trackedHosts(m status.Member) string {
	const most = 4
	var names []any
	for _, h := range m.Hosts[:min(len(m.Hosts), most)] {
		names = append(names, h.Address)
	}
	if more := len(m.Hosts) + m.MoreHosts - len(names); more > 0 {
		names = append(names, fmt.Sprint("+", more))
	}
	return table.List(names)
}

// abridged keeps a count within five digits, and a prefix for thousands.
func abridged(n uint64) string {
	scale := 0
	for ; n >= 100_000; n /= 1000 {
		scale++
	}
	return strings.TrimSpace(fmt.Sprintf("%d%c", n, " kMGTP"[scale]))
}

// footnotes are the sentences that do not fit a table.
func footnotes(r status.Report) []string {
	var notes []string
	for _, i := range r.Interfaces {
		if i.Error != "" {
			notes = append(notes, i.Name+": "+i.Error)
		}
		notes = append(notes, explain.Ingress(i.Name, i.Ingress)...)
	}
	for _, p := range r.RPF {
		if !p.Reachable {
			notes = append(notes, fmt.Sprintf("%s is unreachable: %s", p.Address, p.Reason))
		}
	}
	switch plane := r.Dataplane; {
	case plane.Fallback != "":
		notes = append(notes, "", "Data plane: "+plane.Name+", because eBPF is unavailable: "+plane.Fallback)
	case plane.Name != "":
		notes = append(notes, "", "Data plane: "+plane.Name)
	}
	if r.Cleared != nil {
		notes = append(notes, "Cleared "+words.Span(float64(*r.Cleared))+" ago.")
	}
	if r.Dataplane.Relearning {
		notes = append(notes, "A crashed router's program forwards until this one has relearned its state.")
	}
	return notes
}

// routeState names what is not the ordinary course of a packet, or of a Join.
func routeState(r status.Route) string {
	return table.List(table.Flags("joined pruned grafting border shared-tree switching registering",
		r.Joined, r.UpstreamState == "pruned", r.UpstreamState == "ack-pending", r.Border, r.Tree == "shared", r.Tree == "switching", r.Register == "join"))
}

func sources(m status.Member) string {
	switch {
	case m.Filter == "include" && m.NamedBy() != "":
		return table.List(m.Sources) + " (" + m.NamedBy() + ")"
	case m.Filter == "include":
		return table.List(m.Sources)
	case len(m.Sources) == 0:
		return "any"
	}
	return "any but " + table.List(m.Sources)
}
