package instance

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	// maxSenders are found on one link.
	maxSenders = 1024
	// senderTime after its packet a sender has to show another, and as much later it is forgotten.
	senderTime = 210 * time.Second
	// A prefix is suspended for twice as long each time, between these.
	minSuspension, maxSuspension = time.Second, 10 * time.Minute
)

// A sender is a source that has been found on a link, outside its networks. All modes take it for a local one.
type sender struct {
	link *link
	addr netip.Addr
	mac  [6]byte
	// doubted has the data plane divert its next packet.
	doubted bool
	expiry  timers.Timer
}

// A suspension keeps the packets of a prefix in the data plane, since one of them was from beyond the link.
type suspension struct{ until, length time.Duration }

func (s suspension) isStale(now time.Duration) bool { return now > s.until+max(s.length, time.Minute) }

func (r *routedSenders) linkOf(addr netip.Addr) int {
	if s := r.senders[addr]; s != nil {
		return s.link.Index
	}
	return 0
}

// hosts lists the senders, and those of them that the data plane takes for local.
func (on *routedLink) hosts() (found, trusted []netip.Prefix) {
	for _, s := range on.senders {
		if found = append(found, protocol.Single(s.addr)); !s.doubted {
			trusted = append(trusted, protocol.Single(s.addr))
		}
	}
	return found, trusted
}

func (on *routedLink) diverted() []netip.Prefix {
	prefixes := slices.Clone(on.offered)
	for _, s := range on.senders {
		if s.doubted {
			prefixes = append(prefixes, protocol.Single(s.addr))
		}
	}
	return prefixes
}

// locateSender looks at a diverted packet before its mode does.
func (l *link) locateSender(u fib.Upcall) {
	in, s := l.instance, l.instance.routed.senders[u.Source]
	isKnown := s != nil && s.link == l
	if isKnown && !s.doubted || !isKnown && (!protocol.Holds(l.routed.offered, u.Source) || l.IsLocal(u.Source)) {
		return
	}
	switch isHere := l.isOnLink(u.Source, u.MAC) && !fib.UMP(u.Packet).IsValid(); {
	case isKnown && isHere:
		s.confirm(u.MAC)
	case isKnown:
		s.remove("a router has forwarded its packet there")
	case !isHere || s != nil:
		l.suspend(u.Source)
	case len(l.routed.senders) == maxSenders:
		in.env.Warn("too many senders are outside an interface's networks; give it an address in theirs", "interface", l.Name, "limit", maxSenders)
		l.suspend(u.Source)
	default:
		s = &sender{link: l, addr: u.Source}
		s.expiry.Init(in.env.Timers, s.age)
		in.routed.senders[s.addr], l.routed.senders = s, append(l.routed.senders, s)
		s.confirm(u.MAC)
		in.env.Log.Info("found a sender outside the interface's networks", "interface", l.Name, "source", s.addr)
		l.Neighbors.Reintroduce(probeInterval) // which a router that has been missed will answer
		s.notifyProtocols()
	}
}

// isOnLink reports whether a source's frame, from some MAC, has crossed no PIM router, and came by its reverse path.
func (l *link) isOnLink(source netip.Addr, mac [6]byte) bool {
	in := l.instance
	if owner, ok := l.Neighbors.Primary(source); in.env.Owns(source) || in.env.Ranges.IsRP(source) || protocol.Holds(l.connected, source) ||
		l.isRouter(router{mac: mac}) && (!ok || l.Neighbors.MAC(owner) != mac) {
		return false
	}
	route := in.env.RPF.Lookup(source)
	isConnected := len(route.Hops) > 0 && route.Metric.Preference == 0
	return slices.ContainsFunc(route.Hops, func(hop rpf.Hop) bool {
		return hop.Interface == l.Index && slices.Contains(l.routed.gateways, hop.NextHop)
	}) || slices.ContainsFunc(l.routed.told, func(p netip.Prefix) bool {
		return p.Contains(source) && (p.Bits() > route.Bits || p.Bits() == route.Bits && !isConnected)
	})
}

func (s *sender) confirm(mac [6]byte) {
	s.mac, s.doubted = mac, false
	s.expiry.Set(senderTime)
	s.link.installNetworks(s.link.networks)
}

func (s *sender) age() {
	if s.doubted {
		s.remove("it has fallen silent")
		return
	}
	s.doubted = true
	s.expiry.Set(senderTime)
	s.link.installNetworks(s.link.networks)
}

func (s *sender) remove(reason string) {
	l := s.link
	s.expiry.Stop()
	delete(l.instance.routed.senders, s.addr)
	l.routed.senders = slices.DeleteFunc(l.routed.senders, func(other *sender) bool { return other == s })
	l.installNetworks(l.networks)
	l.instance.env.Log.Info("a sender no longer counts as local", "interface", l.Name, "source", s.addr, "reason", reason)
	s.notifyProtocols()
}

func (s *sender) notifyProtocols() {
	in := s.link.instance
	in.env.RPF.Review(s.addr)
	for p := range each[protocol.PathObserver](in) {
		p.PathChanged(s.addr)
	}
	for p := range each[protocol.SenderObserver](in) {
		p.SendersChanged(&s.link.Link)
	}
}

func (l *link) forgetSenders() {
	for _, s := range slices.Clone(l.routed.senders) {
		s.remove("the link is down")
	}
	l.routed = routedLink{}
}

// noteSecondPath gives up a sender whose packet has also come by another link, unless it was on its way back.
func (r *routedSenders) noteSecondPath(u fib.Upcall) {
	s := r.senders[u.Source]
	if s == nil || u.First == 0 || u.First == u.Interface {
		return
	}
	if u.Interface == s.link.Index || u.First == s.link.Index && u.Event == fib.Repeated {
		s.remove("its packets also come by another link")
		s.link.suspend(s.addr)
	}
}

func (l *link) suspend(source netip.Addr) {
	on, now := &l.routed, l.instance.env.Timers.Now()
	if on.suspended == nil {
		on.suspended = map[netip.Prefix]suspension{}
	}
	for _, p := range on.offered {
		if last := on.suspended[p]; p.Contains(source) {
			if last.isStale(now) {
				last.length = 0
			}
			length := min(max(2*last.length, minSuspension), maxSuspension)
			on.suspended[p] = suspension{now + length, length}
		}
	}
	on.offered = slices.DeleteFunc(on.offered, l.isSuspended)
	l.installNetworks(l.networks)
}

func (l *link) isSuspended(p netip.Prefix) bool {
	return l.instance.routed.isAhead(l.routed.suspended[p].until)
}

func (l *link) inspectSenders(x *status.Explanation, row *status.Link) {
	x.OnlyLinkLocal = x.OnlyLinkLocal || !l.Loopback && !l.instance.Routable(&l.Link, x.Mapping.RP).IsValid()
	for _, path := range x.Paths {
		if l.instance.routed.linkOf(path.Address) == l.Index {
			row.Senders = append(row.Senders, path.Address)
			continue
		}
		for p, s := range l.routed.suspended {
			if path.Address != x.Mapping.RP && p.Contains(path.Address) && l.instance.env.Timers.Now() < s.until && !slices.Contains(row.Suspended, p) {
				row.Suspended = append(row.Suspended, p)
			}
		}
	}
	slices.SortFunc(row.Suspended, netip.Prefix.Compare)
}
