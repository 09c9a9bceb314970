package linkmap

import (
	"cmp"
	"container/heap"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// maxCached bounds the routes that are remembered.
const maxCached = 4096

// A graph is the map at one moment. It has an edge only where both ends name each other,
// so the records of a dead router lead nowhere.
type graph struct {
	self      netip.Addr
	ends      map[packet.Peer][]*record // several, where unnumbered interfaces share an address
	edges     map[netip.Addr][]edge
	reachable map[netip.Addr]bool
	// These hold reachable routers, by their addresses and by their networks.
	owners   map[netip.Addr][]netip.Addr
	attached bart.Table[[]*record]
	scopes   bart.Table[bool]
	cache    map[question][]packet.Hop
}

type edge struct{ out, in *record }

// A question stands for all queries with the same answer.
type question struct {
	shared      bool
	onto        packet.Key
	root, scope netip.Prefix
	exclude     [packet.MaxExcluded]netip.Addr
}

func (m *Map) currentGraph() *graph {
	if m.graph != nil {
		return m.graph
	}
	g := &graph{
		self: m.id, edges: map[netip.Addr][]edge{}, reachable: map[netip.Addr]bool{m.id: true},
		ends: map[packet.Peer][]*record{}, owners: map[netip.Addr][]netip.Addr{}, cache: map[question][]packet.Hop{},
	}
	m.graph = g
	var live []*record
	for _, key := range m.sortedKeys() {
		if r := m.records[key]; !r.isWithdrawn() {
			live, g.ends[r.end()] = append(live, r), append(g.ends[r.end()], r)
		}
	}
	for _, r := range live {
		for _, p := range r.Peers {
			for _, far := range g.ends[p] {
				if slices.Contains(far.Peers, r.end()) {
					g.edges[r.Router] = append(g.edges[r.Router], edge{r, far})
				}
			}
		}
	}
	for queue := []netip.Addr{m.id}; len(queue) > 0; queue = queue[1:] {
		for _, e := range g.edges[queue[0]] {
			if !g.reachable[e.in.Router] {
				g.reachable[e.in.Router], queue = true, append(queue, e.in.Router)
			}
		}
	}
	for _, r := range live {
		if g.reachable[r.Router] {
			g.index(r)
		}
	}
	return g
}

func (r *record) end() packet.Peer { return packet.Peer{Router: r.Router, Addr: r.Addresses[0]} }

func (r *record) bars(group netip.Addr) bool { return protocol.Holds(r.Boundaries, group) }

func (g *graph) index(r *record) {
	for _, addr := range r.Addresses {
		g.owners[addr] = append(g.owners[addr], r.Router)
	}
	for _, network := range r.Networks {
		others, _ := g.attached.Get(network)
		g.attached.Insert(network, append(others, r))
	}
	for _, b := range r.Boundaries {
		g.scopes.Insert(b, true)
	}
}

// Owners lists the IDs of the reachable routers that have an address, or that ID.
func (m *Map) Owners(addr netip.Addr) []netip.Addr {
	g := m.currentGraph()
	if g.owners[addr] == nil && g.reachable[addr] {
		return []netip.Addr{addr}
	}
	return g.owners[addr]
}

// Route finds the cheapest route for a flow's data from its root to this router, and returns
// it reversed (section 5.4). The route crosses no boundary of the group and none of the excluded
// routers, of which there may be packet.MaxExcluded. It is empty if there is none.
func (m *Map) Route(flow packet.FlowID, exclude []netip.Addr) []packet.Hop {
	return m.currentGraph().route(flow, exclude, nil)
}

// RouteOnto is Route to one of this router's links. Its last router may be any that is there.
func (m *Map) RouteOnto(l *protocol.Link, flow packet.FlowID, exclude []netip.Addr) []packet.Hop {
	if onto := m.records[packet.Key{Router: m.id, Index: uint32(l.Index)}]; onto != nil && !onto.isWithdrawn() {
		return m.currentGraph().route(flow, exclude, onto)
	}
	return nil
}

func (g *graph) route(flow packet.FlowID, exclude []netip.Addr, onto *record) []packet.Hop {
	q := question{shared: flow.Shared, root: protocol.Single(flow.Root)}
	if onto != nil {
		q.onto = onto.Key
	}
	q.scope, _, _ = g.scopes.LookupPrefixLPM(protocol.Single(flow.Group))
	copy(q.exclude[:], exclude)
	var firstHops []*record
	if !flow.Shared {
		q.root, firstHops, _ = g.attached.LookupPrefixLPM(q.root)
	}
	route, known := g.cache[q]
	if known {
		return route
	}
	var roots []netip.Addr
	if flow.Shared {
		roots = g.owners[flow.Root]
	}
	for _, r := range firstHops {
		if !r.bars(flow.Group) {
			roots = append(roots, r.Router)
		}
	}
	if len(g.cache) >= maxCached {
		clear(g.cache)
	}
	g.cache[q] = g.search(roots, flow.Group, exclude, onto)
	return g.cache[q]
}

// An arrival is a route to a router, by its last hop.
type arrival struct {
	packet.Hop
	router, from netip.Addr
	in           *record
}

// search is Dijkstra's algorithm. It starts at the roots and breaks ties by address, so
// that all routers find parts of one tree.
func (g *graph) search(roots []netip.Addr, group netip.Addr, exclude []netip.Addr, onto *record) (route []packet.Hop) {
	reached, queue := map[netip.Addr]arrival{}, &arrivals{}
	for _, root := range roots {
		heap.Push(queue, arrival{router: root})
	}
	for queue.Len() > 0 {
		a := heap.Pop(queue).(arrival)
		if a.router == g.self && (onto == nil || a.in != nil && a.in.Key == onto.Key) { // a renewal replaces the record, and not the graph
			for ; a.from.IsValid(); a = reached[a.from] {
				route = append(route, a.Hop)
			}
			break
		}
		if _, done := reached[a.router]; done || slices.Contains(exclude, a.router) {
			continue
		}
		reached[a.router] = a
		edges := g.edges[a.router]
		if a.router == g.self {
			edges = append(slices.Clone(edges), edge{onto, onto})
		}
		for _, e := range edges {
			if cost := a.Cost + uint32(e.out.Cost); cost > a.Cost && !e.out.bars(group) && !e.in.bars(group) {
				heap.Push(queue, arrival{packet.Hop{Addr: e.out.Addresses[0], Cost: cost}, e.in.Router, a.router, e.in})
			}
		}
	}
	if len(route) >= packet.MaxHops { // the hop to the receivers needs room too
		return nil
	}
	return route
}

// arrivals implements heap.Interface.
type arrivals []arrival

func (h arrivals) Len() int { return len(h) }

func (h arrivals) Less(i, j int) bool {
	return cmp.Or(cmp.Compare(h[i].Cost, h[j].Cost), h[i].Addr.Compare(h[j].Addr)) < 0
}

func (h arrivals) Swap(i, j int) { h[i], h[j] = h[j], h[i] }

func (h *arrivals) Push(x any) { *h = append(*h, x.(arrival)) }

func (h *arrivals) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
