// Package proxy is the IGMP and MLD proxy. A bare section number refers to RFC 4605.
//
// The groups of one upstream interface share a tree, whose forwarders are the downstream links on which
// this router is the querier. So an election rewrites that alone, and a packet from below goes upstream
// with no state. A group has an entry while it has members, and one more for each source that they name.
package proxy

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/host"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

type proxy struct {
	env *protocol.Env

	ranges      *protocol.RangeEntries
	upstreams   []*upstream
	downstreams map[*protocol.Link]*downstream
	groups      ordered.Map[*group]
	// review puts Review off to the end of the turn, by when a link with a new address is back.
	review timers.Timer
}

// An upstream is an interface that some ranges name, whether or not it is up.
type upstream struct {
	*host.Host
	name string
	id   fib.TreeID
	tree *fib.Tree
}

// New returns the mode.
func New(env *protocol.Env) any {
	m := &proxy{env: env, downstreams: map[*protocol.Link]*downstream{}}
	m.ranges = protocol.NewRangeEntries(env, rpmap.Proxy, func(addr netip.Addr) bool { return m.groups.Get(addr) != nil })
	m.review.InitPriority(env.Timers, m.Review)
	return m
}

// upstream returns nil for a name that no range has.
func (m *proxy) upstream(name string) *upstream {
	if at := slices.IndexFunc(m.upstreams, func(u *upstream) bool { return u.name == name }); at >= 0 {
		return m.upstreams[at]
	}
	return nil
}

func (m *proxy) Withdraw() {
	m.ranges.Withdraw()
	m.groups.SweepWithin(m.env.Timers, m.env.Moved, func(g *group) {
		if now, _ := m.env.Ranges.Lookup(g.addr); m.upstream(now.Upstream) != g.upstream {
			m.discard(g)
		}
	})
	ranges := m.env.Ranges.Of(rpmap.Proxy)
	m.upstreams = slices.DeleteFunc(m.upstreams, func(u *upstream) bool {
		unused := !slices.ContainsFunc(ranges, func(r rpmap.Mapping) bool { return r.Upstream == u.name })
		if unused {
			m.env.FIB.SetTree(u.id, nil)
		}
		return unused
	})
}

func (m *proxy) Adopt() {
	m.ranges.Adopt(func(r rpmap.Mapping) *fib.Entry {
		u := m.upstream(r.Upstream)
		if u == nil {
			u = &upstream{Host: host.New(m.env, r.Upstream), name: r.Upstream, id: m.env.FIB.NewTree()}
			m.upstreams = append(m.upstreams, u)
			for _, l := range m.env.Links.All() {
				u.LinkUp(l)
			}
		}
		return &fib.Entry{Tree: u.id}
	})
	m.updateTrees()
}

// Review follows a change of a link's part, its settings or its boundary.
func (m *proxy) Review() {
	m.updateTrees()
	m.groups.Sweep(m.env.Timers, "update", m.update)
}

func (m *proxy) LinkUp(l *protocol.Link) {
	for _, u := range m.upstreams {
		if u.LinkUp(l); u.Link() == l {
			m.review.Lower(0) // for its boundary
		}
	}
	m.updateTrees()
}

func (m *proxy) LinkChanged(l *protocol.Link) { m.LinkUp(l) }

func (m *proxy) LinkDown(l *protocol.Link) {
	for _, u := range m.upstreams {
		u.LinkDown(l)
	}
	if m.updateTrees(); l.Used && m.groups.Len() > 0 {
		m.review.Lower(0)
	}
}

func (m *proxy) Stop() {
	for _, u := range m.upstreams {
		u.LeaveAll()
	}
}

func (m *proxy) updateTrees() {
	forwarder := m.updateDownstreams()
	for _, u := range m.upstreams {
		tree := &fib.Tree{Forwarder: forwarder}
		if l := u.Link(); l != nil {
			tree.Upstream = l.Index
		}
		if u.tree == nil || u.tree.Upstream != tree.Upstream || !slices.Equal(u.tree.Forwarder, forwarder) {
			u.tree = tree
			m.env.FIB.SetTree(u.id, tree)
		}
	}
}

// Data forwards a packet that was diverted only for the instance to see where it is from (section 4.2).
func (m *proxy) Data(l *protocol.Link, r rpmap.Mapping, u fib.Upcall) {
	up := m.upstream(r.Upstream)
	if u.Packet == nil || l != up.Link() && !slices.Contains(up.tree.Forwarder, l.Index) {
		return
	}
	if packet, drop := fib.Hop(u.Packet); drop == 0 {
		m.env.Emit(packet, m.copies(up, l.Index, m.groups.Get(u.Group).wanted(u.Source)))
	}
}

// copies lists where a packet goes that has been accepted on an interface.
func (m *proxy) copies(u *upstream, in int, wanted []int) (out []int) {
	if u.tree.Upstream != 0 && u.tree.Upstream != in {
		out = append(out, u.tree.Upstream)
	}
	return m.env.FIB.Table.Downstream(out, u.tree, in, netip.Addr{}, wanted)
}
