package mcast

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
)

type counter struct {
	protocol      int
	event, detail string
}

// protocolData stands for packets that the data plane has diverted.
const protocolData = 0

// Report describes the engine's state, for one of the topics of "phloem show".
// It shares no memory that the engine will change. For the topic rpf it lists
// only the watched addresses, since the rest is the RIB's to tell.
func (e *Engine) Report(topic status.Topic) status.Report {
	var r status.Report
	switch topic {
	case status.Routes, status.Asserts:
		groups := e.Groups(topic)
		slices.SortFunc(groups, netip.Addr.Compare)
		return e.ReportOn(topic, slices.Compact(groups))
	case status.Interfaces:
		r.Interfaces = collect(e, func(l *link) []status.Interface { return []status.Interface{l.status()} })
	case status.Neighbors:
		r.Neighbors = collect(e, func(l *link) []status.Neighbor { return l.Neighbors.Status(l.Name) })
	case status.Members:
		r.Members = collect(e, func(l *link) []status.Member { return l.Members.Members() })
	case status.DF:
		r.DF = []status.Election{}
		for _, m := range e.modes {
			m.Report(topic, &r)
		}
	case status.RP:
		r.RP = e.env.Ranges.Status()
	case status.BSR:
		r.BSR = e.bootstrap.Status()
	case status.RPF:
		r.RPF = []status.Path{}
		for _, addr := range e.env.RPF.Watched() {
			r.RPF = append(r.RPF, status.Path{Address: addr})
		}
	case status.Limits:
		fullest := 0
		for _, l := range e.links {
			fullest = max(fullest, l.Neighbors.Len())
		}
		e.env.Quota.Neighbors.SetUsed(fullest)
		r.Limits = e.env.Quota.Status()
	case status.Boundaries:
		r.Boundaries = collect(e, func(l *link) []status.Rule { return l.ruleRows(netip.Addr{}, netip.Addr{}) })
	case status.URD:
		r.URD = e.urdState()
	case status.Counters:
		r.Counters = e.countersStatus()
	default:
		for _, m := range e.modes {
			m.Report(topic, &r)
		}
	}
	return r
}

// Groups and ReportOn give the topics routes, asserts and members a part at a time, since
// the whole can take long. Groups lists what to ask about, in no order and with repeats.
// Among them the zero Addr stands for the ranges.
func (e *Engine) Groups(topic status.Topic) []netip.Addr {
	groups := []netip.Addr{{}}
	if topic == status.Members {
		for _, l := range e.links {
			groups = l.Members.AppendGroups(groups)
		}
		return groups
	}
	for _, m := range e.modes {
		groups = m.Groups(groups)
	}
	return groups
}

// ReportOn is Report for some of Groups.
func (e *Engine) ReportOn(topic status.Topic, groups []netip.Addr) status.Report {
	var r status.Report
	switch topic {
	case status.Members:
		r.Members = collect(e, func(l *link) (rows []status.Member) {
			for _, group := range groups {
				if l.Members.Wants(group) {
					rows = append(rows, l.Members.Member(group))
				}
			}
			return rows
		})
		return r
	case status.Routes:
		r.Routes = []status.Route{}
	case status.Asserts:
		r.Asserts = []status.Assert{}
	default:
		return r
	}
	for _, group := range groups {
		for _, m := range e.modes {
			if group.IsValid() {
				m.ReportOn(topic, group, &r)
			} else {
				m.Report(topic, &r)
			}
		}
	}
	slices.SortFunc(r.Routes, status.Route.Compare)
	return r
}

func collect[T any](e *Engine, rowsOf func(*link) []T) []T {
	rows := []T{}
	for _, l := range e.sortedLinks() {
		rows = append(rows, rowsOf(l)...)
	}
	return rows
}

func (l *link) status() status.Interface {
	row := status.Interface{Name: l.Name, State: "up", Addresses: l.Addresses, MTU: l.mtu, Neighbors: l.Neighbors.Len(), Closed: l.closedRows()}
	if !l.Loopback {
		row.DR, row.Querier = l.Neighbors.DR(), l.Members.Querier()
	}
	return row
}

func (e *Engine) countersStatus() []status.Counter {
	rows := []status.Counter{}
	for c, packets := range e.counters {
		rows = append(rows, status.Counter{Protocol: e.protocolName(c.protocol), Event: c.event, Detail: c.detail, Packets: packets})
	}
	slices.SortFunc(rows, func(a, b status.Counter) int {
		return cmp.Or(cmp.Compare(b.Protocol, a.Protocol), cmp.Compare(b.Event, a.Event), cmp.Compare(a.Detail, b.Detail))
	})
	return rows
}
