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

	net     *Network
	delay   time.Duration
	down    bool
	gateway netip.Addr // see ShareGateway
	last    netip.Addr // the address given out last
}

// AddLink joins routers. They get rising addresses in the order given.
func (n *Network) AddLink(routers ...*Router) *Link {
	number := len(n.Links) + 1
	base := netip.AddrFrom4([4]byte{10, byte(number >> 8), byte(number), 0})
	l := &Link{
		Name: fmt.Sprintf("link%d", number), Prefix: netip.PrefixFrom(base, 24), MTU: 1500,
		net: n, delay: n.dice.Between(100*time.Microsecond, 5*time.Millisecond), last: base,
	}
	n.Links = append(n.Links, l)
	for _, r := range routers {
		p := &Port{Router: r, Link: l, Addr: l.nextAddr(), index: firstPort + len(r.Ports), cost: 10}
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
	addr := l.Prefix.Addr().As4()
	addr[3] = 254
	return netip.AddrFrom4(addr)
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
