package igmp

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	// changeTime is how long the place of a group is kept for the host that has left it, which may be changing channels.
	changeTime = time.Second
	// maxReserved bounds those places.
	maxReserved = 256
	// maxInvited bounds the queries that follow when a place is free for all.
	maxInvited = 16
	// invitedResponse is the time that hosts get to answer those, and the shortest that IGMP can carry.
	invitedResponse = 100 * time.Millisecond
)

// groupCount is what Config.MaxGroups bounds. What is there is never evicted.
type groupCount struct {
	counted      int
	refusedAtMax uint64
	// reserved has the oldest first, with which nextRelease ends.
	reserved    []reservation
	nextRelease timers.Timer
}

type reservation struct {
	host  netip.Addr
	until time.Duration
}

// holds reports whether hosts hold a record of a group.
func (r *Router) holds(addr netip.Addr) bool {
	return r.groups.Get(addr) != nil || r.mapped.Get(addr) != nil
}

// isFull reports whether there is no place for a host that has none reserved.
func (r *Router) isFull() bool {
	return r.cfg.MaxGroups > 0 && r.counted+len(r.reserved) >= r.cfg.MaxGroups
}

// findPlace judges a group that the link does not hold, and counts a refusal.
func (r *Router) findPlace(host, group netip.Addr) bool {
	if r.IsStatic(group) {
		return true
	}
	if at := slices.IndexFunc(r.reserved, func(place reservation) bool { return place.host == host }); at >= 0 {
		r.reserved = slices.Delete(r.reserved, at, at+1)
	}
	if !r.isFull() {
		return true
	}
	r.refusedAtMax++
	r.warn("an interface has its max-groups; refusing more", "limit", r.cfg.MaxGroups, "host", host, "refused", group)
	return false
}

// freePlace follows the end of a group. The host that has left it, if any, may have been refused its next one already.
func (r *Router) freePlace(leaver *netip.Addr) {
	if r.cfg.MaxGroups == 0 || !r.running || r.counted >= r.cfg.MaxGroups {
		return
	}
	if leaver != nil && len(r.reserved) < maxReserved {
		r.reserved = append(r.reserved, reservation{*leaver, r.cfg.Timers.Now() + changeTime})
		r.invite(1, func(host netip.Addr) bool { return host == *leaver })
	}
	if !r.nextRelease.Running() {
		r.nextRelease.Set(changeTime)
	}
}

// releasePlaces offers those that have not been taken to the hosts that wait.
func (r *Router) releasePlaces() {
	now := r.cfg.Timers.Now()
	if r.reserved = slices.DeleteFunc(r.reserved, func(place reservation) bool { return place.until <= now }); len(r.reserved) > 0 {
		r.nextRelease.Set(r.reserved[0].until - now)
	}
	if !r.isFull() {
		r.invite(maxInvited, func(netip.Addr) bool { return true })
	}
}

// invite sends queries, even if another router is the querier, for the groups that some hosts have been refused last.
func (r *Router) invite(most int, isAmong func(host netip.Addr) bool) {
	if r.cfg.Version < 2 {
		return
	}
	var asked []netip.Addr
	for _, old := range slices.Backward(r.refused) {
		if len(asked) < most && r.cfg.Timers.Now() < old.until && isAmong(old.host) && !r.holds(old.group) && !slices.Contains(asked, old.group) {
			asked = append(asked, old.group)
			q := r.newQuery(old.group, invitedResponse)
			q.Suppress = q.Version == 3 // for another router may hold the group
			r.cfg.Send(old.group, q)
		}
	}
}

// recount has one of a group's records count for it, unless the link gets the group anyway.
func (r *Router) recount(addr netip.Addr) {
	due := !r.IsStatic(addr)
	for _, g := range [...]*group{r.groups.Get(addr), r.mapped.Get(addr)} {
		if g != nil {
			g.setCounted(due)
			due = false
		}
	}
}

func (g *group) setCounted(counts bool) {
	if g.counts {
		g.router.counted--
	}
	if g.counts = counts; counts {
		g.router.counted++
	}
}

// Limits has a row for Config.MaxGroups, if that is set.
func (r *Router) Limits() []status.Limit {
	if r.cfg.MaxGroups == 0 {
		return nil
	}
	name := status.MaxGroupsKey(r.cfg.Name, strings.ToLower(r.cfg.Family.MembershipName()))
	return []status.Limit{{Name: name, Limit: r.cfg.MaxGroups, Used: new(r.counted), Refused: r.refusedAtMax}}
}
