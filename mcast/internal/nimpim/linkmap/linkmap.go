// Package linkmap stands in for Nimrod's map and route agent. Routers flood a record of
// each of their interfaces, and each finds routes on its own copy of the whole.
package linkmap

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// gather is how long news waits for more, before records are made or routes computed.
const gather = 10 * time.Millisecond

// Settings are the configured part of a Config.
type Settings struct {
	// RouterID is the zero Addr if one of the router's addresses is to be chosen.
	RouterID netip.Addr
	// Size bounds the records of other routers.
	Size int
}

// Config is a Map's surroundings.
type Config struct {
	Settings
	Env *protocol.Env
	// Describe gives what is configured for a link.
	Describe func(*protocol.Link) (cost uint16, boundaries []netip.Prefix)
	// Changed follows a change of the routes. Met says that a peer has to be told
	// everything, and Lost that one is gone.
	Changed func()
	Met     func(*protocol.Link)
	Lost    func(*protocol.Link, netip.Addr)
	// Renewed is given the addresses in another router's record that has come again unchanged.
	// That is all that distant routers see of its restart.
	Renewed func([]netip.Addr)
}

// A Map is one router's.
type Map struct {
	Config
	id      netip.Addr
	ports   ordered.ByIndex[*port]
	records map[packet.Key]*record
	// announced holds the keys of the interfaces that were last announced.
	announced map[packet.Key]bool
	graph     *graph // nil until it is needed again
	// renewing runs from the first peer until our records are renewed, and hasMet is set from then on.
	renewing timers.Timer
	hasMet   bool
	refused  uint64

	announcing, ageing, changing timers.Timer
}

// New returns a map with no links.
func New(c Config) *Map {
	m := &Map{Config: c, records: map[packet.Key]*record{}}
	m.announcing.Init(c.Env.Timers, m.announce)
	m.renewing.Init(c.Env.Timers, m.renew)
	m.ageing.Init(c.Env.Timers, m.age)
	m.changing.Init(c.Env.Timers, func() {
		m.graph = nil
		c.Changed()
	})
	m.ageing.Set(sweepInterval)
	return m
}

// Stop says goodbye, and calls nobody back.
func (m *Map) Stop() {
	for _, p := range m.ports.All() {
		p.greet(0)
		p.stop()
	}
	m.announcing.Stop()
	m.renewing.Stop()
	m.ageing.Stop()
	m.changing.Stop()
}

// ID is this router's EID. It is the zero Addr until the router has had an address.
func (m *Map) ID() netip.Addr { return m.id }

// Reconfigure follows a change of the settings, or of what Describe gives.
func (m *Map) Reconfigure(s Settings) {
	old := m.Settings
	if m.Settings = s; s.Size > old.Size && m.refused > 0 {
		for _, p := range m.ports.All() {
			p.newSession()
		}
	}
	if s.RouterID != old.RouterID {
		m.chooseID()
	}
	m.announcing.Lower(gather)
}

// SetLink adds a link, or notes that it has changed.
func (m *Map) SetLink(l *protocol.Link) {
	if m.ports.Get(l.Index) == nil {
		m.ports.Add(l.Index, m.newPort(l))
	}
	if len(m.announced) == 0 || m.Env.Shares(m.id) {
		m.chooseID()
	}
	m.ports.Get(l.Index).greetSoon()
	m.announcing.Lower(gather)
}

// RemoveLink does not call Lost for the link's peers.
func (m *Map) RemoveLink(l *protocol.Link) {
	m.ports.Get(l.Index).stop()
	m.ports.Delete(l.Index)
	m.announcing.Lower(gather)
}

// chooseID prefers the loopback. The address of an RP comes late, since it may move to
// another router, and one that is link-local or known to be shared last. The choice outlasts the address.
func (m *Map) chooseID() {
	const fromLoopback, fromLink, ofRP, shared, none = 0, 1, 2, 3, 4
	best, bestRank := m.id, none
	for _, p := range m.ports.All() {
		for _, addr := range addresses(p.Link) {
			rank := fromLink
			switch {
			case m.Env.Shares(addr), addr.IsLinkLocalUnicast():
				rank = shared
			case m.Env.Ranges.IsRP(addr):
				rank = ofRP
			case p.Loopback:
				rank = fromLoopback
			}
			if rank < bestRank || rank == bestRank && addr.Less(best) {
				best, bestRank = addr, rank
			}
		}
	}
	if best = cmp.Or(m.RouterID, best); best != m.id {
		m.id = best
		for _, p := range m.ports.All() {
			p.greetSoon()
		}
	}
}

func addresses(l *protocol.Link) (addrs []netip.Addr) {
	for _, p := range l.Addresses {
		if family.IPv4.IsUnicast(p.Addr()) {
			addrs = append(addrs, p.Addr())
		}
	}
	return addrs
}
