package instance

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A sender may be on a link and in none of the router's networks there. A route then leads to it with no
// PIM router on the route, or a neighbour has its network. Neither is proof, for multicast from the same
// prefix may come by another way. So this file only finds the prefixes whose packets are worth a look,
// and senders.go judges each sender by its packet.

const (
	reviewDelay = 50 * time.Millisecond
	// greetingTime is how long a new link's routers have to make themselves heard.
	greetingTime = time.Second
	// routerMemory is how long a node counts as a PIM router after its last Hello.
	routerMemory = 10 * time.Minute
	// maxRouted prefixes count on a link, and maxAnnounced go into a Hello, or as many of IPv6 as take their room.
	maxRouted, maxAnnounced = 512, 128
	// maxGuessed of the addresses of another make of router are looked up.
	maxGuessed = 16
)

// routedSenders is what all links share.
type routedSenders struct {
	instance *Instance
	prefixes func(wanted func(rpf.Hop) bool) map[rpf.Hop][]netip.Prefix // may be nil
	review   timers.Timer
	senders  map[netip.Addr]*sender
	// routers holds until when each is remembered. That outlasts a flap of its link.
	routers recent.Log[router, time.Duration]
}

// A router is known by its address, or if that is the zero Addr by its MAC. On a link without
// MACs, the zero one stands for every frame.
type router struct {
	index int
	addr  netip.Addr
	mac   [6]byte
}

// A routedLink is one link's part.
type routedLink struct {
	// gateways are the next hops that are no PIM routers, with 0.0.0.0 for none. The routes in own use
	// them. Told are the neighbours' prefixes, and announced ours.
	gateways             []netip.Addr
	own, told, announced []netip.Prefix
	// offered are those of own and told whose packets are diverted.
	offered   []netip.Prefix
	suspended map[netip.Prefix]suspension
	senders   []*sender
}

func (r *routedSenders) init(in *Instance, rib RIB) {
	r.instance, r.senders = in, map[netip.Addr]*sender{}
	r.prefixes = rib.Prefixes
	r.review.Init(in.env.Timers, r.reviewAll)
}

// RoutesChanged is that of mcast.Engine.
func (in *Instance) RoutesChanged() { in.routed.reviewSoon() }

func (r *routedSenders) reviewSoon() { r.review.Lower(reviewDelay) }

// isAhead reports whether a moment is yet to come, and then has a review follow it.
func (r *routedSenders) isAhead(moment time.Duration) bool {
	left := moment - r.instance.env.Timers.Now()
	if left > 0 {
		r.review.Lower(left)
	}
	return left > 0
}

func (r *routedSenders) reviewAll() {
	in := r.instance
	for _, l := range in.links.All() {
		l.reviewUpstream() // which also follows the routes and the ranges
	}
	var routes map[rpf.Hop][]netip.Prefix
	if r.prefixes != nil {
		routes = r.prefixes(func(p rpf.Hop) bool {
			l := in.links.Get(p.Interface)
			return l != nil && l.mayHaveSenders() && (!p.NextHop.IsValid() || !l.isRouter(router{addr: p.NextHop}))
		})
	}
	for _, l := range in.links.All() {
		l.routed.gateways, l.routed.own = nil, nil
	}
	var transit []rpf.Hop
	if len(routes) > 0 {
		transit = in.hopsToRPs()
	}
	for path, prefixes := range routes {
		gateway := cmp.Or(path.NextHop, netip.IPv4Unspecified())
		if on := &in.links.Get(path.Interface).routed; !slices.Contains(transit, rpf.Hop{Interface: path.Interface, NextHop: gateway}) {
			on.gateways, on.own = append(on.gateways, gateway), append(on.own, prefixes...)
		}
	}
	for _, l := range in.links.All() {
		if !l.Loopback {
			l.reviewRouted()
		}
	}
}

// hopsToRPs lists next hops that have to be PIM routers, whether or not they are heard.
func (in *Instance) hopsToRPs() (hops []rpf.Hop) {
	seen := map[netip.Addr]bool{}
	for _, m := range in.env.Ranges.Active() {
		if m.RP.IsValid() && !seen[m.RP] && !in.env.Owns(m.RP) {
			seen[m.RP], hops = true, append(hops, in.env.RPF.Lookup(m.RP).Hops...)
		}
	}
	return hops
}

// mayHaveSenders is false while the router could not tell a host's frame from a router's.
func (l *link) mayHaveSenders() bool {
	return !l.Loopback && !l.Closed && (!l.ProxyUpstream || !l.Passive) && !l.instance.routed.isAhead(l.Started+greetingTime) && !l.isRouter(router{})
}

func (l *link) isRouter(r router) bool {
	if primary, _ := l.Neighbors.NextHop(r.addr); primary.IsValid() || !r.addr.IsValid() && l.Neighbors.ByMAC(r.mac).IsValid() {
		return true
	}
	r.index = l.Index
	until, _ := l.instance.routed.routers.Get(r)
	return l.instance.routed.isAhead(until)
}

func (l *link) noteRouter(names ...router) {
	shared, now := &l.instance.routed, l.instance.env.Timers.Now()
	for _, r := range names {
		r.index = l.Index
		until := shared.routers.At(r)
		if *until <= now {
			shared.reviewSoon()
		}
		*until = now + routerMemory
	}
}

