// Package msdp is the Multicast Source Discovery Protocol (RFC 3618), by which RPs tell each other of their
// sources. A bare section number refers to that RFC.
//
// An RP announces each source in a Source-Active message (SA). Every speaker caches an SA that comes from
// the peer toward its RP, or from a mesh group, and passes it on. An RP with members joins the source.
//
// The engine's owner makes the TCP connections, and only moves their bytes. It asks for the next ones when a
// connection has room, and each session has just a position in the cache. So a slow peer costs no memory,
// but for a bounded queue of encapsulated data.
package msdp

import (
	"cmp"
	"container/list"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// defaultLimit is below that on sources, so that one peer cannot use those up.
const defaultLimit = 150_000

// Settings is mcast.MSDP.
type Settings struct {
	Peers               []PeerSettings
	OriginatorID        netip.Addr
	KeepAlive, HoldTime time.Duration
}

// PeerSettings is mcast.MSDPPeer.
type PeerSettings struct {
	Address, Source netip.Addr
	MeshGroup       string
	Default         bool
	Filter          fib.Rules
	Limit           int
	WithoutData     bool
}

// Complete checks the settings, and fills in their defaults.
func (s *Settings) Complete() error {
	s.KeepAlive, s.HoldTime = cmp.Or(s.KeepAlive, 60*time.Second), cmp.Or(s.HoldTime, 75*time.Second)
	if s.KeepAlive < time.Second || s.HoldTime <= s.KeepAlive {
		return errors.New("MSDP's KeepAlive period must be at least a second, and less than its hold time")
	}
	if s.OriginatorID.IsValid() && !family.IPv4.IsRoot(s.OriginatorID) {
		return errors.New("MSDP's originator must be an IPv4 unicast address")
	}
	for i := range s.Peers {
		p := &s.Peers[i]
		p.Limit, p.Filter = cmp.Or(p.Limit, defaultLimit), slices.Clone(p.Filter)
		for at := range p.Filter {
			p.Filter[at].Group = cmp.Or(p.Filter[at].Group, family.IPv4.AllGroups())
		}
		isRepeat := slices.ContainsFunc(s.Peers[:i], func(other PeerSettings) bool { return other.Address == p.Address })
		if !p.Address.Is4() || !p.Source.Is4() || p.Address == p.Source || p.Limit < 0 || isRepeat {
			return fmt.Errorf("the MSDP peer %s needs an IPv4 address of its own, another as its source, and no negative limit", p.Address)
		}
	}
	return nil
}

// A Speaker is MSDP on one router.
type Speaker struct {
	env      *protocol.Env
	settings *Settings
	peers    []*peer // in the order of the settings

	groups ordered.Map[*group]
	// order holds every entry, by the time of its last advertisement.
	order     list.List
	advertise timers.Timer

	counters map[status.Counter]uint64 // the key's Packets is zero
	refusals recent.Log[refused, refusal]
}

// A peer lasts for as long as its address is configured.
type peer struct {
	PeerSettings
	session *session // nil unless one is established
	// failure says why there is none.
	failure  string
	removed  bool
	sessions uint64
	// cached counts the entries that it holds, and overLimit those for which there was no room.
	cached    int
	overLimit uint64
}

// New returns the protocol.
func New(env *protocol.Env) any {
	m := &Speaker{env: env, counters: map[status.Counter]uint64{}}
	m.advertise.Init(env.Timers, m.advertiseDue)
	m.configure()
	return m
}

func (m *Speaker) peer(addr netip.Addr) *peer {
	if i := slices.IndexFunc(m.peers, func(p *peer) bool { return p.Address == addr }); i >= 0 {
		return m.peers[i]
	}
	return nil
}

func (m *Speaker) configure() {
	m.settings = protocol.Find[*Settings](m.env.Settings)
	var peers []*peer
	for _, settings := range m.settings.Peers {
		p := cmp.Or(m.peer(settings.Address), &peer{failure: "none has been made yet"})
		if p.Source != settings.Source {
			m.end(p, "its source address was changed")
		}
		p.PeerSettings, peers = settings, append(peers, p)
	}
	for _, p := range m.peers {
		if p.removed = !slices.Contains(peers, p); p.removed {
			m.end(p, "it was removed from the configuration")
		}
	}
	m.peers = peers
}

// Review drops what may no longer be cached, and offers each peer the cache again, since it may now get more of it.
func (m *Speaker) Review() {
	hadPeers := len(m.peers) > 0
	if m.configure(); !hadPeers && len(m.peers) > 0 {
		m.rendezvous().RepeatSources()
	}
	m.groups.Sweep(m.env.Timers, "review", func(g *group) {
		g.sources.Sweep(m.env.Timers, "review", func(s *active) {
			for _, e := range slices.Clone(s.entries) {
				m.removeIfBarred(e)
			}
		})
	})
	for _, p := range m.peers {
		if s := p.session; s != nil {
			s.next = m.order.Front()
			s.keepAlive.Lower(m.settings.KeepAlive)
			s.wake()
		}
	}
}

// Stop ends the sessions and their timers.
func (m *Speaker) Stop() {
	for _, p := range m.peers {
		m.end(p, "the router is stopping")
	}
}

func (m *Speaker) rendezvous() protocol.Rendezvous {
	return protocol.Find[protocol.Rendezvous](m.env.Protocols)
}

func (m *Speaker) count(event, detail string) {
	m.counters[status.Counter{Protocol: "msdp", Event: event, Detail: detail}]++
}
