package proxy

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/host"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// A group is a record of the membership database (section 4.1), whose filter its upstream's Host keeps.
type group struct {
	addr     netip.Addr
	upstream *upstream
	// entry is for the sources that no member names.
	entry   *fib.Entry
	sources ordered.Map[*source]
}

type source struct {
	addr  netip.Addr
	entry *fib.Entry
}

// wanted is the Out of the entry for a source. The group may be nil.
func (g *group) wanted(addr netip.Addr) []int {
	if g == nil {
		return nil
	}
	if s := g.sources.Get(addr); s != nil {
		return s.entry.Out
	}
	return g.entry.Out
}

func (m *proxy) MembershipChanged(l *protocol.Link, r rpmap.Mapping, addr netip.Addr) {
	g := m.groups.Get(addr)
	if g == nil {
		if !l.Members.Wants(addr) || !l.Members.IsStatic(addr) && !m.env.Quota.Groups.Admit(addr) {
			return
		}
		g = &group{addr: addr, upstream: m.upstream(r.Upstream)}
		m.env.Quota.Groups.Add(m.groups.Put(addr, g))
	}
	wasWanted := !g.upstream.Filter(addr).IsEmpty()
	// A member there is a program on the router, whose leave Linux sends from the proxy's own address.
	if m.update(g); l == g.upstream.Link() && wasWanted {
		g.upstream.Repeat(addr)
	}
}

// members lists the links that want a group.
func (m *proxy) members(addr netip.Addr) (links []*protocol.Link) {
	for _, l := range m.env.Links.All() {
		if l.Members.Wants(addr) {
			links = append(links, l)
		}
	}
	return links
}

// update merges the subscriptions, and brings the entries and the reports in line with them.
func (m *proxy) update(g *group) {
	members := m.members(g.addr)
	if len(members) == 0 {
		m.discard(g)
		return
	}
	var merged host.Filter
	var named []netip.Addr
	entry := fib.Entry{Tree: g.upstream.id}
	for _, l := range members {
		var f host.Filter
		if f.Exclude, f.Sources = l.Members.Filter(g.addr); f.Exclude {
			entry.Out = append(entry.Out, l.Index)
		}
		merged, named = merged.Merge(f), append(named, f.Sources...)
	}
	m.env.FIB.KeepEntry(protocol.Key(netip.Addr{}, g.addr), &g.entry, entry)
	m.updateSources(g, members, host.Union(named, nil))
	if l := g.upstream.Link(); l != nil && l.Bars(g.addr) {
		merged = host.Filter{}
	}
	g.upstream.Set(g.addr, merged)
}

func (m *proxy) updateSources(g *group, members []*protocol.Link, named []netip.Addr) {
	m.env.Timers.Spend(len(named))
	for s := range g.sources.All() {
		if _, found := slices.BinarySearchFunc(named, s.addr, netip.Addr.Compare); !found {
			m.env.FIB.SetEntry(protocol.Key(s.addr, g.addr), nil)
			m.env.Quota.Sources.Add(g.sources.Delete(s.addr))
		}
	}
	isStatic := slices.ContainsFunc(members, func(l *protocol.Link) bool { return l.Members.IsStatic(g.addr) })
	for _, addr := range named {
		s := g.sources.Get(addr)
		if s == nil {
			if !isStatic && !m.env.Quota.Sources.Admit(addr) {
				continue
			}
			s = &source{addr: addr}
			m.env.Quota.Sources.Add(g.sources.Put(addr, s))
		}
		entry := fib.Entry{Tree: g.upstream.id}
		for _, l := range members {
			if l.Members.WantsFrom(g.addr, addr) {
				entry.Out = append(entry.Out, l.Index)
			}
		}
		m.env.FIB.KeepEntry(protocol.Key(addr, g.addr), &s.entry, entry)
	}
}

func (m *proxy) discard(g *group) {
	m.updateSources(g, nil, nil)
	m.env.Quota.Groups.Add(m.groups.Delete(g.addr))
	m.ranges.Release(g.addr, &g.entry)
	g.upstream.Set(g.addr, host.Filter{})
}
