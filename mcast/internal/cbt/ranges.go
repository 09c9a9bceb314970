package cbt

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// Withdraw quits and flushes the state whose core has changed (section 8.1).
func (m *cbt) Withdraw() {
	moved := slices.ContainsFunc(m.mine, func(r rpmap.Mapping) bool { return slices.ContainsFunc(m.env.Moved, r.Range.Overlaps) })
	m.ranges = bart.Table[rpmap.Mapping]{}
	for _, r := range m.env.Ranges.Active() {
		m.ranges.Insert(r.Range, r)
	}
	m.mine = slices.DeleteFunc(m.mine, func(r rpmap.Mapping) bool {
		now, _ := m.ranges.Get(r.Range)
		if now != r {
			m.vacated = append(m.vacated, codec.State{Group: r.Range})
			m.uninstall(fib.Key{Group: r.Range})
		}
		return now != r
	})
	addresses := m.coreAddresses()
	for c := range m.cores.All() {
		if !addresses[c.addr] {
			m.cores.Delete(c.addr)
			m.env.RPF.Unwatch(c.addr)
		}
		if moved {
			c.sweep("abandon", func(e *entry) bool { return m.coreOf(e.State) != c }, c.abandon)
		}
	}
}

func (m *cbt) Adopt() {
	m.mine = slices.DeleteFunc(m.env.Ranges.Active(), func(r rpmap.Mapping) bool { return r.Mode != Name })
	addresses := m.coreAddresses()
	for _, row := range m.env.Ranges.Status() { // which has an order
		if addresses[row.RP] && m.cores.Get(row.RP) == nil {
			m.env.RPF.Watch(row.RP)
			m.cores.Put(row.RP, newCore(m, row.RP))
		}
	}
	m.followPaths()
	for _, s := range m.vacated {
		if c := m.coreOf(s); c != nil {
			c.install(s)
		}
	}
	m.vacated = nil
	m.installRanges(nil)
	m.configurePorts()
}

func (m *cbt) coreAddresses() map[netip.Addr]bool {
	addresses := map[netip.Addr]bool{}
	for _, row := range m.env.Ranges.Status() {
		if row.Active && row.Mode == Name {
			addresses[row.RP] = true
		}
	}
	return addresses
}

// coreOf returns nil unless a state has one core here. An aggregate must lie in one
// range, whose groups no hash shares out.
func (m *cbt) coreOf(s codec.State) *core {
	var r rpmap.Mapping
	switch {
	case s.IsCore():
		return m.cores.Get(s.Group.Addr())
	case s.IsGroup():
		r, _ = m.env.Ranges.Lookup(s.Group.Addr())
	default:
		r, _ = m.ranges.LookupPrefix(s.Group)
	}
	if r.Mode != Name {
		return nil
	}
	return m.cores.Get(r.RP)
}

func (m *cbt) isRange(groups netip.Prefix) bool {
	r, _ := m.ranges.Get(groups)
	return r.Mode == Name
}
