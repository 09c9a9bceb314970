package instance

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A router that cannot hear PIM on a link takes every role there, beside the routers that have
// them. The data plane sees Hellos before any firewall does, so their absence can be noticed.

const (
	// A Hello may reach the engine this long after its notice. A neighbour's is
	// given neighborDelay, since nothing is at stake yet.
	helloSkew = 250 * time.Millisecond
	// closedTime is the default hold time of a Hello. It is renewed by each that is not heard.
	closedTime = 105 * time.Second
)

// A helloWatch is what the data plane has seen of a link's Hellos.
type helloWatch struct {
	macs recent.Log[netip.Addr, [6]byte]
	// heardUntil is a little after the last PIM message. A Hello seen later starts missed.
	heardUntil time.Duration
	missed     timers.Timer
	sender     netip.Addr // of that Hello
}

// A closure keeps the router from being a forwarder on a whole link.
type closure struct {
	status.Closure
	expiry timers.Timer
}

func (l *link) startGuards() {
	queue := l.instance.env.Timers
	l.forwarders, l.duplicates = map[fib.Key]*forwarder{}, map[fib.Key]*duplicates{}
	l.whole.expiry.Init(queue, func() { l.open("the other router is no longer seen") })
	l.helloWatch.missed.Init(queue, func() {
		l.close(status.Closure{Cause: status.Firewall, Peer: l.helloWatch.sender}, "Hellos reach the link and not the PIM socket; check the firewall")
	})
}

func (l *link) stopGuards() {
	for _, r := range l.forwarders {
		r.expiry.Stop()
	}
	for _, d := range l.duplicates {
		d.hold.Stop()
		d.expiry.Stop()
	}
	l.whole.expiry.Stop()
	l.helloWatch.missed.Stop()
}

// sawHello takes the data plane's notice of one.
func (l *link) sawHello(from netip.Addr, mac [6]byte) {
	if !l.family().IsLinkSource(from) || !l.Allows(from) {
		return
	}
	*l.helloWatch.macs.At(from) = mac
	l.Neighbors.SetMAC(from, mac)
	// Linux keeps a packet from one of its own addresses from every socket, and with rp_filter one from another network.
	if l.isOurs(from) || !l.IsLocal(from) && !family.IsScoped(from) && !l.Neighbors.Has(from) {
		return
	}
	if l.instance.env.Timers.Now() < l.helloWatch.heardUntil || l.helloWatch.missed.Running() {
		return
	}
	if l.helloWatch.sender = from; l.Neighbors.Has(from) {
		l.helloWatch.missed.Set(neighborDelay)
	} else {
		l.helloWatch.missed.Set(helloSkew)
	}
}

// heardPIM notes a message of any kind that has passed the firewall.
func (l *link) heardPIM() {
	l.helloWatch.heardUntil = l.instance.env.Timers.Now() + neighborDelay
	if l.helloWatch.missed.Stop(); l.whole.Cause == status.Firewall {
		l.open("PIM is heard again")
	}
}

// close also tells the neighbours, so that one of them can take the roles. The Hello shows
// this router to any other that cannot hear it.
func (l *link) close(why status.Closure, reason string) {
	l.whole.Closure = why
	if l.whole.expiry.Set(closedTime); !l.Closed {
		l.setClosed(true, reason)
	}
}

func (l *link) open(reason string) {
	l.whole.Closure = status.Closure{}
	l.whole.expiry.Stop()
	l.setClosed(false, reason)
}

func (l *link) setClosed(closed bool, reason string) {
	l.Closed = closed
	l.instance.routed.reviewSoon()
	l.installClosed(l.everything(), reason)
	if !l.Neighbors.Reconfigure(l.helloSettings()) {
		l.Neighbors.Reintroduce(0)
	}
	l.changed()
}
