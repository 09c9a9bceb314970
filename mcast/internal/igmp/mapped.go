package igmp

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Hosts of versions 1 and 2 cannot name a source, so in a source-specific group
// Config.SSMSources and Request name some for them. Their membership has a record of its
// own in Router.mapped, which is in EXCLUDE({},{}) or does not exist. They are
// therefore asked about the group and never about sources, and version 3 hosts
// are not dragged into a compatibility mode (RFC 4604, section 3.1).

// mappedRecord returns the record for an older host's message about a
// source-specific group, or nil if that has no sources and cannot wait for any.
// The caller must settle it.
func (r *Router) mappedRecord(addr netip.Addr) *group {
	if g := r.mapped.Get(addr); g != nil {
		return g
	}
	sources := r.suppliedSources(addr)
	if len(sources) == 0 && (!bool(r.cfg.Requests) || r.mapped.Len() >= maxChannels) {
		return nil
	}
	g := r.newGroup(&r.mapped, addr)
	g.mapped, g.standsFor = true, sources
	return g
}

func (r *Router) isSSM(group netip.Addr) bool { return r.cfg.SSM != nil && r.cfg.SSM(group) }

// suppliedSources is what a record of Router.mapped has to stand for.
func (r *Router) suppliedSources(addr netip.Addr) addrSet {
	var sources []netip.Addr
	for _, c := range r.channels[addr] {
		sources = append(sources, c.source)
	}
	if r.cfg.SSMSources != nil {
		sources = append(sources, r.cfg.SSMSources(addr)...)
	}
	return sourceSet(sources)
}

// waiting reports whether older hosts hold the record, and a request is yet to name a source.
func (g *group) waiting() bool { return g.mapped && len(g.standsFor) == 0 }

// standFor changes the sources of a record of Router.mapped, and reports whether that
// made a difference.
func (g *group) standFor(sources addrSet) (changed bool) {
	if slices.Equal(sources, g.standsFor) {
		return false
	}
	if len(sources) == 0 {
		g.announce(status.MemberLeft, reconfigured)
	}
	waited := g.waiting()
	if g.standsFor = sources; waited {
		g.announce(status.MemberJoined, "a host had reported it, and now it has a source")
	}
	return true
}

// mappedSources is what older hosts want of a source-specific group.
func (r *Router) mappedSources(addr netip.Addr) addrSet {
	if g := r.mapped.Get(addr); g != nil {
		return g.standsFor
	}
	return nil
}

// mattersMapped reports whether a mapped record stands for a source that
// nothing else asks for.
func (g *group) mattersMapped() bool {
	return slices.ContainsFunc(g.standsFor, func(source netip.Addr) bool { return !g.router.wantsUnmapped(g.addr, source) })
}

// records lists the none, one or two records of a group.
func (r *Router) records(addr netip.Addr) []*group {
	return slices.DeleteFunc([]*group{r.groups.Get(addr), r.mapped.Get(addr)}, func(g *group) bool { return g == nil })
}

// recordFor returns the record to which a host's message applies, or nil if the
// message must be ignored for naming no source (section 6.4; RFC 4604, sections
// 3.1, 3.5 and 3.7). The caller must settle it.
func (r *Router) recordFor(version int, record wire.Record) *group {
	switch ssm := r.isSSM(record.Group); {
	case ssm && version < 3:
		return r.mappedRecord(record.Group)
	case ssm && (record.Type == wire.IsExclude || record.Type == wire.ToExclude):
		return nil
	case r.groups.Get(record.Group) == nil:
		return r.newGroup(&r.groups, record.Group)
	default:
		return r.groups.Get(record.Group)
	}
}
