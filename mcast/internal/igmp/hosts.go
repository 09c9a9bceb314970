package igmp

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Explicit tracking keeps what each host of version 3 has said of a group, beside the record of
// section 6.2, which holds only their sum. Where a report is ambiguous it assumes the wider wish.

const (
	// maxHosts and maxHostSources bound the work of one leave.
	maxHosts, maxHostSources = 1024, 64
	// maxHostsShown bounds a row of "show members".
	maxHostsShown = 100
)

// tracking holds the hosts of one group.
type tracking struct {
	hosts map[netip.Addr]*trackedHost
	// size counts the hosts and their sources, as the quota does.
	size      int
	nextPrune time.Duration
	// These say until when there may be a host that has no address to be known by, or that has found no room.
	anonymousUntil, overflowUntil time.Duration
}

// A trackedHost wants the sources that are included, and until anyUntil all others but those that are
// excluded. Both can hold at once, since a host in EXCLUDE mode answers a query about sources with IS_IN.
type trackedHost struct {
	anyUntil time.Duration
	excluded addrSet
	included map[netip.Addr]time.Duration // until when
}

func (h *trackedHost) wants(source netip.Addr, now time.Duration) bool {
	return now < h.included[source] || now < h.anyUntil && h.excluded.lacks(source)
}

// until is when the host counts as gone, if it says no more.
func (h *trackedHost) until() time.Duration {
	latest := h.anyUntil
	for _, until := range h.included {
		latest = max(latest, until)
	}
	return latest
}

func (h *trackedHost) size() int {
	if h == nil {
		return 0
	}
	return 1 + len(h.excluded) + len(h.included)
}

// apply follows a record. A list of included sources may be one part of several (section 4.2.17), so it
// replaces no earlier one. If a BLOCK has been lost, that source runs out by itself.
func (h *trackedHost) apply(kind wire.RecordType, sources addrSet, now, until time.Duration) {
	h.prune(now)
	switch kind {
	case wire.IsExclude, wire.ToExclude:
		*h = trackedHost{anyUntil: until, excluded: slices.Clone(sources)}
	case wire.Block:
		maps.DeleteFunc(h.included, func(source netip.Addr, _ time.Duration) bool { return sources.has(source) })
		if h.anyUntil != 0 {
			h.excluded = sortedSet(slices.Concat(h.excluded, sources))
		}
	case wire.ToInclude:
		if h.anyUntil != 0 || len(sources) == 0 {
			*h = trackedHost{}
		}
		fallthrough
	case wire.IsInclude, wire.Allow:
		h.excluded = slices.DeleteFunc(h.excluded, sources.has)
		if h.included == nil && len(sources) > 0 {
			h.included = map[netip.Addr]time.Duration{}
		}
		for _, source := range sources {
			h.included[source] = until
		}
	}
}

func (h *trackedHost) prune(now time.Duration) {
	if maps.DeleteFunc(h.included, func(_ netip.Addr, until time.Duration) bool { return until <= now }); h.anyUntil <= now {
		h.anyUntil, h.excluded = 0, nil
	}
}

// track notes a host's record. An older host is not tracked, as its silence says nothing.
func (g *group) track(from netip.Addr, version int, record wire.Record) {
	r := g.router
	if !r.tracksHosts() || g.mapped {
		return
	}
	if g.tracking == nil {
		g.tracking = &tracking{hosts: map[netip.Addr]*trackedHost{}}
	}
	t, now := g.tracking, r.cfg.Timers.Now()
	until := now + r.groupMembershipInterval()
	if now >= t.nextPrune {
		t.nextPrune = now + r.queryInterval
		g.pruneHosts()
	}
	h := g.takeHost(from)
	switch {
	case version < 3:
	case from.IsUnspecified():
		if !leaves(record) {
			t.anonymousUntil = until
		}
	default:
		if h.apply(record.Type, r.sourceSet(record.Sources), now, until); !g.putHost(from, h) {
			t.overflowUntil = until
		}
	}
}

// takeHost removes a host, and returns it or an empty one.
func (g *group) takeHost(addr netip.Addr) *trackedHost {
	h := g.tracking.hosts[addr]
	if g.countTracked(-h.size()); h == nil {
		return &trackedHost{}
	}
	delete(g.tracking.hosts, addr)
	return h
}

// putHost keeps a host that wants anything, and returns false if there is no room for it. It takes none
// of the quota's second half, which is left to the memberships themselves.
func (g *group) putHost(addr netip.Addr, h *trackedHost) bool {
	t, gauge := g.tracking, g.router.cfg.Quota
	switch {
	case h.until() == 0:
	case len(t.hosts) == maxHosts, h.size() > 1+maxHostSources, gauge.Limit > 0 && gauge.Used()+h.size() > gauge.Limit/2:
		return false
	default:
		t.hosts[addr] = h
		g.countTracked(h.size())
	}
	return true
}

func (g *group) countTracked(n int) {
	g.tracking.size += n
	g.router.cfg.Quota.Add(n)
}

// pruneHosts frees the room of those that have vanished. No answer depends on it.
func (g *group) pruneHosts() {
	for addr, h := range g.tracking.hosts {
		before := h.size()
		h.prune(g.router.cfg.Timers.Now())
		if g.countTracked(h.size() - before); h.until() == 0 {
			g.takeHost(addr)
		}
	}
}

func (g *group) forgetHosts() {
	if g.tracking != nil {
		g.countTracked(-g.tracking.size)
		g.tracking = nil
	}
}

// describeHosts adds to a group's row, on a link that tracks its hosts.
func (g *group) describeHosts(m *status.Member) {
	if !g.router.tracksHosts() {
		return
	}
	if m.Leave = g.leaveMode(); g.tracking == nil {
		return
	}
	now := g.router.cfg.Timers.Now()
	for _, addr := range slices.SortedFunc(maps.Keys(g.tracking.hosts), netip.Addr.Compare) {
		switch h := g.tracking.hosts[addr]; {
		case h.until() <= now:
		case len(m.Hosts) == maxHostsShown:
			m.MoreHosts++
		default:
			m.Hosts = append(m.Hosts, h.describe(addr, now))
		}
	}
}

func (h *trackedHost) describe(addr netip.Addr, now time.Duration) status.Host {
	row := status.Host{Address: addr, Filter: "exclude", Sources: slices.Clone(h.excluded), Expires: status.SecondsOf(h.until() - now)}
	if h.anyUntil <= now {
		included := slices.SortedFunc(maps.Keys(h.included), netip.Addr.Compare)
		row.Filter, row.Sources = "include", slices.DeleteFunc(included, func(source netip.Addr) bool { return !h.wants(source, now) })
	}
	return row
}
