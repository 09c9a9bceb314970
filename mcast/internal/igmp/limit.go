package igmp

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/wire"
)

// maxSources bounds one group's source records on one link, which every report
// for the group has to walk.
const maxSources = 2000

func (r *Router) isBarred(group netip.Addr) bool { return r.cfg.Barred != nil && r.cfg.Barred(group) }

// admits reports whether a record's group is known, or there is room for it, or it
// would need none.
func (r *Router) admits(record wire.Record) bool {
	return leaves(record) || r.groups.Get(record.Group) != nil || r.mapped.Get(record.Group) != nil || r.cfg.Quota.Admit(record.Group)
}

// admitted removes the sources that would need a record and find no room.
func (g *group) admitted(kind wire.RecordType, sources addrSet) addrSet {
	if kind == wire.Block && !g.excluding() {
		return sources
	}
	gauge, fresh := g.router.cfg.Quota, 0
	defer func() { gauge.Add(-fresh) }()
	return slices.DeleteFunc(sources, func(addr netip.Addr) bool {
		switch {
		case g.source(addr) != nil:
		case len(g.sources)+fresh >= maxSources:
			gauge.Refuse(addr)
			return true
		case !gauge.Admit(addr):
			return true
		default:
			gauge.Add(1)
			fresh++
		}
		return false
	})
}

// Repeat has the next report for a group call Changed, for an owner that had no
// room for it.
func (r *Router) Repeat(group netip.Addr) {
	for _, g := range r.records(group) {
		g.changed = true
	}
}
