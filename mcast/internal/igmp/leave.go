package igmp

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Immediate leave ends at once what no tracked host wants any more, if all hosts are known. The tables of section 6.4
// have been applied by then, so their query still goes out: for snooping switches and other routers, and
// for a host whose reports were all lost. In any doubt the tables alone decide.

// learning is the time in which hosts may have joined without the router's knowing.
type learning struct {
	// nextCheck runs until the last of its general queries has had its answers.
	nextCheck  timers.Timer
	checksLeft int
}

func (r *Router) tracksHosts() bool { return r.cfg.ImmediateLeave && r.cfg.Version == 3 }

// learnHosts follows a general query that is to find hosts that the router has not heard. It repeats that, since
// any one query or answer may be lost.
func (r *Router) learnHosts() {
	if r.nextCheck.Stop(); r.tracksHosts() {
		r.checksLeft = r.cfg.Robustness - 1
		r.awaitHosts()
	}
}

func (r *Router) awaitHosts() { r.nextCheck.Set(r.promptResponse() + urgentResponse) }

func (r *Router) checkHosts() {
	if r.checksLeft > 0 {
		r.checksLeft--
		r.awaitHosts()
		r.askEverybody()
	}
}

// leaveMode says whether a leave would be immediate, or why not.
func (g *group) leaveMode() string {
	r, t, now := g.router, g.tracking, g.router.cfg.Timers.Now()
	switch {
	case g.hostVersion() < 3 || g.mapped:
		return status.LeaveOlderHost
	case r.nextCheck.Running() || t == nil:
		return status.LeaveLearning
	case now < t.anonymousUntil:
		return status.LeaveAnonymousHost
	case now < t.overflowUntil:
		return status.LeaveTooManyHosts
	case r.mayHaveRefused(g.addr):
		return status.LeaveRefusedHost
	}
	return status.LeaveImmediate
}

// leaveAtOnce follows a record of version 3 that may give something up.
func (g *group) leaveAtOnce(kind wire.RecordType) {
	if g.tracking == nil || kind != wire.ToInclude && kind != wire.ToExclude && kind != wire.Block || g.leaveMode() != status.LeaveImmediate {
		return
	}
	now := g.router.cfg.Timers.Now()
	included, excluding := g.tracking.wishes(now)
	isUnwanted := func(source netip.Addr) bool {
		return included[source] == 0 && !slices.ContainsFunc(excluding, func(h *trackedHost) bool { return h.wants(source, now) })
	}
	switch {
	case !g.excluding():
	case len(excluding) > 0:
		g.refuse(slices.DeleteFunc(slices.Clone(excluding[0].excluded), func(source netip.Addr) bool { return !isUnwanted(source) }))
	case !g.switchToInclude(included):
		return
	}
	g.deleteSources(func(s *source) bool { return s.timer.Running() && isUnwanted(s.addr) && g.endSource(s) })
	g.leftAtOnce = g.isEmpty()
}

// wishes returns until when each source is included by some host, and the hosts in EXCLUDE mode.
func (t *tracking) wishes(now time.Duration) (included map[netip.Addr]time.Duration, excluding []*trackedHost) {
	included = map[netip.Addr]time.Duration{}
	for _, h := range t.hosts {
		if now < h.anyUntil {
			excluding = append(excluding, h)
		}
		for source, until := range h.included {
			if now < until {
				included[source] = max(included[source], until)
			}
		}
	}
	return included, excluding
}

// refuse gives a timer of zero, if there is room, to sources that the tables have deleted since some host wanted them.
func (g *group) refuse(sources addrSet) {
	if missing := g.unrecorded(sources); g.hasRoom(len(missing)) {
		for _, addr := range missing {
			g.ensureSource(addr)
			g.flip(addr)
		}
	}
}

// unrecorded leaves those of some sources that have no record.
func (g *group) unrecorded(sources addrSet) addrSet {
	return slices.DeleteFunc(sources, func(addr netip.Addr) bool { return g.source(addr) != nil })
}

// hasRoom reports whether so many more sources would be admitted, and refuses nothing.
func (g *group) hasRoom(sources int) bool {
	gauge := g.router.cfg.Quota
	return sources == 0 || len(g.sources())+sources <= maxSources && (gauge.Limit == 0 || gauge.Used()+sources <= gauge.Limit)
}

// switchToInclude is section 6.5 before its time. The tables may have deleted sources that hosts include, and rely
// on the group's query to bring them back, so those are restored first. It returns false if there is no room for that.
func (g *group) switchToInclude(included map[netip.Addr]time.Duration) bool {
	missing := g.unrecorded(slices.SortedFunc(maps.Keys(included), netip.Addr.Compare))
	if !g.hasRoom(len(missing)) {
		return false
	}
	for _, addr := range missing {
		g.ensureSource(addr).timer.Set(included[addr] - g.router.cfg.Timers.Now())
	}
	g.timer.Stop()
	g.deleteSources(func(s *source) bool { return !s.timer.Running() })
	g.changed = true
	return true
}
