package dense

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
)

// A root is a source and the route to it. All its groups share one tree.
type root struct {
	mode  *dense
	addr  netip.Addr
	tree  fib.TreeID
	flows ordered.Map[*flow] // by group

	path rpf.Path
	// link is RPF_interface. It is nil if there is no route, or the address is this router's.
	link *protocol.Link
}

func (m *dense) ensureRoot(addr netip.Addr) *root {
	if m.roots.Get(addr) == nil {
		r := &root{mode: m, addr: addr, tree: m.env.FIB.NewTree()}
		m.roots.Put(addr, r)
		m.env.RPF.Watch(addr)
		m.env.FIB.SetTree(r.tree, &fib.Tree{OneWay: true})
		r.follow()
	}
	return m.roots.Get(addr)
}

func (r *root) release(group netip.Addr) {
	if r.flows.Delete(group); r.flows.Len() == 0 {
		r.mode.roots.Delete(r.addr)
		r.mode.env.RPF.Unwatch(r.addr)
		r.mode.env.FIB.SetTree(r.tree, nil)
	}
}

// follow reads the current route.
func (r *root) follow() {
	m, before := r.mode, r.link
	r.path, r.link = m.env.RPF.Path(r.addr), nil
	tree := &fib.Tree{OneWay: true}
	if at := slices.IndexFunc(m.links, func(l *protocol.Link) bool { return l.Index == r.path.Interface }); at >= 0 && !m.env.Owns(r.addr) {
		r.link, tree.Upstream = m.links[at], r.path.Interface
	}
	if r.link != before {
		m.env.FIB.SetTree(r.tree, tree)
	}
}

func (r *root) direct() bool { return r.link != nil && !r.path.NextHop.IsValid() }

// neighbor is the next hop, or the zero Addr unless that is a PIM neighbour.
func (r *root) neighbor() (addr netip.Addr) {
	if r.link != nil {
		addr, _ = r.link.Neighbors.Primary(r.path.NextHop)
	}
	return addr
}

func (r *root) update() {
	r.follow()
	r.flows.Sweep(r.mode.env.Timers, "update", (*flow).update)
}
