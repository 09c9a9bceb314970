package igmp

import "net/netip"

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
	_, static := r.static[group]
	return static
}

func (r *Router) indexStatic() map[netip.Addr]staticJoin {
	joins := map[netip.Addr]staticJoin{}
	for _, s := range r.cfg.Static {
		if !isRoutable(s.Group) || r.isBarred(s.Group) {
			continue
		}
		j := joins[s.Group]
		if s.Source.IsValid() {
			j.sources = append(j.sources, s.Source)
		} else {
			j.all = true
		}
		joins[s.Group] = j
	}
	for addr, j := range joins {
		joins[addr] = staticJoin{all: j.all, sources: sortedSet(j.sources)}
	}
	return joins
}
