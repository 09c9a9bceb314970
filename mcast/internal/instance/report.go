package instance

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

type counter struct {
	protocol      int
	event, detail string
}

// protocolData stands for packets that the data plane has diverted.
const protocolData = 0

// Report is that of mcast.Engine.
func (in *Instance) Report(topic status.Topic) status.Report {
	var r status.Report
	switch topic {
	case status.Routes, status.Asserts:
		groups := in.AppendGroups([]netip.Addr{{}}, topic)
		slices.SortFunc(groups, netip.Addr.Compare)
		return in.ReportOn(topic, slices.Compact(groups))
	case status.Interfaces:
		r.Interfaces = collect(in, func(l *link) []status.Interface { return []status.Interface{l.status()} })
	case status.Neighbors:
		r.Neighbors = collect(in, func(l *link) []status.Neighbor { return l.Neighbors.Status(l.Name) })
	case status.Members:
		r.Members = collect(in, func(l *link) []status.Member { return l.Members.Members() })
	case status.RP:
		r.RP = in.env.Ranges.Status()
	case status.RPF:
		r.RPF = []status.Path{}
		for _, addr := range in.env.RPF.Watched() {
			r.RPF = append(r.RPF, status.Path{Address: addr})
		}
	case status.Limits:
		fullest := 0
		for _, l := range in.links.All() {
			fullest = max(fullest, l.Neighbors.Len())
		}
		in.env.Quota.Neighbors.SetUsed(fullest)
		r.Limits = append(in.env.Quota.Status(), collect(in, func(l *link) []status.Limit { return l.Members.Limits() })...)
	case status.Boundaries:
		r.Boundaries = collect(in, func(l *link) []status.Rule { return l.ruleRows(netip.Addr{}, netip.Addr{}) })
	case status.Counters:
		r.Counters = in.countersStatus()
	case status.DF:
		r.DF = []status.Election{}
	}
	in.reportProtocols(topic, &r)
	return r
}

func (in *Instance) reportProtocols(topic status.Topic, r *status.Report) {
	for p := range each[protocol.Reporter](in) {
		p.Report(topic, r)
	}
}

// AppendGroups is mcast.Engine's Groups, but for the zero Addr.
func (in *Instance) AppendGroups(groups []netip.Addr, topic status.Topic) []netip.Addr {
	if topic == status.Members {
		for _, l := range in.links.All() {
			groups = l.Members.AppendGroups(groups)
		}
		return groups
	}
	for p := range each[protocol.GroupReporter](in) {
		groups = p.Groups(groups)
	}
	return groups
}

// ReportOn is that of mcast.Engine.
func (in *Instance) ReportOn(topic status.Topic, groups []netip.Addr) status.Report {
	var r status.Report
	switch topic {
	case status.Members:
		r.Members = collect(in, func(l *link) (rows []status.Member) {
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
	case status.Proxy:
		r.Proxy = &status.ProxyState{}
	default:
		return r
	}
	for _, group := range groups {
		if !group.IsValid() {
			in.reportProtocols(topic, &r)
			continue
		}
		in.modeFor(group, netip.Addr{})
		for p := range each[protocol.GroupReporter](in) {
			p.ReportOn(topic, group, &r)
		}
	}
	slices.SortFunc(r.Routes, status.Route.Compare)
	return r
}

func collect[T any](in *Instance, rowsOf func(*link) []T) []T {
	rows := []T{}
	for _, l := range in.links.All() {
		rows = append(rows, rowsOf(l)...)
	}
	return rows
}

func (l *link) status() status.Interface {
	row := status.Interface{Name: l.Name, State: "up", Addresses: l.Addresses, MTU: l.mtu, Neighbors: l.Neighbors.Len(), Closed: l.closedRows(), Passive: l.Passive}
	if !l.Loopback {
		row.DR, row.Querier = l.Neighbors.DR(), l.Members.Querier()
	}
	if l.family() == family.IPv6 {
		row.IPv6 = &status.InterfaceIPv6{State: row.State, Neighbors: row.Neighbors, DR: row.DR, Querier: row.Querier}
		row.Neighbors, row.DR, row.Querier = 0, netip.Addr{}, netip.Addr{}
	}
	return row
}

func (in *Instance) countersStatus() []status.Counter {
	rows := []status.Counter{}
	for c, packets := range in.counters {
		name := in.protocolName(c.protocol)
		if c.protocol == wire.ProtocolPIM {
			name = in.env.Family.PIMName()
		}
		rows = append(rows, status.Counter{Protocol: name, Event: c.event, Detail: c.detail, Packets: packets})
	}
	slices.SortFunc(rows, CompareCounters)
	return rows
}

// CompareCounters gives their order in a report.
func CompareCounters(a, b status.Counter) int {
	return cmp.Or(cmp.Compare(b.Protocol, a.Protocol), cmp.Compare(b.Event, a.Event), cmp.Compare(a.Detail, b.Detail))
}
