package igmp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// Wants reports whether the link wants the group from any source at all.
func (r *Router) Wants(group netip.Addr) bool {
	_, static := r.static[group]
	return static || r.groups[group] != nil
}

// WantsFrom reports whether the link wants the group from this source (section
// 6.3).
func (r *Router) WantsFrom(group, source netip.Addr) bool {
	g := r.groups[group]
	return g != nil && g.forwards(source) || r.static[group].covers(source)
}

// Members lists what the link wants, by group. Each filter is the sum of the
// hosts' wishes and the static joins.
func (r *Router) Members() []status.Member {
	var members []status.Member
	for _, addr := range r.sortedGroups() {
		members = append(members, r.member(addr))
	}
	return members
}

func (r *Router) member(addr netip.Addr) status.Member {
	join, static := r.static[addr]
	m := status.Member{Interface: r.cfg.Name, Group: addr, Filter: "include", Static: static}
	exclude, named := join.all, slices.Clone(join.sources)
	if g := r.groups[addr]; g != nil {
		m.Version, m.Expires = g.hostVersion(), new(status.SecondsOf(g.lifetime()))
		exclude = exclude || g.excluding()
		for _, s := range g.sources {
			named = append(named, s.addr)
		}
	}
	if exclude {
		m.Filter = "exclude"
	}
	for _, source := range sortedSet(named) {
		if r.WantsFrom(addr, source) != exclude {
			m.Sources = append(m.Sources, source)
		}
	}
	return m
}

// lifetime is how long the record will last if no host reports again.
func (g *group) lifetime() time.Duration {
	longest := g.timer.Remaining()
	for _, s := range g.sources {
		longest = max(longest, s.timer.Remaining())
	}
	return longest
}
