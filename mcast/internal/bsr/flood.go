package bsr

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// forward is "Forward BSM".
func (r *Router) forward(a arrival) {
	if !a.primer {
		r.flood(a.Bootstrap, a.link)
	}
}

// flood sends a message to all neighbours. That includes the link that it came
// from, if any, unless nobody is there but its sender (section 3.4).
func (r *Router) flood(m *wire.Bootstrap, from *protocol.Link) {
	for _, l := range r.links {
		listeners := l.Neighbors.Len()
		if from != nil && l.Index == from.Index {
			listeners--
		}
		if listeners > 0 {
			r.send(l.Link, netip.Addr{}, m)
		}
	}
}

func (r *Router) send(l *protocol.Link, newcomer netip.Addr, m *wire.Bootstrap) {
	if l.BSRBorder {
		return
	}
	for _, fragment := range split(m, l.Room) {
		r.onLink(l, newcomer, fragment)
	}
}

// NeighborChanged gives a new or restarted neighbour the stored message of each
// zone (section 3.5). The link sends its Hello first.
func (r *Router) NeighborChanged(l *protocol.Link, news protocol.NeighborNews) {
	addr, event := news.Addr, news.Event
	if event != neighbor.Up && event != neighbor.Restarted || l.Neighbors.DRWithout(addr) != l.Addr {
		return
	}
	for _, z := range r.sortedZones() {
		if z.currentBSR().IsValid() {
			r.send(l, addr, z.primer())
		}
	}
}
