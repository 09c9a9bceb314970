package mcast

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/instance"
)

// Report describes the engine's state, for one of the topics of "phloem show".
// It shares no memory that the engine will change. For the topic rpf it lists
// only the watched addresses, since the rest is the RIB's to tell.
func (e *Engine) Report(topic status.Topic) status.Report {
	return e.gather(func(_ family.Family, in *instance.Instance) status.Report { return in.Report(topic) })
}

// Groups and ReportOn give the topics routes, asserts and members, and the memberships of proxy, a part at a time, since
// the whole can take long. Groups lists what to ask about, in no order and with repeats.
// Among them the zero Addr stands for the ranges.
func (e *Engine) Groups(topic status.Topic) (groups []netip.Addr) {
	for _, in := range e.running() {
		groups = in.AppendGroups(groups, topic)
	}
	return append(groups, netip.Addr{})
}

// ReportOn is Report for some of Groups.
func (e *Engine) ReportOn(topic status.Topic, groups []netip.Addr) status.Report {
	return e.gather(func(f family.Family, in *instance.Instance) status.Report {
		return in.ReportOn(topic, only(groups, func(group netip.Addr) bool { return !group.IsValid() || f.Has(group) }))
	})
}

// Inspect gathers the engine's part of "phloem explain" for a group, and for one source
// unless that is the zero Addr. Its Paths have only their addresses, since the rest is
// the RIB's to tell, and its Drops are in no order.
func (e *Engine) Inspect(group, source netip.Addr) status.Explanation {
	if in := e.instanceOf(family.Of(group)); in != nil {
		return in.Inspect(group, source)
	}
	return status.Explanation{Group: group, Source: source, IPv6Off: true}
}

// Observe has a function called for each event of "phloem watch", which lacks its time.
// The function must not call the engine.
func (e *Engine) Observe(observer func(status.Event)) { e.shared.Observer = observer }

// gather makes one report of each family's. Rows that go by interface keep doing so.
func (e *Engine) gather(report func(family.Family, *instance.Instance) status.Report) status.Report {
	r := report(family.IPv4, e.instances[family.IPv4])
	if !e.ipv6 {
		return r
	}
	more, indexes := report(family.IPv6, e.instances[family.IPv6]), map[string]int{}
	if len(r.Interfaces)+len(more.Interfaces)+len(more.Neighbors)+len(more.Members)+len(more.Boundaries) > 0 {
		for index, i := range e.interfaces {
			indexes[i.name] = index
		}
	}
	r.DF, r.RP, r.RPF, r.BSR = append(r.DF, more.DF...), append(r.RP, more.RP...), append(r.RPF, more.RPF...), append(r.BSR, more.BSR...)
	r.AnycastRP = append(r.AnycastRP, more.AnycastRP...)
	r.Routes, r.Asserts = append(r.Routes, more.Routes...), append(r.Asserts, more.Asserts...)
	r.Neighbors = interleave(r.Neighbors, more.Neighbors, func(a, b status.Neighbor) int { return indexes[a.Interface] - indexes[b.Interface] })
	r.Members = interleave(r.Members, more.Members, func(a, b status.Member) int { return indexes[a.Interface] - indexes[b.Interface] })
	r.Boundaries = interleave(r.Boundaries, more.Boundaries, func(a, b status.Rule) int {
		return cmp.Or(indexes[a.Interface]-indexes[b.Interface], a.Number-b.Number)
	})
	r.Interfaces = combine(r.Interfaces, more.Interfaces, func(a, b status.Interface) int { return indexes[a.Name] - indexes[b.Name] },
		func(row *status.Interface, ipv6 status.Interface) {
			row.Addresses, row.Closed, row.IPv6 = slices.Concat(row.Addresses, ipv6.Addresses), append(row.Closed, ipv6.Closed...), ipv6.IPv6
		})
	r.Counters = combine(r.Counters, more.Counters, instance.CompareCounters, func(row *status.Counter, ipv6 status.Counter) { row.Packets += ipv6.Packets })
	r.FastReroute.Add(more.FastReroute)
	r.Proxy.Add(more.Proxy)
	r.Static.Add(more.Static)
	for _, limit := range more.Limits { // those that are shared differ only in the neighbours of the fullest link
		switch i := slices.IndexFunc(r.Limits, func(l status.Limit) bool { return l.Name == limit.Name }); {
		case i < 0:
			r.Limits = append(r.Limits, limit)
		case limit.Used != nil && *limit.Used > *r.Limits[i].Used:
			r.Limits[i] = limit
		}
	}
	return r
}

// interleave puts IPv4's first among rows that compare equal.
func interleave[T any](ipv4, ipv6 []T, compare func(a, b T) int) []T {
	rows := append(ipv4, ipv6...) //nolint:gocritic // an empty list must not become nil
	if len(ipv6) > 0 {
		slices.SortStableFunc(rows, compare)
	}
	return rows
}

// combine makes one of two rows that compare equal.
func combine[T any](ipv4, ipv6 []T, compare func(a, b T) int, add func(*T, T)) []T {
	all := interleave(ipv4, ipv6, compare)
	rows := all[:0]
	for _, row := range all {
		if last := len(rows) - 1; last >= 0 && compare(rows[last], row) == 0 {
			add(&rows[last], row)
		} else {
			rows = append(rows, row)
		}
	}
	return rows
}
