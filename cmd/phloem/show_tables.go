package main

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
)

// A grid is one of a topic's tables.
type grid struct {
	header []string
	rows   [][]string
	// dispensable lists the columns that go, in this order, when the table is too wide.
	dispensable []string
	notes       []string
}

func gridOf(header []string, rows [][]string) grid { return grid{header: header, rows: rows} }

func grids(topic status.Topic, r status.Report) []grid {
	switch {
	case r.CBT != nil:
		return cbtTables(r.CBT)
	case r.Nimpim != nil:
		return nimpimTables(r.Nimpim)
	case r.URD != nil:
		return urdTables(r.URD)
	}
	g := gridOf(tabulate(topic, r))
	if topic == status.Routes {
		g.dispensable = []string{"RP", "ACCEPT", "NEIGHBOR"}
	}
	return []grid{g}
}

// tabulate lays out a topic that has one table.
func tabulate(topic status.Topic, r status.Report) (header []string, rows [][]string) {
	switch topic {
	case status.Interfaces:
		return table("INTERFACE STATE ADDRESSES MTU NEIGHBORS DR QUERIER", r.Interfaces, func(i status.Interface) []any {
			return []any{i.Name, i.State, list(i.Addresses), unlessZero(i.MTU), i.Neighbors, i.DR, i.Querier}
		})
	case status.Neighbors:
		return table("INTERFACE NEIGHBOR UPTIME EXPIRES DR-PRIORITY BIDIR", r.Neighbors, func(n status.Neighbor) []any {
			return []any{n.Interface, n.Address, n.Uptime, n.Expires, n.DRPriority, n.Bidir}
		})
	case status.DF:
		return table("RP INTERFACE STATE DF DF-METRIC OUR-METRIC REASON", r.DF, func(e status.Election) []any {
			return []any{e.RP, e.Interface, e.State, e.DF, e.DFMetric, e.Metric, e.Reason}
		})
	case status.RP:
		return table("RANGE MODE RP ORIGIN PRIORITY ACTIVE", r.RP, func(m status.Mapping) []any {
			return []any{m.Range, m.Mode, m.RP, m.Origin, optional(m.Priority), m.Active}
		})
	case status.BSR:
		return table("ZONE STATE BSR PRIORITY HASH-MASK EXPIRES", r.BSR, func(b status.Bootstrap) []any {
			return []any{b.Zone, b.State, b.BSR, b.Priority, b.HashMaskLength, b.Expires}
		})
	case status.Asserts:
		return table("INTERFACE GROUP SOURCE STATE WINNER METRIC", r.Asserts, func(a status.Assert) []any {
			return []any{a.Interface, a.Group, anySource(a.Source), a.State, a.Winner, a.Metric}
		})
	case status.Members:
		return table("INTERFACE GROUP IGMP EXPIRES STATIC SOURCES", r.Members, func(m status.Member) []any {
			return []any{m.Interface, m.Group, unlessZero(m.Version), m.Expires, m.Static, sources(m)}
		})
	case status.Routes:
		return table("GROUP SOURCE MODE RP UPSTREAM NEIGHBOR STATE ACCEPT OUT PACKETS BYTES", r.Routes, func(e status.Route) []any {
			return []any{
				groups(e.Group), anySource(e.Source), e.Mode, e.RP, e.Upstream, e.Neighbor, routeState(e), list(e.Accept), list(e.Out),
				abridged(e.Packets), abridged(e.Bytes),
			}
		})
	case status.RPF:
		return table("ADDRESS INTERFACE NEXT-HOP ROUTE ORIGIN METRIC PATHS", r.RPF, func(p status.Path) []any {
			var metric *status.Metric
			if p.Reachable {
				metric = &status.Metric{Preference: p.Preference, Metric: p.Metric}
			}
			return []any{p.Address, p.Interface, p.NextHop, p.Prefix, p.Origin, metric, len(p.Paths)}
		})
	case status.BGP:
		return table("NEIGHBOR AS STATE UPTIME RECEIVED ADVERTISED", r.BGP, func(p status.Peer) []any {
			return []any{p.Address, p.AS, p.State, p.Uptime, p.Received, p.Advertised}
		})
	case status.Limits:
		return table("NAME LIMIT USED REFUSED", r.Limits, func(l status.Limit) []any {
			return []any{l.Name, l.Limit, optional(l.Used), l.Refused}
		})
	case status.Boundaries:
		return table("INTERFACE RULE ACTION DIRECTION SOURCE GROUP PACKETS", r.Boundaries, func(b status.Rule) []any {
			source := "*"
			if b.Source.IsValid() {
				source = b.Source.String()
			}
			return []any{b.Interface, b.Number, b.Action, b.Direction, source, groups(b.Group), b.Packets}
		})
	case status.Counters:
		return table("PROTOCOL EVENT DETAIL PACKETS", r.Counters, func(c status.Counter) []any {
			return []any{c.Protocol, c.Event, c.Detail, c.Packets}
		})
	}
	return nil, nil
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
	if r.Dataplane.Relearning {
		notes = append(notes, "A crashed router's program forwards until this one has relearned its state.")
	}
	return notes
}

func table[T any](header string, items []T, row func(T) []any) ([]string, [][]string) {
	rows := make([][]string, len(items))
	for i, item := range items {
		for _, value := range row(item) {
			rows[i] = append(rows[i], cell(value))
		}
	}
	return strings.Fields(header), rows
}

// cell writes a value for people. What is absent is empty.
func cell(value any) string {
	switch v := value.(type) {
	case nil:
		return ""
	case bool:
		if v {
			return "yes"
		}
		return "no"
	case interface{ IsValid() bool }:
		if !v.IsValid() {
			return ""
		}
	case status.Seconds:
		return (time.Duration(v) * time.Second).String()
	case status.Metric:
		return fmt.Sprintf("%d/%d", v.Preference, v.Metric)
	case *status.Seconds:
		return optional(v)
	case *status.Metric:
		return optional(v)
	case *uint32:
		return optional(v)
	}
	return fmt.Sprint(value)
}

func optional[T any](v *T) string {
	if v == nil {
		return ""
	}
	return cell(*v)
}

func unlessZero(n int) any {
	if n == 0 {
		return nil
	}
	return n
}

func list[T any](items []T) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = cell(item)
	}
	return strings.Join(texts, ",")
}

func groups(p netip.Prefix) any {
	if p.IsSingleIP() {
		return p.Addr()
	}
	return p
}

func anySource(source netip.Addr) any {
	if !source.IsValid() {
		return "*"
	}
	return source
}

// routeState names what is not the ordinary course of a packet, or of a Join.
func routeState(r status.Route) string {
	var words []string
	for _, word := range []struct {
		applies bool
		text    string
	}{
		{r.Joined, "joined"},
		{r.UpstreamState == "pruned", "pruned"},
		{r.UpstreamState == "ack-pending", "grafting"},
		{r.Border, "border"},
		{r.Tree == "shared", "shared-tree"},
		{r.Tree == "switching", "switching"},
		{r.Register == "join", "registering"},
	} {
		if word.applies {
			words = append(words, word.text)
		}
	}
	return list(words)
}

func sources(m status.Member) string {
	switch {
	case m.Filter == "include" && m.URD:
		return list(m.Sources) + " (URD)"
	case m.Filter == "include":
		return list(m.Sources)
	case len(m.Sources) == 0:
		return "any"
	}
	return "any but " + list(m.Sources)
}
