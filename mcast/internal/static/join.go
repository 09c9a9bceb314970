package static

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/mcast/internal/host"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A joiner is a host on an interface from which routes have asked for their groups.
type joiner struct {
	*host.Host
	name   string
	groups []netip.Addr
}

// joiner returns nil if there is none.
func (m *static) joiner(name string) *joiner {
	if at := slices.IndexFunc(m.joins, func(j *joiner) bool { return j.name == name }); at >= 0 {
		return m.joins[at]
	}
	return nil
}

func (m *static) updateJoins() {
	for _, r := range m.routes() {
		if r.Join && m.joiner(r.From) == nil {
			j := &joiner{Host: host.New(m.env, r.From), name: r.From}
			for _, l := range m.env.Links.All() {
				j.LinkUp(l)
			}
			m.joins = append(m.joins, j)
		}
	}
	m.joins = slices.DeleteFunc(m.joins, func(j *joiner) bool {
		wanted, before := m.joinsOn(j), j.groups
		j.groups = j.groups[:0:0]
		for group := range wanted {
			j.groups = append(j.groups, group)
		}
		timers.Each(m.env.Timers, host.Union(before, j.groups), func(group netip.Addr) { j.Set(group, wanted[group]) })
		return !m.routes().JoinOn(j.name)
	})
}

func (m *static) joinsOn(j *joiner) map[netip.Addr]host.Filter {
	wanted := map[netip.Addr]host.Filter{}
	for _, r := range m.routes() {
		if !r.Join || r.From != j.name {
			continue
		}
		f := host.Filter{Exclude: true}
		if r.Sources.IsValid() {
			f = host.Filter{Sources: []netip.Addr{r.Sources.Addr()}}
		}
		for group := r.Groups.Addr(); r.Groups.Contains(group); group = group.Next() {
			if groupaddr.IsRoutable(group) && m.owns(group) && (j.Link() == nil || !j.Link().Bars(group)) {
				wanted[group] = wanted[group].Merge(f)
			}
		}
	}
	return wanted
}

// JoinOn reports whether any of them has the router act as a host on an interface.
func (rs Routes) JoinOn(name string) bool {
	return slices.ContainsFunc(rs, func(r Route) bool { return r.Join && r.From == name })
}

// IsHostOn is that of protocol.Host.
func (m *static) IsHostOn(name string) bool { return m.routes().JoinOn(name) }

func (m *static) Queried(l *protocol.Link, from netip.Addr, q *wire.Query) {
	for _, j := range m.joins {
		j.Queried(l, from, q)
	}
}

func (m *static) Stop() {
	for _, j := range m.joins {
		j.LeaveAll()
	}
}
