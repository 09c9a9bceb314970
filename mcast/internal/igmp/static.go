package igmp

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/ordered"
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
}

func (j staticJoin) covers(source netip.Addr) bool { return j.all || j.sources.has(source) }

// IsStatic reports whether a static join names the group.
func (r *Router) IsStatic(group netip.Addr) bool {
	j := r.static.Get(group)
	return j.all || len(j.sources) > 0
}

func (r *Router) indexStatic() *ordered.Map[staticJoin] {
	joins := &ordered.Map[staticJoin]{}
	for _, s := range r.cfg.Static {
		if !isRoutable(s.Group) || r.isBarred(s.Group) {
			continue
		}
		j := joins.Get(s.Group)
		if at, found := slices.BinarySearchFunc(j.sources, s.Source, netip.Addr.Compare); !s.Source.IsValid() {
			j.all = true
		} else if !found {
			j.sources = slices.Insert(j.sources, at, s.Source)
		}
		joins.Put(s.Group, j)
	}
	return joins
}
