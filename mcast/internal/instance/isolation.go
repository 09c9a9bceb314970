package instance

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A router that has lost a link's last neighbour to BFD may be the one that is cut off. It takes every role,
// and would be a second forwarder at the instant of the repair. So it asks the hosts. If it hears none, and no
// data, it has nobody to serve and closes the link. It opens it again once any other router there has had time to answer.
//
// The link has kept its carrier, so unicast routes still lead to it through this router, and so do the Joins for
// its senders. Its Hellos on other links therefore list the networks, and neighbours turn to an equal route if they have one.

const (
	// Hosts are asked hostQueries times, hostWait apart, and then every slowProbe.
	hostQueries = 2
	hostWait    = 250 * time.Millisecond
	// routerWait is for an answer to a Hello, and rejoinWait for the hosts' answers too.
	routerWait = 100 * time.Millisecond
	rejoinWait = 300 * time.Millisecond
	// dataWait, from the failure, is for the packet that spares a router from listing the networks.
	dataWait = 40 * time.Millisecond
	// yieldWait lets the acting DR stop before this router starts.
	yieldWait = 25 * time.Millisecond
)

type isolationState int

const (
	connected isolationState = iota
	suspected                // still open
	isolated
	rejoining // something has been heard
	announced // its Hellos claim the roles, and the link is about to open
)

type isolation struct {
	state   isolationState
	queries int
	timer   timers.Timer
	silence timers.Timer
	// unheard lasts from a failure, at failedAt, to the next report or packet.
	unheard  bool
	failedAt time.Duration
}

func (i *isolation) awaitsHosts() bool { return i.state == suspected || i.state == isolated }

func (l *link) setIsolation(state isolationState, wait time.Duration) {
	if l.isolation.state = state; state == connected {
		l.isolation.timer.Stop()
		l.isolation.silence.Stop()
		l.setUnreached(false)
	} else {
		l.isolation.timer.Set(wait)
	}
	l.noteBFD()
}

func (l *link) suspectIsolation() {
	switch {
	case l.Neighbors.Len() > 0 || !l.Members.AllAnswerAtOnce():
	case l.whole.Cause == status.CutOff:
		l.isolate()
	case !l.Closed && l.isolation.unheard:
		l.isolation.queries = 0
		l.setIsolation(suspected, 0)
		l.isolation.silence.Set(max(0, l.isolation.failedAt+dataWait-l.instance.env.Timers.Now()))
	}
}

func (l *link) isolate() {
	l.setIsolation(isolated, slowProbe)
	l.close(status.Closure{Cause: status.CutOff}, "BFD has lost the last neighbour, and no host answers")
	l.Neighbors.Reconfigure(l.helloSettings())
	l.Members.AskAtOnce()
}

func (l *link) advanceIsolation() {
	switch i := &l.isolation; {
	case i.state == suspected && i.queries < hostQueries:
		i.queries++
		i.timer.Set(hostWait)
		l.Members.AskAtOnce()
	case l.Closed && l.whole.Cause != status.CutOff: // another guard has taken over
		l.setIsolation(connected, 0)
	case i.awaitsHosts() && l.Members.AllAnswerAtOnce():
		l.isolate()
	case i.state == isolated: // it has been given a static join
		l.endIsolation(false)
	case i.state == rejoining && l.Neighbors.Len() > 0:
		l.setIsolation(announced, yieldWait)
		l.Neighbors.Reconfigure(l.helloSettings())
		l.changed()
	default:
		if l.setIsolation(connected, 0); l.Closed {
			l.open("the link is no longer silent")
		}
	}
}

// endIsolation is for any sign that the link works. If there may be another router, this one waits until it has heard the hosts.
func (l *link) endIsolation(withRouter bool) {
	switch l.isolation.state {
	case suspected:
		l.setIsolation(connected, 0)
	case isolated:
		l.setIsolation(rejoining, routerWait)
		l.Neighbors.Reintroduce(0)
		fallthrough
	case rejoining:
		if withRouter {
			l.isolation.timer.Raise(rejoinWait)
		}
	case connected, announced:
	}
}

func (l *link) setUnheard(is bool) {
	if is != l.isolation.unheard {
		l.isolation.unheard = is
		l.noteBFD()
	}
}

// HostHeard takes a report or a data packet, of either family, as a sign that a link works.
func (s *Shared) HostHeard(index int) {
	for _, in := range s.instances {
		if l := in.links.Get(index); l != nil {
			l.setUnheard(false)
			l.endIsolation(false)
		}
	}
}

func (l *link) setUnreached(is bool) {
	in := l.instance
	if is == slices.Contains(in.unreached, l) {
		return
	}
	if in.unreached = slices.DeleteFunc(in.unreached, func(other *link) bool { return other == l }); is {
		in.unreached = append(in.unreached, l)
	}
	for _, other := range in.links.All() {
		if other != l && other.Neighbors.AnyPhloem() {
			other.Neighbors.Hasten()
		}
	}
}

func (l *link) unreachedElsewhere() (networks []netip.Prefix) {
	for _, other := range l.instance.unreached {
		if other != l && !l.Neighbors.Old {
			networks = append(networks, other.connected...)
		}
	}
	// An unnumbered link's address is the loopback's too.
	networks = slices.DeleteFunc(networks, func(p netip.Prefix) bool { return p.IsSingleIP() && l.instance.env.Owns(p.Addr()) })
	return networks[:min(len(networks), neighbor.MaxUnreached)]
}

// avoids reports whether a next hop says that it may be cut off from an address.
func (in *Instance) avoids(hop rpf.Hop, addr netip.Addr) bool {
	l := in.links.Get(hop.Interface)
	if l == nil {
		return false
	}
	primary, _ := l.Neighbors.NextHop(hop.NextHop)
	return protocol.Holds(l.Neighbors.Hello(primary).Unreached, addr)
}
