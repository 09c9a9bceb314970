package igmp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/wire"
)

// noteOlderHost restarts a Host Present timer (section 7.3.2). Nothing has to
// happen at the moment when one expires, so a deadline does its work.
func (g *group) noteOlderHost(version int) {
	until := g.router.cfg.Timers.Now() + g.router.olderHostPresentInterval()
	if version == 1 {
		g.details.Edit().v1HostUntil, g.router.v1HostUntil = until, until
	} else {
		g.details.Edit().v2HostUntil = until
	}
}

// hostVersion is the Group Compatibility Mode (table 12).
func (g *group) hostVersion() int {
	switch now := g.router.cfg.Timers.Now(); {
	case now < g.details.Get().v1HostUntil:
		return 1
	case now < g.details.Get().v2HostUntil:
		return 2
	default:
		return 3
	}
}

// translate takes out of a record whatever would rely on an answer that older
// hosts cannot give (section 7.3.2), or on a question that the configured
// version cannot ask (section 7.3.1). It reports whether the record stands.
func (g *group) translate(record wire.Record) (addrSet, bool) {
	switch version := min(g.hostVersion(), g.router.cfg.Version); {
	case version <= 2 && record.Type == wire.Block:
		return nil, false
	case version <= 2 && record.Type == wire.ToExclude:
		return nil, true
	case version == 1 && record.Type == wire.ToInclude:
		return nil, false
	default:
		return g.router.sourceSet(record.Sources), true
	}
}

func (r *Router) mayHaveV1Hosts() bool {
	return r.cfg.Version == 1 || r.cfg.Timers.Now() < r.v1HostUntil
}

// V1Groups lists, in no order, those whose hosts may not answer a query promptly.
func (r *Router) V1Groups() []netip.Addr {
	if !r.mayHaveV1Hosts() {
		return nil
	}
	var groups []netip.Addr
	for _, records := range []*ordered.Map[*group]{&r.groups, &r.mapped} {
		for g := range records.All() {
			if r.cfg.Version == 1 || g.hostVersion() == 1 {
				groups = append(groups, g.addr)
			}
		}
	}
	return groups
}

// PresumeV1 takes the V1Groups of a predecessor to have members, until those have had time to answer the first query.
func (r *Router) PresumeV1(groups []netip.Addr) {
	for _, addr := range groups {
		record := wire.Record{Type: wire.IsExclude, Group: addr}
		if r.cfg.Version == 0 || !r.isRoutable(addr) || r.cfg.Barred(addr) || !r.holds(addr) && (r.isFull() || !r.cfg.Quota.Admit(addr)) {
			continue
		}
		if g := r.recordFor(1, record); g != nil {
			g.noteOlderHost(1)
			g.apply(record.Type, nil)
			g.timer.Set(v1Response + time.Second)
			r.recount(addr)
			g.settle()
		}
	}
}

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
	g.mapped, g.details.Edit().standsFor = true, sources
	return g
}

// suppliedSources is what a record of Router.mapped has to stand for.
func (r *Router) suppliedSources(addr netip.Addr) addrSet {
	var sources []netip.Addr
	for _, c := range r.channels[addr] {
		sources = append(sources, c.source)
	}
	return r.sourceSet(append(sources, r.cfg.SSMSources(addr)...))
}

// waiting reports whether older hosts hold the record, and a request is yet to name a source.
func (g *group) waiting() bool { return g.mapped && len(g.standsFor()) == 0 }

// standFor changes the sources of a record of Router.mapped, and reports whether that
// made a difference.
func (g *group) standFor(sources addrSet) (changed bool) {
	if slices.Equal(sources, g.standsFor()) {
		return false
	}
	if len(sources) == 0 {
		g.announce(status.MemberLeft, reconfigured)
	}
	waited := g.waiting()
	if g.details.Edit().standsFor = sources; waited {
		g.announce(status.MemberJoined, "a host had reported it, and now it has a source")
	}
	return true
}

// mappedSources is what older hosts want of a source-specific group.
func (r *Router) mappedSources(addr netip.Addr) addrSet {
	if g := r.mapped.Get(addr); g != nil {
		return g.standsFor()
	}
	return nil
}

// mattersMapped reports whether a mapped record stands for a source that
// nothing else asks for.
func (g *group) mattersMapped() bool {
	return slices.ContainsFunc(g.standsFor(), func(source netip.Addr) bool { return !g.router.wantsUnmapped(g.addr, source) })
}

// records lists the none, one or two records of a group.
func (r *Router) records(addr netip.Addr) []*group {
	return slices.DeleteFunc([]*group{r.groups.Get(addr), r.mapped.Get(addr)}, func(g *group) bool { return g == nil })
}

// recordFor returns the record to which a host's message applies, or nil if the
// message must be ignored for naming no source (section 6.4; RFC 4604, sections
// 3.1, 3.5 and 3.7). The caller must settle it.
func (r *Router) recordFor(version int, record wire.Record) *group {
	switch ssm := r.cfg.SSM(record.Group); {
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
