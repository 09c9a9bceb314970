package instance

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
)

// What has lately become of packets is remembered for "phloem explain".

type channel struct{ source, group netip.Addr }

// A handling is what the engine has lately done with a channel's packets, of which the data plane
// knows only that they were diverted.
type handling struct {
	relayed   bool
	relayedAt time.Duration
	// unused counts the packets that it did not send on, the last of which came by the link.
	unused   uint64
	unusedAt time.Duration
	link     int
}

// isRouted is true of the messages that carry data to an RP or a core.
func isRouted(p Packet) bool { return p.Interface == 0 }

func (in *Instance) noteRelayed(source, group netip.Addr) {
	h := in.handled.At(channel{source, group})
	h.relayed, h.relayedAt = true, in.env.Timers.Now()
}

func (in *Instance) noteUnused(u fib.Upcall) {
	h := in.handled.At(channel{u.Source, u.Group})
	h.unused, h.unusedAt, h.link = h.unused+1, in.env.Timers.Now(), u.Interface
}

func (in *Instance) inspectHandling(x *status.Explanation) {
	x.Relayed = map[netip.Addr]status.Seconds{}
	for c, h := range in.handled.All() {
		if c.group != x.Group || x.Source.IsValid() && c.source != x.Source {
			continue
		}
		if h.relayed {
			x.Relayed[c.source] = status.SecondsOf(in.env.Timers.Now() - h.relayedAt)
		}
		if h.unused > 0 && in.links.Get(h.link) != nil {
			x.Unused = append(x.Unused, status.Drop{
				Protocol: "data", Reason: fib.WrongInterface.String(), Interface: in.linkName(h.link), From: c.source,
				Packets: h.unused, Age: status.SecondsOf(in.env.Timers.Now() - h.unusedAt),
			})
		}
	}
}

// loopMemory is how long "explain" tells of a loop.
const loopMemory = time.Minute

// A loopKey names a flow that has come back by a link.
type loopKey struct {
	link          int
	source, group netip.Addr
}

type loop struct {
	status.Loop
	series
}

// isConfirmed is false for what may be the few duplicates that come before an Assert upstream.
// Several neighbours may each bring one at the same moment.
func (l loop) isConfirmed() bool {
	const oneMoment = 150 * time.Millisecond
	return l.First != l.Interface || l.notices >= minNotices && l.last-l.since > oneMoment
}

// noteLoop reports a packet that the data plane has dropped. The first link may be nil.
func (l *link) noteLoop(u fib.Upcall, first *link) {
	in := l.instance
	row := status.Loop{Source: u.Source, Interface: l.Name, Peer: l.Neighbors.ByMAC(u.MAC), MAC: macText(u.MAC)}
	if first != nil {
		row.First = first.Name
	}
	seen := in.loops.At(loopKey{l.Index, u.Source, u.Group})
	seen.Loop = row
	if seen.add(in.env.Timers.Now(), maxGap); !seen.isConfirmed() {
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
		if key.group == group && (key.source == source || !source.IsValid()) && now-seen.last < loopMemory && seen.isConfirmed() {
			seen.Age = status.SecondsOf(now - seen.last)
			rows = append(rows, seen.Loop)
		}
	}
	slices.SortFunc(rows, func(a, b status.Loop) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), cmp.Compare(a.Age, b.Age), a.Source.Compare(b.Source))
	})
	return slices.CompactFunc(rows, func(a, b status.Loop) bool { return a.Interface == b.Interface })
}
