package instance

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A neighbour whose BFD session has failed loses its paths until BFD says otherwise. It loses its roles only
// while its Hellos are missing too: a router that is heard may be forwarding, and has to be elected against.

const (
	// Hellos look for a neighbour that has failed at most every quickProbe, and after quickProbing every slowProbe.
	quickProbe, slowProbe = 100 * time.Millisecond, time.Second
	quickProbing          = 105 * time.Second
	// pathDelay lets both ends of a link that has healed open it and elect, before routes return to it.
	pathDelay = 800 * time.Millisecond
	// reroutingTime is ample for the routes to have left a next hop.
	reroutingTime = time.Second
)

// A BFDPeer is an mcast.BFDPeer.
type BFDPeer struct {
	Interface                 int
	Address, Local            netip.Addr
	Discriminator, Generation uint32
	Failed                    []netip.Addr
	Alone                     bool
}

// bfdLink is a link's part in BFD.
type bfdLink struct {
	failures   map[netip.Addr]*failure
	probe      timers.Timer
	quickUntil time.Duration
}

// A failure lasts until the routes may use the neighbour again.
type failure struct {
	addresses []netip.Addr
	// expelled is set once it has been removed as a PIM neighbour.
	expelled bool
	over     timers.Timer
}

func (l *link) hasBFD() bool { return l.settings.Hello.BFD > 0 && !l.Loopback && !l.isPassive() }

// noteBFD follows any change of what BFDPeers says of the link.
func (l *link) noteBFD() {
	if l.hasBFD() {
		l.instance.shared.BFDVersion++
	}
}

// BFDPeers is that of mcast.Engine.
func (in *Instance) BFDPeers() (peers []BFDPeer) {
	for _, l := range in.links.All() {
		if l.hasBFD() {
			peers = l.appendBFDPeers(peers)
		}
	}
	return peers
}

func (l *link) appendBFDPeers(peers []BFDPeer) []BFDPeer {
	all, ours := l.family().AllPIMRouters(), l.Neighbors.HeadDiscriminator()
	if ours != 0 && l.Neighbors.Len() > 0 {
		peers = append(peers, BFDPeer{Interface: l.Index, Address: all, Local: l.Addr, Discriminator: ours})
	}
	for _, addr := range l.Neighbors.Addrs() {
		hello, p := l.Neighbors.Hello(addr), BFDPeer{Interface: l.Index, Address: addr, Local: l.Addr}
		if hello.GenerationID != nil {
			p.Generation = *hello.GenerationID
		}
		if ours == 0 || hello.BFDDiscriminator == 0 { // two heads need no session of their own
			peers = append(peers, p)
		}
		if p.Local, p.Discriminator = all, hello.BFDDiscriminator; p.Discriminator != 0 {
			peers = append(peers, p)
		}
	}
	alone := l.isolation.awaitsHosts() || l.isolation.unheard && l.Neighbors.Len() <= 1
	for _, addr := range l.failed() {
		peers = append(peers, BFDPeer{Interface: l.Index, Address: addr, Failed: l.bfd.failures[addr].addresses, Alone: alone})
	}
	return peers
}

func (l *link) failed() []netip.Addr {
	return slices.SortedFunc(maps.Keys(l.bfd.failures), netip.Addr.Compare)
}

// SetBFD is that of mcast.Engine.
func (in *Instance) SetBFD(index int, addr netip.Addr, failed bool) {
	l := in.links.Get(index)
	if l == nil || !l.hasBFD() {
		return
	}
	switch f := l.bfd.failures[addr]; {
	case failed:
		l.fail(addr)
	case f == nil:
	case f.expelled:
		l.Neighbors.Reintroduce(0)
		f.over.Lower(pathDelay)
	default:
		l.forgetFailure(addr)
	}
}

func (l *link) fail(addr netip.Addr) {
	queue, f := l.instance.env.Timers, l.bfd.failures[addr]
	if f == nil {
		f = &failure{addresses: []netip.Addr{addr}}
		f.over.InitPriority(queue, func() { l.forgetFailure(addr) })
		l.bfd.failures[addr] = f
	}
	if f.over.Stop(); l.Neighbors.Has(addr) {
		f.addresses = l.addressesOf(addr)
	}
	l.bfd.quickUntil, l.ReroutingUntil = queue.Now()+quickProbing, queue.Now()+reroutingTime
	l.bfd.probe.Lower(quickProbe)
	l.isolation.unheard, l.isolation.failedAt = true, queue.Now()
	l.noteBFD()
	l.Neighbors.Doubt(addr)
}

func (l *link) forgetFailure(addr netip.Addr) {
	l.bfd.failures[addr].over.Stop()
	if delete(l.bfd.failures, addr); len(l.bfd.failures) == 0 {
		l.bfd.probe.Stop()
		l.endIsolation(true)
	}
	l.instance.shared.BFDVersion++
}

// probe sends the Hellos by which two routers find each other again, and that show whether one which is still heard has gone too.
func (l *link) probe() {
	wait, missing := slowProbe, false
	for _, addr := range l.failed() {
		missing = missing || l.bfd.failures[addr].expelled && !l.Neighbors.Has(addr)
		l.Neighbors.Recheck(addr)
	}
	if missing {
		if l.Neighbors.Reintroduce(0); l.instance.env.Timers.Now() < l.bfd.quickUntil {
			wait = min(max(quickProbe, l.settings.Hello.BFD), slowProbe)
		}
	}
	l.bfd.probe.Set(wait)
}

// followNeighbor comes after the modes have heard of an event.
func (l *link) followNeighbor(addr netip.Addr, event neighbor.Event) {
	if paths := l.instance.env.RPF; l.Neighbors.Rerouted || event != neighbor.Heard && paths.ECMP != nil && paths.Uses(l.Index) {
		paths.ReviewAll()
	}
	if event == neighbor.Heard || !l.hasBFD() {
		return
	}
	l.noteBFD()
	switch f := l.bfd.failures[addr]; {
	case event == neighbor.Up:
		if f != nil { // whoever is querier is to say so
			l.Members.AskAtOnce()
		}
		l.endIsolation(true)
	case event == neighbor.Down && f != nil:
		if f.expelled = true; l.instance.env.Timers.Now() > l.ReroutingUntil { // what was heard is too old
			l.isolation.unheard, l.isolation.failedAt = true, l.instance.env.Timers.Now()
		}
		l.bfd.probe.Lower(quickProbe)
		l.Members.RouterFailed(f.addresses)
		l.suspectIsolation()
	}
}

func (l *link) startBFD() {
	l.bfd.failures = map[netip.Addr]*failure{}
	l.bfd.probe.InitPriority(l.instance.env.Timers, l.probe)
	l.isolation.timer.InitPriority(l.instance.env.Timers, l.advanceIsolation)
	l.isolation.silence.InitPriority(l.instance.env.Timers, func() { l.setUnreached(true) })
}

func (l *link) stopBFD() {
	for _, addr := range l.failed() {
		l.forgetFailure(addr)
	}
	l.setIsolation(connected, 0)
}

// reviewBFD follows a change of the link's settings.
func (l *link) reviewBFD(before neighbor.Settings) {
	if before.BFD > 0 {
		l.instance.shared.BFDVersion++
	}
	if l.noteBFD(); !l.hasBFD() {
		for _, addr := range l.failed() {
			l.forgetFailure(addr)
		}
	}
}
