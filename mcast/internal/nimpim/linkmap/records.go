package linkmap

import (
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
)

const (
	lifetime      = 2 * time.Hour
	refreshAfter  = time.Hour
	sweepInterval = time.Minute
	// withdrawal is short, so that interfaces that come and go do not fill the map.
	withdrawal = 5 * time.Minute
	// rebuttal paces two routers that claim one ID.
	rebuttal = 500 * time.Millisecond
	// renewalDelay is ample to have heard, and outbid, our records from before a restart.
	renewalDelay = rebuttal + 200*time.Millisecond
)

// A record is never changed, but replaced.
type record struct {
	packet.Record
	summary packet.Summary
	expires time.Duration
}

func (r *record) isWithdrawn() bool { return len(r.Addresses) == 0 }

func (m *Map) aged(r *record) packet.Record {
	c := r.Record
	c.Lifetime = r.expires - m.Env.Timers.Now()
	return c
}

func (m *Map) sortedKeys() []packet.Key {
	return slices.SortedFunc(maps.Keys(m.records), packet.Key.Compare)
}

// announce makes the records under this router's ID true, whoever has made them.
func (m *Map) announce() {
	current := map[packet.Key]bool{}
	for _, p := range m.ports.All() {
		if described := p.describe(); len(described.Addresses) > 0 {
			key := packet.Key{Router: m.id, Index: uint32(p.Index)}
			current[key] = true
			m.originate(key, described)
		}
	}
	for _, key := range m.sortedKeys() {
		if (key.Router == m.id || m.announced[key]) && !current[key] && !m.records[key].isWithdrawn() {
			m.originate(key, packet.Interface{})
		}
	}
	m.announced = current
}

func (m *Map) originate(key packet.Key, described packet.Interface) {
	c := packet.Record{Key: key, Sequence: 1, Lifetime: lifetime, Interface: described}
	if len(described.Addresses) == 0 {
		c.Lifetime = withdrawal
	}
	switch old := m.records[key]; {
	case old == nil:
	case old.Equal(described) && m.aged(old).Lifetime > lifetime-refreshAfter:
		return
	case old.Sequence == math.MaxUint64:
		m.Env.Warn("a false record of this router cannot be replaced until it expires", "index", key.Index)
		return
	default:
		c.Sequence = old.Sequence + 1
	}
	m.store(c, nil)
}

// renew floods our records again as they are.
func (m *Map) renew() {
	for _, key := range m.sortedKeys() {
		if c := m.records[key].Record; m.announced[key] && c.Sequence < math.MaxUint64 {
			c.Sequence, c.Lifetime = c.Sequence+1, lifetime
			m.store(c, nil)
		}
	}
}

// contradict follows a record under our ID that we did not make. It is from before a
// restart, or from a router that has the address now.
func (m *Map) contradict() {
	if !m.Env.Owns(m.id) {
		m.chooseID()
	}
	if m.Env.Timers.Now() > sweepInterval {
		m.Env.Warn("heard a record under this router's Nimpim ID; if that goes on, another router has the same", "id", m.id)
	}
	m.announcing.Lower(rebuttal)
}

func (p *port) describe() packet.Interface {
	cost, boundaries := p.m.Describe(p.Link)
	described := packet.Interface{
		Cost: cost, Addresses: fitting(p, "addresses", addresses(p.Link), packet.MaxAddresses),
		Networks: fitting(p, "networks", p.Networks, packet.MaxNetworks),
	}
	for _, b := range fitting(p, "boundaries", boundaries, packet.MaxBoundaries) {
		described.Boundaries = append(described.Boundaries, b.Masked())
	}
	for _, addr := range slices.SortedFunc(maps.Keys(p.peers), netip.Addr.Compare) {
		each := p.peers[addr]
		described.Peers = append(described.Peers, packet.Peer{Router: each.Router, Addr: each.addr})
	}
	return described
}

func fitting[T any](p *port, what string, all []T, limit int) []T {
	if len(all) > limit {
		p.m.Env.Warn("an interface has more "+what+" than Nimpim's map can show", "interface", p.Name, "limit", limit)
	}
	return all[:min(len(all), limit)]
}

// age removes the records that nobody has refreshed, and refreshes ours.
func (m *Map) age() {
	m.ageing.Set(sweepInterval)
	for key, r := range m.records {
		if r.expires > m.Env.Timers.Now() {
			continue
		}
		delete(m.records, key)
		for _, p := range m.ports.All() {
			delete(p.due, key)
			for _, each := range p.peers {
				delete(each.lacks, key)
			}
		}
		m.changing.Lower(gather)
	}
	m.announce()
}

// Status fills in the map's part of the topic.
func (m *Map) Status(s *status.NimpimState) {
	s.Router, s.MapSize, s.Refused = m.id, m.Size, m.refused
	g := m.currentGraph()
	for _, key := range m.sortedKeys() {
		r := m.records[key]
		if r.isWithdrawn() {
			continue
		}
		row := status.NimpimInterface{
			Router: r.Router, Addresses: slices.Clone(r.Addresses), Cost: int(r.Cost), Peers: []netip.Addr{},
			Networks: slices.Clone(r.Networks), Boundaries: slices.Clone(r.Boundaries),
			Reachable: g.reachable[r.Router], Sequence: r.Sequence, Expires: status.SecondsOf(max(0, m.aged(r).Lifetime)),
		}
		if p := m.ports.Get(int(r.Index)); p != nil && r.Router == m.id {
			row.Interface = p.Name
		}
		for _, each := range r.Peers {
			row.Peers = append(row.Peers, each.Router)
		}
		s.Map = append(s.Map, row)
	}
}
