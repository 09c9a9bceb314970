package sparse

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A root is an RP or a source, and the route to it. All its groups share one tree
// in the forwarding table, so a route change rewrites that alone.
type root struct {
	rootKey
	mode   *sparse
	tree   fib.TreeID
	groups ordered.Map[*group]

	path rpf.Path
	// link is RPF_interface. It is nil if there is no route, or the root is
	// this router.
	link *protocol.Link
	own  bool

	holdDown protocol.HoldDown
}

type rootKey struct {
	addr netip.Addr
	isRP bool
}

func (m *sparse) rootsOf(k rootKey) *ordered.Map[*root] {
	if k.isRP {
		return &m.rps
	}
	return &m.sources
}

// holdRoot returns the root of an address. That of the zero Addr, the RP of an
// SSM group, leads nowhere.
func (m *sparse) holdRoot(key rootKey, g *group) *root {
	if !key.addr.IsValid() {
		return &root{}
	}
	r := m.rootsOf(key).Get(key.addr)
	if r == nil {
		r = &root{rootKey: key, mode: m, tree: m.env.FIB.NewTree()}
		m.rootsOf(key).Put(key.addr, r)
		r.holdDown.Init(m.env.Timers, func() { m.PathChanged(key.addr) })
		m.env.RPF.Watch(key.addr)
		m.env.FIB.SetTree(r.tree, &fib.Tree{OneWay: true})
		r.follow()
	}
	r.groups.Put(g.addr, g)
	return r
}

func (r *root) release(g *group) {
	r.groups.Delete(g.addr)
	if m := r.mode; m != nil && r.groups.Len() == 0 {
		m.rootsOf(r.rootKey).Delete(r.addr)
		r.holdDown.Stop()
		m.env.RPF.Unwatch(r.addr)
		m.env.FIB.SetTree(r.tree, nil)
	}
}

// follow reads the current route.
func (r *root) follow() {
	env := r.mode.env
	r.path, r.own = env.RPF.Path(r.addr), env.Owns(r.addr)
	link := r.mode.links[r.path.Interface]
	if r.own || link != nil && link.Loopback {
		link = nil
	}
	if link == r.link {
		return
	}
	r.link = link
	r.holdDown.Follow(link)
	tree := &fib.Tree{OneWay: true}
	if link != nil {
		tree.Upstream = link.Index
	}
	env.FIB.SetTree(r.tree, tree)
}

// open selects the links that may get copies of a packet from the root's side.
func (r *root) open(list olist) olist { return slices.DeleteFunc(slices.Clone(list), r.holdDown.Holds) }

// direct is the macro DirectlyConnected.
func (r *root) direct() bool { return r.link != nil && !r.path.NextHop.IsValid() }

// neighbor is NBR(RPF_interface, MRIB.next_hop). An RP on our own link is itself
// the router to join through, and a source there needs no Join.
func (r *root) neighbor() joinprune.Target {
	if r.link == nil || r.direct() && !r.isRP {
		return joinprune.Target{}
	}
	addr, _ := r.link.Neighbors.Primary(cmp.Or(r.path.NextHop, r.addr))
	return r.link.Target(addr)
}

// claim is rpt_assert_metric for an RP, and spt_assert_metric for a source.
func (r *root) claim(l *protocol.Link) assert.Claim {
	c := assert.Claim{RPT: r.isRP, Metric: r.path.Metric, Addr: l.Addr}
	if r.own {
		c.Metric = wire.Metric{}
	} else if r.link == nil {
		return assert.NoClaim()
	}
	return c
}

// rankedClaim adds any penalty, unless the route crosses no link.
func (r *root) rankedClaim(b *branch) assert.Claim {
	if r.own || r.direct() || !usesPenalty(b.link) {
		return r.claim(b.link)
	}
	return b.assert.Rank(r.claim(b.link), b.joined)
}

// usesPenalty reports whether a link's routers are all Phloem's. Others get the RFC's metrics.
func usesPenalty(l *protocol.Link) bool { return !l.Neighbors.Old && l.Neighbors.AllPhloem() }
