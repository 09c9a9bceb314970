package proxy

import (
	"maps"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Only a link's querier forwards onto it (section 3), and only that takes packets from it: any other proxy would
// send the querier's copies back upstream. Every router starts as the querier, and would remain one until the
// true querier's next turn. So the querier answers a rival at once, and a new querier waits for such an answer.

// electionTime is that wait.
const electionTime = 200 * time.Millisecond

// LinkSettings are mcast.ProxyLink.
type LinkSettings struct{ Always bool }

// A downstream is a link on which this router is the querier.
type downstream struct{ electing timers.Timer }

func isDownstream(l *protocol.Link) bool { return !l.ProxyUpstream && !l.Loopback }

func isQuerier(l *protocol.Link) bool { return l.Members.Querier() == l.Addr }

func alwaysForwards(l *protocol.Link) bool { return protocol.Find[LinkSettings](l.Settings).Always }

// updateDownstreams returns the links on which the router forwards.
func (m *proxy) updateDownstreams() (forwarder []int) {
	maps.DeleteFunc(m.downstreams, func(l *protocol.Link, d *downstream) bool {
		lost := len(m.upstreams) == 0 || m.env.Links.Get(l.Index) != l || !isDownstream(l) || !isQuerier(l)
		if lost {
			d.electing.Stop()
		}
		return lost
	})
	if len(m.upstreams) == 0 {
		return nil
	}
	for _, l := range m.env.Links.All() {
		if l.Loopback && l.CarriesData() { // where the router's own programs are, and no other router can be
			forwarder = append(forwarder, l.Index)
		}
		if !isDownstream(l) {
			continue
		}
		d := m.downstreams[l]
		if d == nil && isQuerier(l) {
			d = &downstream{}
			d.electing.InitPriority(m.env.Timers, m.updateTrees)
			d.electing.Set(electionTime)
			m.downstreams[l] = d
		}
		if alwaysForwards(l) || d != nil && !d.electing.Running() {
			forwarder = append(forwarder, l.Index)
		}
	}
	return forwarder
}

func (m *proxy) Queried(l *protocol.Link, from netip.Addr, q *wire.Query) {
	for _, u := range m.upstreams {
		u.Queried(l, from, q)
	}
	if len(m.upstreams) == 0 || !isDownstream(l) {
		return
	}
	if isQuerier(l) != (m.downstreams[l] != nil) {
		m.updateTrees()
	}
	if isQuerier(l) && l.Addr.Less(from) && !q.Group.IsValid() {
		l.Members.AskAtOnce()
	}
}

// NeighborChanged lets PIM's Hellos, which downstream links have by default, hasten the election.
func (m *proxy) NeighborChanged(l *protocol.Link, news protocol.NeighborNews) {
	switch {
	case len(m.upstreams) == 0 || !isDownstream(l):
	case news.Event == neighbor.Down:
		l.Members.RouterFailed([]netip.Addr{news.Addr})
	case news.Event == neighbor.Up && isQuerier(l): // two parts of a LAN may have been joined
		l.Members.AskAtOnce()
	}
}
