package instance

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// maxRestartMembers keeps the restart state small enough to be saved every second.
const maxRestartMembers = 4096

// restart is the engine's part in keeping that state.
type restart struct {
	// v1Groups holds the inherited ones until their link is up.
	v1Groups map[string][]netip.Addr
	// complete says that the successor will be given all such groups.
	complete bool
}

// RestartState gives the fields of mcast.RestartState.
func (in *Instance) RestartState() (v1Groups map[string][]netip.Addr, registered []netip.Addr) {
	v1Groups, room := map[string][]netip.Addr{}, maxRestartMembers
	for _, l := range in.links.All() {
		if groups := l.Members.V1Groups(); len(groups) > 0 && room >= 0 {
			if room -= len(groups); room >= 0 {
				v1Groups[l.Name] = groups
			}
		}
	}
	in.restart.complete = room >= 0
	return v1Groups, in.registers.Accepted()
}

// Restore is that of mcast.Engine.
func (in *Instance) Restore(v1Groups map[string][]netip.Addr, registered []netip.Addr) {
	in.restart = restart{v1Groups: v1Groups, complete: true}
	for _, source := range registered {
		in.registers.NoteAccepted(source)
	}
}

func (l *link) restoreMembers() {
	const delay = 10 * time.Second // by when the hosts would have answered
	if in := l.instance; in.env.Timers.Now() < delay {
		l.Members.PresumeV1(in.restart.v1Groups[l.Name])
	}
}

// Trusted is that of mcast.Engine.
func (in *Instance) Trusted() time.Duration {
	shortest := never
	for _, l := range in.links.All() {
		if !l.Loopback {
			shortest = min(shortest, l.Neighbors.Trusted())
		}
	}
	for p := range each[protocol.Peer](in) {
		shortest = min(shortest, p.Trusted())
	}
	return shortest
}

// RelearningTime is that of mcast.Engine.
func (in *Instance) RelearningTime() time.Duration {
	// Phloem neighbours answer a Hello, elect, and only then repeat some of their Joins. Any other
	// counts its wait from our first Hello.
	const electing, greeting = time.Second, 200 * time.Millisecond
	var longest time.Duration
	for _, l := range in.links.All() {
		if !l.Loopback {
			phloem, others := l.Joins.RejoinTimes()
			longest = max(longest, phloem+electing, others+greeting, l.Members.LearningTime(in.restart.complete)+electing/2)
		}
	}
	for p := range each[protocol.Peer](in) {
		longest = max(longest, p.RelearningTime())
	}
	return longest
}
