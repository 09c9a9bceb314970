package mcast

import (
	"maps"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// Routers that hear each other can still both forward, as when they differ on a group's RP. So a router
// that goes on seeing duplicates closes the link for the group, whatever the protocols say. Nothing would
// tell it when the cause has gone, so it tries again after a time.

const (
	// A flow's duplicates must last duplicatePatience, and be noticed duplicateNotices times with no gap of duplicateGap.
	duplicatePatience = 3 * time.Second
	duplicateNotices  = 3
	duplicateGap      = 2500 * time.Millisecond
	// The link is closed for minHold. That doubles up to maxHold while the duplicates return.
	minHold, maxHold = 4 * time.Second, 16 * time.Second
	// maxFlows are followed for one group.
	maxFlows = 8
)

// duplicates are those of one group on one link.
type duplicates struct {
	flows map[netip.Addr]series // by source
	peer  netip.Addr
	// hold runs while the link is closed, and held is how long it last was.
	hold   timers.Timer
	held   time.Duration
	expiry timers.Timer
}

// A series is notices that have come with no long gap.
type series struct {
	since, last time.Duration
	notices     int
}

// noteDuplicate takes a notice that involves a neighbour.
func (l *link) noteDuplicate(u fib.Upcall, peer netip.Addr) {
	if !peer.IsValid() {
		return
	}
	groups, now := keyIn(l.duplicates, u.Group), l.engine.env.Timers.Now()
	d := l.ensureDuplicates(groups)
	if d.hold.Running() {
		return
	}
	d.expiry.Set(maxGap)
	maps.DeleteFunc(d.flows, func(_ netip.Addr, s series) bool { return now-s.last >= duplicateGap })
	s, known := d.flows[u.Source]
	if !known && len(d.flows) >= maxFlows {
		return
	} else if !known {
		s.since = now
	}
	s.last, s.notices = now, s.notices+1
	d.flows[u.Source] = s

	patience, notices := duplicatePatience, duplicateNotices
	if d.held > 0 {
		patience, notices = 0, 2
	}
	if peer.Less(l.Addr) { // only one of two forwarders should stop, so the higher address waits longer
		patience, notices = patience+time.Second, notices+2
	}
	if s.notices >= notices && now-s.since >= patience {
		d.peer, d.held = peer, min(max(minHold, 2*d.held), maxHold)
		clear(d.flows)
		d.hold.Set(l.engine.env.Dice.Between(d.held*3/4, d.held))
		d.expiry.Set(d.hold.Remaining() + maxGap)
		l.installClosed(groups, "packets keep coming twice")
	}
}

// noteReturn takes a packet that has come back to its sender's link, where no other link shows it. A
// CBT router that hears nothing there can hang below this one, and still serve the link's members.
func (l *link) noteReturn(m mode.Mode, u fib.Upcall) {
	peer := l.Neighbors.ByMAC(u.MAC)
	if !l.isUpstream(u.Group) {
		l.noteDuplicate(u, peer)
		return
	}
	for _, below := range l.engine.sortedLinks() {
		if below != l && below.isOutput(m, u.Source, u.Group) {
			below.noteDuplicate(u, peer)
		}
	}
}

// expectDuplicates does without patience for a time.
func (l *link) expectDuplicates(groups netip.Prefix) {
	if l.duplicates[groups] != nil || len(l.duplicates) < maxRivals {
		d := l.ensureDuplicates(groups)
		d.held = max(d.held, minHold/2)
		d.expiry.Raise(maxGap)
	}
}

func (l *link) ensureDuplicates(groups netip.Prefix) *duplicates {
	d, queue := l.duplicates[groups], l.engine.env.Timers
	if d == nil {
		d = &duplicates{flows: map[netip.Addr]series{}}
		d.hold.Init(queue, func() { l.installClosed(groups, "to see whether packets still come twice") })
		d.expiry.Init(queue, func() { delete(l.duplicates, groups) })
		l.duplicates[groups] = d
	}
	return d
}
