package igmp

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A Static is a membership that holds whatever the hosts say. One for a group
// that cannot be routed has no effect.
type Static struct {
	Group netip.Addr
	// Source is the zero Addr for every source.
	Source netip.Addr
}

// A staticJoin is the sum of one group's Statics. Its zero value wants nothing.
type staticJoin struct {
	all     bool
	sources addrSet
	// These say whose they are: the configuration's, or those of the router's own programs.
	configured, local bool
}

func (j staticJoin) covers(source netip.Addr) bool { return j.all || j.sources.has(source) }

func (j staticJoin) equal(other staticJoin) bool {
	return j.all == other.all && slices.Equal(j.sources, other.sources)
}

func (j staticJoin) with(source netip.Addr) staticJoin {
	if at, found := slices.BinarySearchFunc(j.sources, source, netip.Addr.Compare); !source.IsValid() {
		j.all = true
	} else if !found {
		j.sources = slices.Insert(j.sources, at, source)
	}
	return j
}

// IsStatic reports whether a static join, or a program on the router, names the group.
func (r *Router) IsStatic(group netip.Addr) bool {
	j := r.static.Get(group)
	return j.all || len(j.sources) > 0
}

func (r *Router) indexStatic() *ordered.Map[staticJoin] {
	joins := &ordered.Map[staticJoin]{}
	for at, s := range slices.Concat(r.cfg.Static, r.local) {
		local := at >= len(r.cfg.Static)
		if !r.isRoutable(s.Group) || r.cfg.Barred(s.Group) || local && !s.Source.IsValid() && r.cfg.SSM(s.Group) {
			continue
		}
		j := joins.Get(s.Group).with(s.Source)
		j.configured, j.local = j.configured || !local, j.local || local
		joins.Put(s.Group, j)
	}
	return joins
}

// SetLocal replaces the memberships of the router's own programs. Their reports would not do in its place: the
// system keeps those back once it has heard an older host's.
func (r *Router) SetLocal(joins []Static) {
	if !slices.Equal(joins, r.local) {
		r.local = joins
		r.reindex()
	}
}

func (r *Router) reindexLocal() {
	if len(r.local) > 0 {
		r.reindex()
	}
}

func (r *Router) reindex() {
	if !r.running {
		return
	}
	before := r.static
	r.static = r.indexStatic()
	r.cfg.Timers.Sweep(timers.Sweep{Keys: &timers.Union{before, r.static}, Visit: func(addr netip.Addr) {
		counted := r.counted
		if r.recount(addr); r.counted < counted {
			r.freePlace(nil)
		}
		if !before.Get(addr).equal(r.static.Get(addr)) {
			r.cfg.Changed(addr)
		}
	}})
}
