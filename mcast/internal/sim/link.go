package sim

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast"
)

// A Link is a point-to-point link or a LAN; only the number of routers differs.
type Link struct {
	Name   string
	Prefix netip.Prefix
	MTU    int
	Ports  []*Port
	Hosts  []*Host

	net        *Network
	delay      time.Duration
	down       bool
	number     int
	unnumbered bool
	gateway    netip.Addr // see ShareGateway
	last       netip.Addr // the address given out last
}

// AddLink joins routers. They get rising addresses in the order given.
func (n *Network) AddLink(routers ...*Router) *Link {
	number := len(n.Links) + 1
	base := netip.AddrFrom4([4]byte{10, byte(number >> 8), byte(number), 0})
	l := &Link{
		Name: fmt.Sprintf("link%d", number), Prefix: n.Prefix(netip.PrefixFrom(base, 24)), MTU: 1500,
		net: n, number: number, delay: n.dice.Between(100*time.Microsecond, 5*time.Millisecond), last: n.Addr(base),
	}
	n.Links = append(n.Links, l)
	for _, r := range routers {
		p := &Port{Router: r, Link: l, index: firstPort + len(r.Ports), cost: 10}
		p.renumber()
		l.Ports, r.Ports = append(l.Ports, p), append(r.Ports, p)
	}
	return l
}

func (l *Link) nextAddr() netip.Addr {
	l.last = l.last.Next()
	return l.last
}

// Phantom is an address on the link that nobody owns.
func (l *Link) Phantom() netip.Addr {
	b := l.Prefix.Addr().AsSlice()
	b[len(b)-1] = 254
	addr, _ := netip.AddrFromSlice(b)
	return addr
}

// SetUp restores or cuts the link. Its routers notice at once.
func (l *Link) SetUp(up bool) {
	l.down = !up
	l.net.converge()
	for _, p := range l.Ports {
		p.Router.handle(func(e *mcast.Engine) {
			if up {
				p.attach(e)
			}
			p.Router.learnRoutes(e)
			if !up {
				e.RemoveInterface(p.index)
			}
		})
	}
	for _, h := range l.Hosts {
		h.announceAll()
	}
}

// Up is false while the link is cut.
func (l *Link) Up() bool { return !l.down }

// SetDelay fixes how long packets take to cross the link.
func (l *Link) SetDelay(d time.Duration) { l.delay = d }

// Split parts some routers from the rest while every link stays up, as a failure
// between two switches does. Unicast routing notices, and the engines are not told.
// A link's hosts stay with its first router. With no routers it heals the split.
func (n *Network) Split(apart ...*Router) {
	for _, r := range n.Routers {
		r.apart = slices.Contains(apart, r)
	}
	n.converge()
}

// joins reports whether a frame gets from one place on the link to another. Nil is the hosts'.
func (l *Link) joins(a, b *Port) bool {
	if len(l.Ports) == 0 {
		return true
	}
	return passes(a, b) && cmp.Or(a, l.Ports[0]).Router.apart == cmp.Or(b, l.Ports[0]).Router.apart
}

// A Hazard is what may be wrong with a port while its link is up. The engine is not told.
type Hazard struct {
	// A Deaf port receives no frame, and a Mute one sends none.
	Deaf, Mute bool
	// Filtered drops control packets other than IGMP and MLD on their way from the wire to the engine.
	Filtered bool
	// Hairpin gives the port back each frame that it sends.
	Hairpin bool
	// Unrouted makes unicast routing avoid the port.
	Unrouted bool
}

// Hazard is the port's.
func (p *Port) Hazard() Hazard { return p.hazard }

// SetHazard replaces the port's.
func (p *Port) SetHazard(h Hazard) {
	rerouted := h.Unrouted != p.hazard.Unrouted
	if p.hazard = h; rerouted {
		p.Router.net.converge()
	}
}

// ShareGateway gives all routers on the link one more address, the same, which is their first.
func (l *Link) ShareGateway() {
	l.gateway = l.Phantom().Prev()
	for _, p := range l.Ports {
		if !l.down {
			p.Router.handle(p.attach)
		}
	}
}

// passes reports whether a frame gets from one place on a link to another. Nil is the hosts'.
func passes(from, to *Port) bool {
	return (from == nil || !from.hazard.Mute) && (to == nil || !to.hazard.Deaf && (to != from || to.hazard.Hairpin))
}

func (p *Port) filters(packet mcast.Packet) bool {
	return p.hazard.Filtered && packet.Protocol != p.Router.net.family.Membership()
}
