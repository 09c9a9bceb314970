package instance

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
)

// loopMemory is how long "explain" tells of a loop.
const loopMemory = time.Minute

// A loopKey names a flow that has come back by a link.
type loopKey struct {
	link          int
	source, group netip.Addr
}

type loop struct {
	status.Loop
	at time.Duration
	// notices counts those that have come with no gap of maxGap, the first of them at since.
	notices int
	since   time.Duration
}

// isConfirmed is false for what may be the few duplicates that come before an Assert upstream.
// Several neighbours may each bring one at the same moment.
func (l loop) isConfirmed() bool {
	const oneMoment = 150 * time.Millisecond
	return l.First != l.Interface || l.notices >= minNotices && l.at-l.since > oneMoment
}

// noteLoop reports a packet that the data plane has dropped. The first link may be nil.
func (l *link) noteLoop(u fib.Upcall, first *link) {
	in := l.instance
	row := status.Loop{Source: u.Source, Interface: l.Name, Peer: l.Neighbors.ByMAC(u.MAC), MAC: macText(u.MAC)}
	if first != nil {
		row.First = first.Name
	}
	seen, now := in.loops.At(loopKey{l.Index, u.Source, u.Group}), in.env.Timers.Now()
	if seen.notices == 0 || now-seen.at >= maxGap {
		seen.notices, seen.since = 0, now
	}
	if *seen = (loop{row, now, seen.notices + 1, seen.since}); !seen.isConfirmed() {
		return
	}
	in.env.Warn("stopped a forwarding loop", "source", u.Source, "group", u.Group, "first", row.First, "interface", l.Name,
		"neighbor", row.Peer, "mac", row.MAC)
	l.tell(status.Event{Kind: status.LoopStopped, Group: u.Group, Source: u.Source, Peer: row.Peer, Reason: "a forwarded packet came back"})
}

// recentLoops lists the latest loop of a group on each link, by interface.
func (in *Instance) recentLoops(group, source netip.Addr) (rows []status.Loop) {
	now := in.env.Timers.Now()
	for key, seen := range in.loops.All() {
		if key.group == group && (key.source == source || !source.IsValid()) && now-seen.at < loopMemory && seen.isConfirmed() {
			seen.Age = status.SecondsOf(now - seen.at)
			rows = append(rows, seen.Loop)
		}
	}
	slices.SortFunc(rows, func(a, b status.Loop) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), cmp.Compare(a.Age, b.Age), a.Source.Compare(b.Source))
	})
	return slices.CompactFunc(rows, func(a, b status.Loop) bool { return a.Interface == b.Interface })
}
