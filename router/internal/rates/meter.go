package rates

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
)

// Totals are the counters other than the entries', as they were at one time.
type Totals struct {
	At       time.Duration
	Links    map[string]status.LinkTraffic
	Counters []status.Counter
}

// A Meter makes the samples of "phloem top".
type Meter struct {
	Entries Entries
	// Limit is the most groups in a sample, and at least 1.
	Limit int

	last Totals
	// groups is scratch space, for those that have had packets.
	groups map[groupKey]groupSum
}

type groupSum struct {
	rate    status.Rate
	sources int
	// These are of the busiest source.
	source     [16]byte
	sourceBits float64
}

// Read returns the traffic since the last call. The result of the first means nothing.
func (m *Meter) Read(now Totals, scan Scan) (status.Top, error) {
	elapsed := now.At - m.last.At
	top := status.Top{Interval: status.SecondsOf(elapsed), Links: []status.LinkRate{}, Drops: drops(m.last.Counters, now.Counters, elapsed)}
	for name, traffic := range now.Links {
		before := m.last.Links[name]
		link := status.LinkRate{Interface: name, In: Of(traffic.In.Since(before.In), elapsed), Out: Of(traffic.Out.Since(before.Out), elapsed)}
		top.Links, top.In, top.Out = append(top.Links, link), sum(top.In, link.In), sum(top.Out, link.Out)
	}
	slices.SortFunc(top.Links, func(a, b status.LinkRate) int {
		return cmp.Or(cmp.Compare(b.In.Bits+b.Out.Bits, a.In.Bits+a.Out.Bits), cmp.Compare(a.Interface, b.Interface))
	})
	m.last = now
	if clear(m.groups); m.groups == nil {
		m.groups = map[groupKey]groupSum{}
	}
	err := m.Entries.Read(scan, m.addEntry)
	top.ActiveGroups, top.Groups = len(m.groups), m.busiest()
	return top, err
}

func (m *Meter) addEntry(key fib.Key, rate status.Rate) {
	group := keyOf(key.Group)
	all := m.groups[group]
	if all.rate = sum(all.rate, rate); key.Source.IsValid() {
		if all.sources++; all.sources == 1 || rate.Bits > all.sourceBits {
			all.source, all.sourceBits = key.Source.As16(), rate.Bits
		}
	}
	m.groups[group] = all
}

func busierGroup(a, b status.GroupRate) int {
	if order := cmp.Compare(b.Bits, a.Bits); order != 0 {
		return order
	}
	return a.Group.Compare(b.Group)
}

// busiest keeps no more than Limit rows in order, however many groups there are.
func (m *Meter) busiest() []status.GroupRate {
	rows := []status.GroupRate{}
	for group, all := range m.groups {
		row := status.GroupRate{Group: group.prefix(), Sources: all.sources, Rate: all.rate}
		if len(rows) == m.Limit {
			if busierGroup(row, rows[m.Limit-1]) > 0 {
				continue
			}
			rows = rows[:m.Limit-1]
		}
		if all.sources > 0 {
			row.Source = netip.AddrFrom16(all.source).Unmap()
		}
		at, _ := slices.BinarySearchFunc(rows, row, busierGroup)
		rows = slices.Insert(rows, at, row)
	}
	return rows
}

func drops(before, now []status.Counter, elapsed time.Duration) []status.DropRate {
	earlier, rows := dropsByReason(before), []status.DropRate{}
	for reason, total := range dropsByReason(now) {
		rows = append(rows, status.DropRate{Protocol: reason[0], Reason: reason[1], Rate: Of(total.Since(earlier[reason]), elapsed).Packets, Packets: total.Packets})
	}
	slices.SortFunc(rows, func(a, b status.DropRate) int {
		return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(b.Packets, a.Packets), cmp.Compare(a.Protocol, b.Protocol), cmp.Compare(a.Reason, b.Reason))
	})
	return rows
}

// dropsByReason goes by protocol and detail.
func dropsByReason(counters []status.Counter) map[[2]string]status.Volume {
	all := map[[2]string]status.Volume{}
	for _, c := range counters {
		if reason := [2]string{c.Protocol, c.Detail}; c.Event == "dropped" && c.Packets > 0 {
			all[reason] = status.Volume{Packets: all[reason].Packets + c.Packets}
		}
	}
	return all
}
