package igmp

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/wire"
)

// noteOlderHost restarts a Host Present timer (section 7.3.2). Nothing has to
// happen at the moment when one expires, so a deadline does its work.
func (g *group) noteOlderHost(version int) {
	until := g.router.cfg.Timers.Now() + g.router.olderHostPresentInterval()
	if version == 1 {
		g.v1HostUntil, g.router.v1HostUntil = until, until
	} else {
		g.v2HostUntil = until
	}
}

// hostVersion is the Group Compatibility Mode (table 12).
func (g *group) hostVersion() int {
	switch now := g.router.cfg.Timers.Now(); {
	case now < g.v1HostUntil:
		return 1
	case now < g.v2HostUntil:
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
		return sourceSet(record.Sources), true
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
		if r.cfg.Version == 0 || !isRoutable(addr) || r.isBarred(addr) || !r.admits(record) {
			continue
		}
		if g := r.recordFor(1, record); g != nil {
			g.noteOlderHost(1)
			g.apply(record.Type, nil)
			g.timer.Set(v1Response + time.Second)
			g.settle()
		}
	}
}
