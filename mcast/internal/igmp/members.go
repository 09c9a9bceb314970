package igmp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// Wants reports whether the link wants the group from any source at all.
func (r *Router) Wants(group netip.Addr) bool {
	return r.IsStatic(group) || r.groups.Get(group) != nil || r.HasOlderMember(group)
}

// WantsFrom reports whether the link wants the group from this source (section
// 6.3).
func (r *Router) WantsFrom(group, source netip.Addr) bool {
	return r.wantsUnmapped(group, source) || r.mappedSources(group).has(source)
}

func (r *Router) wantsUnmapped(group, source netip.Addr) bool {
	g := r.groups.Get(group)
	return g != nil && g.forwards(source) || r.static.Get(group).covers(source)
}

// Filter is the sum of the hosts' wishes and the static joins. If anySource is
// true the link wants all but the sources, and otherwise only those. They are
// sorted. In the terms of RFC 7761, section 4.1.5, anySource is
// local_receiver_include(*,G).
func (r *Router) Filter(group netip.Addr) (anySource bool, sources []netip.Addr) {
	join := r.static.Get(group)
	anySource, named := join.all, slices.Concat(join.sources, r.mappedSources(group))
	if g := r.groups.Get(group); g != nil {
		anySource = anySource || g.excluding()
		for _, s := range g.sources() {
			named = append(named, s.addr)
		}
	}
	for _, source := range sortedSet(named) {
		if r.WantsFrom(group, source) != anySource {
			sources = append(sources, source)
		}
	}
	return anySource, sources
}

// Members lists what the link wants, by group.
func (r *Router) Members() []status.Member {
	var members []status.Member
	for _, addr := range r.Groups() {
		members = append(members, r.Member(addr))
	}
	return members
}

// Member describes a group that the link Wants.
func (r *Router) Member(addr netip.Addr) status.Member {
	m := status.Member{Interface: r.cfg.Name, Group: addr, Filter: "include", Static: r.static.Get(addr).configured, Local: r.static.Get(addr).local}
	var longest time.Duration
	for _, g := range r.records(addr) { // the mapped one, with the older hosts, is last
		if g.waiting() {
			continue
		}
		g.markRequested(&m)
		g.describeHosts(&m)
		longest = max(longest, g.lifetime())
		m.Version, m.Expires = r.cfg.Family.Version(g.hostVersion()), new(status.SecondsOf(longest))
		if g.reporter != nil {
			m.Reporter = *g.reporter
		}
	}
	var exclude bool
	if exclude, m.Sources = r.Filter(addr); exclude {
		m.Filter = "exclude"
	}
	return m
}

// lifetime is how long the record will last if no host reports again.
func (g *group) lifetime() time.Duration {
	longest := g.timer.Remaining()
	for _, s := range g.sources() {
		longest = max(longest, s.timer.Remaining())
	}
	return longest
}
