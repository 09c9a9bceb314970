package generate

import (
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/protocols/protocol"
)

// A network is a lab with every choice made.
type network struct {
	name, title string
	mode        protocol.Mode
	ipv6        bool
	routers     []*router
	links       [][2]*router
	// edge lists the routers that have a host.
	edge []*router
	// root is the RP, and the top of a tree of proxies or of static routes.
	root *router
}

type router struct {
	name string
	// number ends the router's addresses and its AS.
	number int
	frr    bool
	// ports has the links to other routers, and then any to a host.
	ports []port
}

// A port is a router's end of a link. That to its host has no peer.
type port struct {
	name   string
	peer   *router
	subnet int
}

func newNetwork(name string, s shape) *network {
	n, byName := &network{name: name, title: s.title}, map[string]*router{}
	for i, name := range s.routers {
		r := &router{name: name, number: i + 1}
		if ownNumbers(s.routers) {
			r.number = numberIn(name)
		}
		n.routers, byName[name] = append(n.routers, r), r
	}
	for i, link := range s.links {
		a, b, subnet := byName[link[0]], byName[link[1]], i+1
		// While each router has one digit, 10.0.12.0 is the link between 1 and 2.
		if n.routers[len(n.routers)-1].number < 10 {
			subnet = 10*min(a.number, b.number) + max(a.number, b.number)
		}
		a.ports, b.ports = append(a.ports, port{a.nextInterface(), b, subnet}), append(b.ports, port{b.nextInterface(), a, subnet})
		n.links = append(n.links, [2]*router{a, b})
	}
	return n
}

func (r *router) String() string        { return r.name }
func (r *router) nextInterface() string { return fmt.Sprint("eth", len(r.ports)+1) }
func (r *router) host() string          { return fmt.Sprint("h", r.number) }
func (r *router) hasHost() bool         { return len(r.peers()) < len(r.ports) }
func (r *router) as() int               { return 65000 + r.number }

func (r *router) file() string {
	if r.frr {
		return r.name + ".conf"
	}
	return r.name + ".yml"
}

// peers lists the ports that lead to other routers.
func (r *router) peers() []port {
	return slices.DeleteFunc(slices.Clone(r.ports), func(p port) bool { return p.peer == nil })
}

// to names the interface that leads to a neighbour, or with nil to the router's host.
func (r *router) to(peer *router) string {
	return r.ports[slices.IndexFunc(r.ports, func(p port) bool { return p.peer == peer })].name
}

// far names the node at the other end of a port.
func (r *router) far(p port) string {
	if p.peer == nil {
		return r.host()
	}
	return p.peer.name
}

// distances counts the hops to each router that can be reached.
func distances(from *router) map[*router]int {
	hops := map[*router]int{from: 0}
	for queue := []*router{from}; len(queue) > 0; queue = queue[1:] {
		for _, p := range queue[0].peers() {
			if _, seen := hops[p.peer]; !seen {
				hops[p.peer], queue = hops[queue[0]]+1, append(queue, p.peer)
			}
		}
	}
	return hops
}

// toward lists the ports of the shortest paths to another router.
func (r *router) toward(target *router) []port {
	hops := distances(target)
	return slices.DeleteFunc(r.peers(), func(p port) bool { return hops[p.peer] >= hops[r] })
}

// onTree reports whether a port leads to a host, or is on a router's path to the root.
func (n *network) onTree(r *router, p port) bool {
	isParent := func(parent, child *router) bool { return child != n.root && child.toward(n.root)[0].peer == parent }
	return p.peer == nil || isParent(r, p.peer) || isParent(p.peer, r)
}

// hasRP is also true of proxies, since the router above them has one.
func (n *network) hasRP() bool { return n.mode.HasRP() || n.mode.Name == "proxy" }

func (n *network) hasFRR() bool {
	return slices.ContainsFunc(n.routers, func(r *router) bool { return r.frr })
}

// inFamily formats by the first pattern in IPv4, and by the second in IPv6.
func (n *network) inFamily(ipv4, ipv6 string, args ...any) string {
	if n.ipv6 {
		return fmt.Sprintf(ipv6, args...)
	}
	return fmt.Sprintf(ipv4, args...)
}

func (n *network) loopback(r *router) string {
	return n.inFamily("10.255.0.%d", "2001:db8:ff::%d", r.number)
}

// address is a router's on the link of a port, which may also be that of the other end.
func (n *network) address(r *router, p port) string {
	if p.peer == nil {
		return n.inFamily("10.%d.0.1", "2001:db8:%d::1", r.number)
	}
	return n.inFamily("10.0.%d.%d", "2001:db8:0:%d::%d", p.subnet, r.number)
}

func (n *network) hostAddress(r *router) string {
	return n.inFamily("10.%d.0.10", "2001:db8:%d::10", r.number)
}

func (n *network) onLink(address string) string { return n.inFamily("%s/24", "%s/64", address) }
func (n *network) alone(address string) string  { return n.inFamily("%s/32", "%s/128", address) }
func (n *network) groups() string               { return n.inFamily("239.0.0.0/8", "ff1e::/16") }

// group counts from 1.
func (n *network) group(i int) string {
	if n.mode.SourceSpecific {
		return n.inFamily("232.1.1.%d", "ff3e::8000:%d", i)
	}
	return n.inFamily("239.1.1.%d", "ff1e::%d", i)
}
