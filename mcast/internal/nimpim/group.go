package nimpim

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// A group holds its shared tree and its sources, and exists while they have anything to remember.
type group struct {
	mode      *nimpim
	addr      netip.Addr
	shared    *flow
	sources   ordered.Map[*source]
	members   []membership
	installed *fib.Entry
}

// A membership is that of a link where this router is DR: all sources but the listed, or only those.
type membership struct {
	*port
	all    bool
	listed []netip.Addr
}

func (m membership) lists(source netip.Addr) bool { return holds(m.listed, source) }

func holds(sorted []netip.Addr, addr netip.Addr) bool {
	_, found := slices.BinarySearchFunc(sorted, addr, netip.Addr.Compare)
	return found
}

// admits reports whether there is state, or room for it. The source may be the zero Addr.
func (m *nimpim) admits(addr, source netip.Addr) bool {
	g := m.groups.Get(addr)
	if g == nil && !m.env.Quota.Groups.Admit(addr) {
		return false
	}
	return !source.IsValid() || g != nil && g.sources.Get(source) != nil || m.env.Quota.Sources.Admit(source)
}

func (m *nimpim) ensureGroup(addr, rp netip.Addr) *group {
	g := m.groups.Get(addr)
	if g == nil {
		g = &group{mode: m, addr: addr}
		g.shared = &flow{id: packet.FlowID{Shared: true, Root: rp, Group: addr}, group: g, isRoot: m.env.Owns(rp)}
		m.env.Quota.Groups.Add(m.groups.Put(addr, g))
	}
	return g
}

// setRP leaves the old RP's tree. The next update joins the new one.
func (g *group) setRP(rp netip.Addr) {
	if rp != g.shared.id.Root {
		g.shared.clear()
		g.shared.id.Root, g.shared.plan = rp, plan{}
	}
}

func (g *group) leave(p *port) {
	g.members = slices.DeleteFunc(g.members, func(m membership) bool { return m.port == p })
}

// discard drops the group whatever still asks for it.
func (g *group) discard() {
	g.members = nil
	g.shared.clear()
	for s := range g.sources.All() {
		s.flow.clear()
		s.remove()
	}
	g.update()
}

func (g *group) need() (n need) {
	for _, m := range g.members {
		if m.all {
			n.hosts = append(n.hosts, m.port)
		}
	}
	return n
}

// update covers the group's sources too.
func (g *group) update() {
	g.members = slices.DeleteFunc(g.members, func(m membership) bool { return m.isClosed() })
	g.shared.update(g.need())
	if q := g.mode.env.Timers; !g.sources.Sweep(q, "evaluate", (*source).evaluate) {
		q.Then(g.vanishIfEmpty)
	}
	g.install()
	g.vanishIfEmpty()
}

func (g *group) vanishIfEmpty() {
	if len(g.shared.branches)+g.sources.Len()+len(g.members) == 0 && g.mode.groups.Get(g.addr) == g {
		g.mode.env.Quota.Groups.Add(g.mode.groups.Delete(g.addr))
	}
}

func (g *group) key() fib.Key { return protocol.Key(netip.Addr{}, g.addr) }

func (m *nimpim) treeFrom(p *port) fib.TreeID {
	if p == nil {
		return m.nowhere
	}
	return p.tree
}

// install covers the sources that have no entry of their own. The engine sees the first packet
// of each, even in transit: that copy might overtake the one from a sender on our own link.
func (g *group) install() {
	m, out, hosts := g.mode, g.shared.outputs(), g.need().exists()
	if len(out) == 0 && !hosts {
		m.ranges.Release(g.addr, &g.installed)
		return
	}
	entry := fib.Entry{Tree: m.treeFrom(g.shared.input()), Out: out, Divert: fib.Local}
	if !m.env.Sparse.NeverSwitch {
		if entry.Divert |= fib.Accepted; hosts {
			entry.Notify = fib.Stray // for another router may be their forwarder
		}
	}
	m.env.FIB.KeepEntry(g.key(), &g.installed, entry)
}
