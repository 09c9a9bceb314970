package sparse

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
)

// With ECMP the groups of an RP or a source fall into buckets, each with a root and so a tree of its
// own. A change of the route then still rewrites trees, and no entry.

// roots are those of one address, with the groups of all.
type roots struct {
	// plain is the only one without ECMP.
	plain   *root
	buckets map[rpf.Key]*root
	groups  ordered.Map[*group]
}

func (m *sparse) rootsOf(isRP bool) *ordered.Map[*roots] {
	if isRP {
		return &m.rps
	}
	return &m.sources
}

// ECMPKey is that of protocol.Spreader.
func (m *sparse) ECMPKey(addr netip.Addr, isRP bool, group netip.Addr) rpf.Key {
	switch {
	case !m.env.Sparse.ECMP:
		return rpf.Key{}
	case isRP:
		return rpf.SharedKey(group)
	case m.isSSM():
		return rpf.ChannelKey(addr, group)
	}
	return rpf.SourceKey(addr, group)
}

// CandidatesChanged is that of protocol.Spreader.
func (m *sparse) CandidatesChanged(addr netip.Addr) { m.PathChanged(addr) }

// holdRoot returns a group's root for an address. That of the zero Addr, the RP of an
// SSM group, leads nowhere.
func (m *sparse) holdRoot(addr netip.Addr, isRP bool, g *group) *root {
	if !addr.IsValid() {
		return &root{}
	}
	all := m.rootsOf(isRP).Get(addr)
	if all == nil {
		all = &roots{}
		m.rootsOf(isRP).Put(addr, all)
	}
	all.groups.Put(g.addr, g)
	return all.hold(m, addr, isRP, m.ECMPKey(addr, isRP, g.addr))
}

func (all *roots) hold(m *sparse, addr netip.Addr, isRP bool, key rpf.Key) *root {
	r := all.plain
	if key != (rpf.Key{}) {
		r = all.buckets[key]
	}
	if r == nil {
		r = &root{Root: protocol.NewRoot(m.env, addr), isRP: isRP, mode: m, all: all}
		r.Key, r.Sends = key, !isRP
		r.holdDown.Init(m.env.Timers, func() { m.PathChanged(addr) })
		r.follow()
		all.set(key, r)
	}
	r.users++
	return r
}

// set takes nil to remove one.
func (all *roots) set(key rpf.Key, r *root) {
	switch {
	case key == rpf.Key{}:
		all.plain = r
	case r == nil:
		delete(all.buckets, key)
	case all.buckets == nil:
		all.buckets = map[rpf.Key]*root{key: r}
	default:
		all.buckets[key] = r
	}
}

func (r *root) release(g *group) {
	if r.mode == nil {
		return
	}
	if r.all.groups.Delete(g.addr); r.all.groups.Len() == 0 {
		r.mode.rootsOf(r.isRP).Delete(r.Addr)
	}
	r.drop()
}

func (r *root) drop() {
	if r.users--; r.users == 0 {
		r.all.set(r.Key, nil)
		r.holdDown.Stop()
		r.Stop(r.mode.env)
	}
}

// follow leaves the buckets, which may be many, to the visits to their groups.
func (all *roots) follow() {
	if all.plain != nil {
		all.plain.follow()
	}
}

// current returns the root that a group is to have now, in place of this one. It is
// another only after ECMP has been switched.
func (r *root) current(g *group) *root {
	switch m, hashed := r.mode, r.Key != (rpf.Key{}); {
	case m == nil:
	case hashed != m.env.Sparse.ECMP:
		next := r.all.hold(m, r.Addr, r.isRP, m.ECMPKey(r.Addr, r.isRP, g.addr))
		r.drop()
		return next
	case hashed:
		r.follow()
	}
	return r
}
