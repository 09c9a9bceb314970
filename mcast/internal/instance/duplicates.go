package instance

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// Routers that hear each other can still both forward, as when they differ on a group's RP. So a router that
// goes on seeing a flow's duplicates closes the link for it, whatever the protocols say. Other flows are left
// alone, as the cause may be a host that sends on two links. Nothing would tell the router when the cause
// has gone, so it tries again after a time.

const (
	// The duplicates must last duplicateDelay, and be noticed minNotices times with no gap of duplicateGap.
	duplicateDelay = 3 * time.Second
	duplicateGap   = 2500 * time.Millisecond
	// The link is closed for minHold. That doubles up to maxHold while the duplicates return.
	minHold, maxHold = 4 * time.Second, 16 * time.Second
)

// duplicates are those of one flow on one link.
type duplicates struct {
	series
	peer netip.Addr
	// hold runs while the link is closed, and held is how long it last was.
	hold   timers.Timer
	held   time.Duration
	expiry timers.Timer
}

// noteDuplicate takes a notice that involves a neighbour.
func (l *link) noteDuplicate(u fib.Upcall, peer netip.Addr) {
	if peer.IsValid() {
		l.countDuplicate(u, peer)
	}
}

// countDuplicate takes the zero Addr for a router that is yet to send a Hello.
func (l *link) countDuplicate(u fib.Upcall, peer netip.Addr) {
	d := l.ensureDuplicates(flowOf(u))
	if d == nil || d.hold.Running() {
		return
	}
	d.expiry.Set(maxGap)
	d.add(l.instance.env.Timers.Now(), duplicateGap)
	delay, notices := duplicateDelay, minNotices
	if d.held > 0 {
		delay, notices = 0, 2
	}
	if peer.IsValid() && peer.Less(l.Addr) { // only one of two forwarders should stop, so the higher address waits longer
		delay, notices = delay+time.Second, notices+2
	}
	if d.hasLasted(delay, notices) {
		d.series, d.peer, d.held = series{}, peer, min(max(minHold, 2*d.held), maxHold)
		d.hold.Set(l.instance.env.Dice.Between(d.held*3/4, d.held))
		d.expiry.Set(d.hold.Remaining() + maxGap)
		l.installClosed(flowOf(u), "packets keep coming twice")
	}
}

// noteReturn takes a packet that has come back by the link that brought it, where no other link shows it. A
// router that hears nothing there can get it from this one by other links, and still serve the link's members.
// It does not answer Hellos either, so after a restart it is a non-neighbour here. Only a router lowers the TTL.
func (l *link) noteReturn(u fib.Upcall) {
	peer := l.Neighbors.ByMAC(u.MAC)
	if !l.isUpstream(u.Group) {
		l.countDuplicate(u, peer)
		return
	}
	for _, below := range l.instance.links.All() {
		if below != l && below.isOutput(u.Source, u.Group) {
			below.countDuplicate(u, peer)
		}
	}
}

// ensureDuplicates returns nil if there is no room.
func (l *link) ensureDuplicates(flow fib.Key) *duplicates {
	d, queue := l.duplicates[flow], l.instance.env.Timers
	if d == nil && len(l.duplicates) < maxFlows {
		d = &duplicates{}
		d.hold.Init(queue, func() { l.installClosed(flow, "to see whether packets still come twice") })
		d.expiry.Init(queue, func() { delete(l.duplicates, flow) })
		l.duplicates[flow] = d
	}
	return d
}
