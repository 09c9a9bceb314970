package bsr

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/family"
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
	for _, l := range r.env.Links.All() {
		listeners := l.Neighbors.Len()
		if from != nil && l.Index == from.Index {
			listeners--
		}
		if listeners > 0 {
			r.send(l, netip.Addr{}, m)
		}
	}
}

func (r *Router) send(l *protocol.Link, newcomer netip.Addr, m *wire.Bootstrap) {
	if isBorder(l, scopeOf(m)) {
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

// split divides a message, which may be a fragment itself, into fragments of at
// most room bytes (section 4.1.1). It divides a range only if no fragment could
// hold it whole. Room must suffice for two ranges and one RP.
func split(m *wire.Bootstrap, room int) []*wire.Bootstrap {
	addrSize := family.Of(m.BSR).AddrSize() // the rest is from section 4.1
	f := fragmenter{model: m, capacity: room - 10 - addrSize, rangeSize: 8 + addrSize, rpSize: 6 + addrSize}
	f.begin()
	for i, g := range m.Ranges {
		g.Groups.Zone = g.Groups.Zone && i == 0
		f.add(g)
		if g.Groups.Zone {
			g.RPs = nil
			f.heading = []wire.BootstrapRange{g}
		}
	}
	return f.fragments
}

type fragmenter struct {
	model             *wire.Bootstrap
	capacity          int // bytes for ranges in one fragment
	rangeSize, rpSize int
	// heading starts each further fragment of a scoped message.
	heading   []wire.BootstrapRange
	fragments []*wire.Bootstrap
	room      int // bytes left in the last fragment
}

func (f *fragmenter) begin() {
	next := *f.model
	next.Ranges = append([]wire.BootstrapRange(nil), f.heading...)
	f.fragments = append(f.fragments, &next)
	f.room = f.freshRoom()
}

func (f *fragmenter) freshRoom() int { return f.capacity - f.rangeSize*len(f.heading) }

func (f *fragmenter) add(g wire.BootstrapRange) {
	for rest, more := g.RPs, true; more; more = len(rest) > 0 {
		if f.rangeSize+f.rpSize*len(rest) > f.room && f.room < f.freshRoom() {
			f.begin()
		}
		last := f.fragments[len(f.fragments)-1]
		n := min(len(rest), max(1, (f.room-f.rangeSize)/f.rpSize))
		g.RPs, rest = rest[:n], rest[n:]
		last.Ranges = append(last.Ranges, g)
		f.room -= f.rangeSize + f.rpSize*n
	}
}
