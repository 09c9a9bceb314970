package autorp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	// learningTime lets the neighbours of a new agent replay their announcements, before it chooses among too few.
	learningTime = time.Second
	// gatheringTime lets announcements that come together go into one message, and bounds the rate of those.
	gatheringTime = 200 * time.Millisecond
)

// agent is the role that chooses among the candidates. Of several agents the one with the highest address sends.
type agent struct {
	// origin has no address on a router that lacks the role.
	origin
	schedule        schedule
	check, learning timers.Timer
	// standby runs while superior is heard.
	standby  timers.Timer
	superior netip.Addr
}

func (a *agent) init(r *Router) {
	a.origin = origin{router: r, kind: Mapping}
	for _, t := range []*timers.Timer{&a.schedule.timer, &a.check, &a.learning} {
		t.Init(r.env.Timers, a.speak)
	}
	a.standby.Init(r.env.Timers, a.resume)
}

func (a *agent) review() {
	if s := a.router.settings; a.from != s.Agent {
		a.from = s.Agent
		a.learning.Set(learningTime)
	} else if a.standby.Running() && !s.believes(a.superior) {
		a.resume()
	}
	a.hurry()
}

func (a *agent) hurry() {
	if a.from.IsValid() {
		a.check.Lower(gatheringTime)
	}
}

func (a *agent) state() string {
	switch {
	case !a.router.env.Owns(a.from):
		return status.AutoRPNoAddress
	case a.standby.Running():
		return status.AutoRPStandby
	}
	return status.AutoRPActive
}

// choose gives each range to one RP: a negative prefix first, then a bidirectional RP, then the highest address.
func (a *agent) choose() (rps []RP) {
	type offer struct {
		rp   netip.Addr
		mode string
	}
	best := map[netip.Prefix]offer{}
	for e := range a.router.announcements.entries() {
		for _, g := range e.Ranges {
			if other, taken := best[g.Groups]; !taken || cmp.Or(rank(other.mode)-rank(g.Mode), e.Addr.Compare(other.rp)) > 0 {
				best[g.Groups] = offer{e.Addr, g.Mode}
			}
		}
	}
	byRP := map[netip.Addr][]Range{}
	for groups, o := range best {
		byRP[o.rp] = append(byRP[o.rp], Range{groups, o.mode})
	}
	for _, addr := range slices.SortedFunc(maps.Keys(byRP), netip.Addr.Compare) {
		ranges := inOrder(byRP[addr])
		rps = append(rps, RP{Addr: addr, Ranges: ranges[max(0, len(ranges)-MaxRanges):]})
	}
	return rps
}

func (a *agent) speak() {
	if a.learning.Running() || !a.router.env.Owns(a.from) {
		return
	}
	chosen := a.choose()
	if !a.standby.Running() {
		if a.schedule.isDue(a.replace(chosen), a.router.settings) {
			a.send(chosen)
		}
		return
	}
	// Listeners still hold what it sent before it stood by, so it withdraws what is no longer true of that.
	stale := func(rp RP) bool {
		now, _ := find(chosen, rp.Addr)
		return !sameRP(rp, now)
	}
	if news := a.replace(slices.DeleteFunc(slices.Clone(a.sent), stale)); a.withdrawn.Len() > 0 && a.schedule.isDue(news, a.router.settings) {
		a.send(nil)
	}
}

// hearOther stands by for a part of the hold time, so as to take over before the listeners forget anything.
func (a *agent) hearOther(other netip.Addr, hold time.Duration) {
	if !a.from.IsValid() || !a.from.Less(other) {
		return
	}
	if a.superior = other; !a.standby.Running() {
		a.tell(status.AgentStandby, "an agent with a higher address is heard")
	}
	a.standby.Set(cmp.Or(hold, a.router.settings.holdTime()) * 3 / 4)
}

func (a *agent) resume() {
	a.standby.Stop()
	a.tell(status.AgentActive, "the agent with a higher address is no longer heard")
	a.schedule.timer.Stop()
	a.schedule.gap = firstGap
	a.speak()
}

func (a *agent) tell(kind, reason string) {
	a.router.env.Log.Info("the role of Auto-RP's mapping agent changed", "event", kind, "other", a.superior, "reason", reason)
	a.router.env.Tell(status.Event{Kind: kind, Peer: a.superior, Reason: reason})
}

// resign passes on the withdrawal of the router's own RPs. The other mappings are still true, and last until another agent takes over.
func (a *agent) resign() {
	a.speak()
	for _, t := range []*timers.Timer{&a.schedule.timer, &a.check, &a.learning, &a.standby} {
		t.Stop()
	}
	a.origin = origin{router: a.router, kind: Mapping}
}