func (l *link) noteHello(from netip.Addr, mac [6]byte, h *wire.Hello) {
	if l.noteLinkLocals(h); mac != [6]byte{} {
		l.noteRouter(router{mac: mac})
	}
	for _, addr := range namesOf(from, h) {
		l.noteRouter(router{addr: addr})
	}
	if l.Neighbors.Has(from) && !slices.Equal(h.Networks, l.Neighbors.Hello(from).Networks) {
		l.instance.routed.reviewSoon()
	}
}

func namesOf(from netip.Addr, h *wire.Hello) []netip.Addr {
	return append([]netip.Addr{from}, h.Addresses[:min(len(h.Addresses), maxGuessed)]...)
}

func (l *link) reviewRouted() {
	on, before := &l.routed, l.routed
	on.own, on.told = l.beyondConnected(on.own), l.beyondConnected(l.neighborsNetworks())
	on.offered = nil
	if len(on.own)+len(on.told) > 0 && l.mayHaveSenders() {
		on.offered = slices.DeleteFunc(l.beyondConnected(slices.Concat(on.own, on.told)), l.isSuspended)
	}
	maps.DeleteFunc(on.suspended, func(_ netip.Prefix, s suspension) bool { return s.isStale(l.instance.env.Timers.Now()) })
	for _, s := range slices.Clone(on.senders) {
		if l.Closed || !l.isOnLink(s.addr, s.mac) {
			s.remove("its route, or the link's routers, have changed")
		}
	}
	if !slices.Equal(before.offered, on.offered) {
		l.installNetworks(l.networks)
	}
	if slices.ContainsFunc(on.told, func(p netip.Prefix) bool { return !slices.Contains(before.told, p) }) || !slices.Equal(before.offered, on.offered) {
		l.Members.AskAgain()
	}
	if on.announced = l.networksToAnnounce(); !slices.Equal(before.announced, on.announced) {
		l.Neighbors.Reintroduce(0)
	}
}

// beyondConnected sorts prefixes, and leaves out those that the link's networks hold.
func (l *link) beyondConnected(prefixes []netip.Prefix) []netip.Prefix {
	prefixes = slices.DeleteFunc(prefixes, func(p netip.Prefix) bool {
		return !l.family().Has(p.Addr()) || p.Addr().IsLinkLocalUnicast() || p.Addr().IsMulticast() ||
			slices.ContainsFunc(l.connected, func(c netip.Prefix) bool { return c.Bits() <= p.Bits() && c.Overlaps(p) })
	})
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	prefixes = slices.Compact(prefixes)
	return prefixes[:min(len(prefixes), maxRouted)]
}

// neighborsNetworks takes a Phloem neighbour's word. Any other names only its addresses, and a route
// through this link then gives their lengths.
func (l *link) neighborsNetworks() (networks []netip.Prefix) {
	for _, from := range l.Neighbors.Addrs() {
		h := l.Neighbors.Hello(from)
		if networks = append(networks, h.Networks[:min(len(h.Networks), maxAnnounced)]...); l.Neighbors.IsPhloem(from) || l.instance.routed.prefixes == nil {
			continue
		}
		for _, addr := range namesOf(from, h) {
			if !l.family().Has(addr) || !addr.IsGlobalUnicast() || protocol.Holds(l.connected, addr) {
				continue
			}
			route := l.instance.env.RPF.Lookup(addr)
			if slices.ContainsFunc(route.Hops, func(hop rpf.Hop) bool { return hop.Interface == l.Index }) && !l.isBorrowed(addr, route) {
				networks = append(networks, netip.PrefixFrom(addr, route.Bits).Masked())
			}
		}
	}
	return slices.DeleteFunc(networks, isDefault)
}

// networksToAnnounce leaves out a network in which every neighbour has an address, so most Hellos have none.
func (l *link) networksToAnnounce() []netip.Prefix {
	if l.instance.config.OldRouter {
		return nil
	}
	var networks []netip.Prefix
	listeners := slices.DeleteFunc(l.Neighbors.Addrs(), func(from netip.Addr) bool { return !l.Neighbors.IsPhloem(from) })
	for _, p := range l.connected {
		lacks := func(from netip.Addr) bool {
			return !slices.ContainsFunc(namesOf(from, l.Neighbors.Hello(from)), p.Contains)
		}
		if !p.IsSingleIP() && !p.Addr().IsLinkLocalUnicast() && slices.ContainsFunc(listeners, lacks) {
			networks = append(networks, p)
		}
	}
	if len(listeners) > 0 {
		networks = slices.DeleteFunc(append(networks, l.routed.own...), isDefault)
	}
	return networks[:min(len(networks), maxAnnounced*family.IPv4.AddrSize()/l.family().AddrSize())]
}

// isDefault is true of a kind of default route, which says nothing of who is on a link.
func isDefault(p netip.Prefix) bool { return p.Bits() < family.Of(p.Addr()).SpecificBits() }

func (on *routedLink) covers(addr netip.Addr) bool {
	return protocol.Holds(on.own, addr) || protocol.Holds(on.told, addr)
}

// isSpecific is covers for a host that sends no data, such as a member.
func (on *routedLink) isSpecific(addr netip.Addr) bool {
	return protocol.Holds(on.told, addr) || slices.ContainsFunc(on.own, func(p netip.Prefix) bool { return !isDefault(p) && p.Contains(addr) })
}
