package igmp

import (
	"net/netip"
	"slices"
	"time"
)

// maxRefused bounds the refusals that a link remembers.
const maxRefused = 256

// refusals remembers the hosts that want a group and have no record of it. They are asked again when there is
// room. And since they get the group if another host is given it, that one's leave must not be immediate.
type refusals struct {
	// refused has the latest last.
	refused []refusal
	// forgottenUntil is when the last of those that found no room in it would have run out.
	forgottenUntil time.Duration
}

type refusal struct {
	host, group netip.Addr
	until       time.Duration
}

// noteRefusal remembers one for so long. Zero forgets it.
func (r *Router) noteRefusal(host, group netip.Addr, lifetime time.Duration) {
	now := r.cfg.Timers.Now()
	r.refused = slices.DeleteFunc(r.refused, func(old refusal) bool { return old.until <= now || old.group == group && old.host == host })
	if lifetime == 0 || r.cfg.MaxGroups == 0 && !r.tracksHosts() {
		return
	}
	if len(r.refused) == maxRefused {
		r.forgottenUntil = max(r.forgottenUntil, r.refused[0].until)
		r.refused = slices.Delete(r.refused, 0, 1)
	}
	r.refused = append(r.refused, refusal{host, group, now + lifetime})
}

func (r *Router) mayHaveRefused(group netip.Addr) bool {
	now := r.cfg.Timers.Now()
	return now < r.forgottenUntil || slices.ContainsFunc(r.refused, func(old refusal) bool { return old.group == group && now < old.until })
}
