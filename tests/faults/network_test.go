package faults_test

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
)

// Every network routes one range in each mode.
const (
	bidirGroup  = "239.1.1.1"
	umpGroup    = "237.1.1.1"
	sparseGroup = "238.1.1.1"
	ssmGroup    = "232.1.1.1"
)

var everyMode = []string{bidirGroup, umpGroup, sparseGroup, ssmGroup}

// A network has the routers r1 to rN, and rN is the RP. Router n has the loopback
// 10.255.0.n, and the address .n on each link.
type network struct {
	t *testing.T
	r []*router // from index 1
	// links holds the routers on each network, by its first three bytes.
	links map[string][]int
	// trunks lists those of the links that routes cross.
	trunks []string
	lans   map[int]*node
}

// newNetwork links the routers. The link "12" is 10.0.12.0/24, between r1 and r2.
func newNetwork(t *testing.T, size int, links ...string) *network {
	t.Helper()
	n := &network{t: t, r: make([]*router, size+1), links: map[string][]int{}, lans: map[int]*node{}}
	for i := 1; i <= size; i++ {
		dir, err := os.MkdirTemp("", "phloem") //nolint:usetesting // That path is too long for sockets.
		must(t, err)
		t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
		r := &router{node: newNode(t, fmt.Sprint("r", i)), number: i, dir: dir, interfaces: map[string][]string{}, sections: map[string]string{}}
		n.r[i], r.sections["dataplane"] = r, "ebpf"
		r.set("lo", fmt.Sprintf("address: 10.255.0.%d/32", i))
		for prefix, mode := range map[string]string{"239": "bidir", "237": "bidir-ump", "238": "sparse"} {
			r.add("groups", fmt.Sprintf("{range: %s.0.0.0/8, mode: %s, rp: 10.255.0.%d}", prefix, mode, size))
		}
	}
	for _, link := range links {
		a, b := n.r[link[0]-'0'], n.r[link[1]-'0']
		connect(a.node, b.node)
		n.attach(a, b.name, "10.0."+link)
		n.attach(b, a.name, "10.0."+link)
		n.trunks = append(n.trunks, "10.0."+link)
	}
	return n
}

func (n *network) attach(r *router, name, link string) {
	r.set(name, fmt.Sprintf("address: %s.%d/24", link, r.number))
	n.links[link] = append(n.links[link], r.number)
}

// lan makes the bridge "lanN" for 10.N.0.0/24, without snooping.
func (n *network) lan(number int, routers ...int) *node {
	n.t.Helper()
	lan := newNode(n.t, fmt.Sprint("lan", number))
	lan.ip("link add name br0 up type bridge mcast_snooping 0")
	n.lans[number] = lan
	for _, i := range routers {
		plug(n.r[i].node, lan)
		n.attach(n.r[i], lan.name, fmt.Sprintf("10.%d.0", number))
	}
	return lan
}

func plug(n, lan *node) {
	n.t.Helper()
	connect(n, lan)
	lan.ip("link set dev " + n.name + " master br0")
}

// A host has one interface.
type host struct {
	*node
	link    string
	address netip.Addr
}

func newHost(t *testing.T, name, link, address string, attach func(*node)) *host {
	t.Helper()
	h := &host{newNode(t, name), link, netip.MustParsePrefix(address).Addr()}
	attach(h.node)
	h.ip("address add "+address+" dev "+link, "route add default dev "+link)
	return h
}

// host makes hN at 10.N.0.9, on a link of its own to rN.
func (n *network) host(number int) *host {
	n.t.Helper()
	r := n.r[number]
	h := newHost(n.t, fmt.Sprint("h", number), r.name, fmt.Sprintf("10.%d.0.9/24", number), func(h *node) { connect(h, r.node) })
	n.attach(r, h.name, fmt.Sprintf("10.%d.0", number))
	return h
}

// hostOn puts a host on a LAN, with an address that ends as given.
func (n *network) hostOn(number, end int) *host {
	n.t.Helper()
	lan := n.lans[number]
	return newHost(n.t, fmt.Sprintf("h%d-%d", number, end), lan.name, fmt.Sprintf("10.%d.0.%d/24", number, end), func(h *node) { plug(h, lan) })
}

// eachNeighbor names the routers across r's trunks.
func (n *network) eachNeighbor(r int, use func(other int, address string)) {
	for _, link := range n.trunks {
		for _, other := range n.links[link] {
			if other != r && slices.Contains(n.links[link], r) {
				use(other, fmt.Sprint(link, ".", other))
			}
		}
	}
}

// routeByBGP puts router n in AS n, and peers over every trunk.
func (n *network) routeByBGP() {
	for _, r := range n.r[1:] {
		var peers []string
		n.eachNeighbor(r.number, func(other int, address string) {
			peers = append(peers, fmt.Sprintf("{address: %s, as: %d}", address, other))
		})
		r.sections["bgp"] = fmt.Sprintf("{as: %d, neighbors: [%s]}", r.number, strings.Join(peers, ", "))
	}
}

// routeStatically gives every router its shortest paths, at 10 a hop.
func (n *network) routeStatically() {
	homes := map[string][]int{}
	for link, routers := range n.links {
		homes[link+".0/24"] = routers
	}
	for _, r := range n.r[1:] {
		homes[fmt.Sprintf("10.255.0.%d/32", r.number)] = []int{r.number}
	}
	for prefix, routers := range homes {
		queue, hops := slices.Clone(routers), map[int]int{}
		for i := 0; i < len(queue); i++ {
			n.eachNeighbor(queue[i], func(other int, address string) {
				if !slices.Contains(queue, other) {
					queue, hops[other] = append(queue, other), hops[queue[i]]+1
				} else if hops[other] < hops[queue[i]] {
					n.r[queue[i]].add("routes", fmt.Sprintf("{prefix: %s, via: %s, metric: %d}", prefix, address, 10*hops[queue[i]]))
				}
			})
		}
	}
}

// setEverywhere adds settings to every interface.
func (n *network) setEverywhere(settings ...string) {
	for _, r := range n.r[1:] {
		for name := range r.interfaces {
			r.set(name, settings...)
		}
	}
}

func (n *network) start() {
	n.t.Helper()
	for _, r := range n.r[1:] {
		r.launch()
	}
	for _, r := range n.r[1:] {
		r.awaitAnswer()
	}
}

// line is h1 - r1 - r2 - r3 - h3, with static routes, yet to start.
func line(t *testing.T) (n *network, h1, h3 *host) {
	t.Helper()
	n = newNetwork(t, 3, "12", "23")
	h1, h3 = n.host(1), n.host(3)
	n.routeStatically()
	return n, h1, h3
}

// redundant has a host on a LAN with r1 and r2, of which r2 wins every election. Both lead
// to r3, and that to the RP r4, which has the other host. It is yet to have routes.
func redundant(t *testing.T) (n *network, near, far *host) {
	t.Helper()
	n = newNetwork(t, 4, "13", "23", "34")
	n.lan(9, 1, 2)
	return n, n.hostOn(9, 9), n.host(4)
}

// startRedundant waits for the elections on that LAN.
func (n *network) startRedundant() {
	n.t.Helper()
	n.start()
	for _, r := range n.r[1:3] {
		r.awaitDF("lan9", "10.9.0.2")
		r.awaitNeighbors(2)
	}
}

// each runs a test side by side for every one of some values.
func each(t *testing.T, values []string, test func(t *testing.T, value string)) {
	t.Parallel()
	for _, value := range values {
		t.Run(value, func(t *testing.T) { t.Parallel(); test(t, value) })
	}
}

func eachPlane(t *testing.T, test func(t *testing.T, plane string)) {
	each(t, []string{"ebpf", "userspace"}, test)
}

func (n *network) usePlane(plane string) {
	for _, r := range n.r[1:] {
		r.sections["dataplane"] = plane
	}
}
