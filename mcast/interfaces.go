package mcast

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/igmp"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A link is an interface as the engine holds it.
type link struct {
	mode.Link
	engine   *Engine
	mtu      int
	networks fib.NetworkChange // as installed
	settings Settings
	shelf    shelf
	// given is what the engine's owner last said, and shared lists those of its addresses
	// that another router has too. Ceded are those of them that are a neighbour's name.
	given         Interface
	shared, ceded []netip.Addr
	// formerGenerations are those under its last few addresses, whose Hellos a link may yet reflect.
	formerGenerations []uint32

	rivals     map[fib.Key]*rival
	duplicates map[fib.Key]*duplicates
	boundary   ruleList
	whole      closure
	tap        tap

	// connected are the networks of its addresses and peers.
	connected []netip.Prefix
	routed    routedLink
}

// SetInterface reports that an interface is up, or has changed while up. A new
// primary address restarts PIM on it. New settings take effect with no restart.
func (e *Engine) SetInterface(i Interface) error {
	if err := i.check(); err != nil {
		return fmt.Errorf("interface %q: %w", i.Name, err)
	}
	l := e.links[i.Index]
	if l != nil && l.Loopback != i.Loopback {
		e.RemoveInterface(i.Index)
		l = nil
	}
	if l != nil && !reflect.DeepEqual(l.settings, i.Settings) {
		l.reconfigure(i.Settings)
	}
	i.Addresses, i.Peers = routableFirst(i.Addresses), slices.Clone(i.Peers)
	given := i
	e.routed.reviewSoon()
	if l == nil {
		l = &link{engine: e, settings: i.Settings.clone(), given: given}
		l.startGuards()
		l.describe(i)
		l.Members = igmp.New(l.igmpConfig())
		l.startPIM()
		l.Members.Start()
		l.restoreMembers()
		return nil
	}
	l.given = given
	l.update(l.inOrder(i))
	return nil
}

// update gives a running link other addresses, or another name or MTU.
func (l *link) update(i Interface) {
	before := l.connected
	switch {
	case l.Addr != i.primary():
		if l.whole.Cause == status.DuplicateAddress {
			l.open("the router has another address")
		}
		l.formerGenerations = append(l.formerGenerations[max(0, len(l.formerGenerations)-3):], l.Neighbors.Generation())
		l.stopPIM() // paths stay on the link, since it is back at once
		l.describe(i)
		l.startPIM()
		l.Members.Update(l.Addresses, l.mtu, l.Name)
		for _, group := range l.Members.Groups() {
			l.membershipChanged(group)
		}
	default:
		readdressed := !slices.Equal(l.Addresses, i.Addresses)
		l.describe(i)
		l.Neighbors.SetSecondary(l.secondary())
		l.Members.Update(l.Addresses, l.mtu, l.Name)
		if readdressed {
			for _, m := range l.engine.modes {
				m.LinkChanged(&l.Link)
			}
		}
	}
	if paths := l.engine.env.RPF; !slices.Equal(before, l.connected) {
		paths.Review(paths.Watched()...)
		l.Members.AskAgain()
	}
}

// RemoveInterface reports that an interface is down or gone. The engine says
// goodbye on it in case it still carries packets.
func (e *Engine) RemoveInterface(index int) {
	if l := e.links[index]; l != nil {
		l.forgetSenders()
		delete(e.links, index)
		e.env.RPF.Reconsider()
		l.stopPIM()
		l.Members.Stop()
		l.stopGuards()
		l.setNetworks(nil, nil, Settings{})
	}
}

func (e *Engine) sortedLinks() []*link {
	return slices.SortedFunc(maps.Values(e.links), func(a, b *link) int { return cmp.Compare(a.Index, b.Index) })
}

func (i Interface) primary() netip.Addr {
	if len(i.Addresses) == 0 {
		return netip.Addr{}
	}
	return i.Addresses[0].Addr()
}

func (l *link) describe(i Interface) {
	l.Index, l.Name, l.Loopback, l.mtu = i.Index, i.Name, i.Loopback, i.MTU
	l.Addr, l.Addresses = i.primary(), slices.Clone(i.Addresses)
	l.describeSettings()
	l.Room = min(i.MTU, maxPacketSize) - ipHeaderSize

	if !i.Loopback {
		l.setNetworks(i.Addresses, i.Peers, l.settings)
	}
}

func (l *link) describeSettings() {
	l.HelloInterval, l.BSRBorder = l.settings.HelloInterval, l.settings.BSRBorder
	l.boundary.set(l.settings.boundaryRules())
}

func (l *link) setNetworks(own, peers []netip.Prefix, s Settings) {
	c := fib.NetworkChange{Interface: l.Index, Boundaries: s.Boundaries, Rules: s.Rules}
	if len(own) > 0 {
		c.Closed = l.closed()
	}
	for _, p := range slices.Concat(own, peers) {
		if !slices.Contains(c.Networks, p.Masked()) {
			c.Networks = append(c.Networks, p.Masked())
		}
	}
	l.connected = c.Networks
	for _, p := range own {
		if !slices.Contains(c.Addresses, p.Addr()) {
			c.Addresses = append(c.Addresses, p.Addr())
		}
	}
	l.installNetworks(c)
}

// installNetworks adds the routed senders to the connected networks.
func (l *link) installNetworks(c fib.NetworkChange) {
	found, trusted := l.routed.hosts()
	l.Networks, c.Networks = slices.Concat(l.connected, found), slices.Concat(l.connected, trusted)
	if len(c.Addresses) > 0 {
		c.Routed = l.routed.diverted()
	}
	if !reflect.DeepEqual(c, l.networks) {
		l.networks = c
		l.engine.env.FIB.SetNetworks(c)
	}
}

func (e *Engine) owns(addr netip.Addr) bool {
	for _, l := range e.links {
		if l.Owns(addr) {
			return true
		}
	}
	return false
}

func (l *link) startPIM() {
	e := l.engine
	l.Started = e.env.Timers.Now()
	l.Send, l.Bars, l.Denies, l.Allows = l.sendPIM, l.bars, l.denies, l.allowsNeighbor
	l.IsRouted = l.routed.covers
	l.Neighbors = neighbor.New(neighbor.Config{
		Addr:     l.Addr,
		Settings: l.helloSettings(),
		Timers:   e.env.Timers,
		Dice:     e.env.Dice,
		Send:     l.sendHello,
		Changed:  l.neighborChanged,
		Warn:     e.env.Warn,
	})
	l.Joins = &joinprune.Port{
		Period:    l.settings.JoinPruneInterval,
		Neighbors: l.Neighbors,
		Timers:    e.env.Timers,
		Unsettled: e.env.Unsettled,
		Barred:    l.bars,
		Tell:      l.tell,
		Wake:      func() { e.joining = append(e.joining, l) },
	}
	if !l.Loopback {
		l.Neighbors.Start(l.secondary())
	}
	e.links[l.Index] = l
	for _, m := range e.modes {
		m.LinkUp(&l.Link)
	}
	e.bootstrap.LinkUp(&l.Link)
	e.env.RPF.Reconsider()
}

func (l *link) stopPIM() {
	for _, m := range l.engine.modes {
		m.LinkDown(&l.Link)
	}
	l.engine.bootstrap.LinkDown(&l.Link)
	l.sendJoins(l.Joins.DrainAll(l.Room))
	l.Neighbors.Stop()
	l.shelf.clear()
}

func (l *link) helloSettings() neighbor.Settings {
	s, c := l.settings, l.engine.config
	if l.Closed {
		s.DRPriority = 0
	}
	return neighbor.Settings{
		DRPriority: s.DRPriority, HelloInterval: s.HelloInterval, Propagation: s.PropagationDelay, Override: s.OverrideInterval,
		Old: c.OldRouter, Relays: !c.DraftTransition, DraftUMP: s.DraftUMPHello && !c.OldRouter,
		StateRefresh: c.announcedRefresh(), Closed: l.Closed, Deaf: l.whole.Cause == status.Firewall,
	}
}

// promptResponse lets a router that has just come up hear its members before it
// can be passed the role of DF, or has to take over from its predecessor.
const promptResponse = time.Second

func (l *link) igmpConfig() igmp.Config {
	s := l.settings
	c := igmp.Config{
		Name:                    l.Name,
		Addresses:               l.Addresses,
		OnLink:                  l.routed.isSpecific,
		MTU:                     l.mtu,
		Version:                 s.IGMPVersion,
		Robustness:              s.Robustness,
		QueryInterval:           s.QueryInterval,
		QueryResponseInterval:   s.QueryResponseInterval,
		LastMemberQueryInterval: s.LastMemberQueryInterval,
		PromptResponse:          promptResponse,
		Timers:                  l.engine.env.Timers,
		Quota:                   &l.engine.env.Quota.Memberships,
		Barred:                  l.bars,
		SSM:                     func(group netip.Addr) bool { return l.engine.env.Ranges.IsSSM(group) },
		SSMSources:              l.engine.ssmSources,
		URD:                     s.URD,
		Send:                    func(to netip.Addr, q *wire.Query) { l.emit(wire.ProtocolIGMP, to, q) },
		Changed:                 l.membershipChanged,
		Tell:                    l.engine.tell,
		Judged:                  l.noteReport,
		Warn:                    l.engine.env.Warn,
	}
	if l.Loopback {
		c.Version = 0
	}
	for _, join := range s.Joins {
		c.Static = append(c.Static, igmp.Static(join))
	}
	return c
}

func (l *link) membershipChanged(group netip.Addr) {
	if m, mapping := l.engine.modeOf(group); m != nil && l.engine.links[l.Index] == l {
		before := l.engine.env.Quota.Refusals()
		m.MembershipChanged(&l.Link, mapping, group)
		reason := l.engine.env.Quota.RefusedSince(before)
		if reason != "" {
			l.Members.Repeat(group)
		}
		l.engine.note(request{protocol: wire.ProtocolIGMP, link: l.Index, group: group}, refusal{reason: reason, lifetime: untilSettled})
	}
}

func (l *link) neighborChanged(addr netip.Addr, event neighbor.Event) {
	e := l.engine
	l.tellOfNeighbor(addr, event)
	if event != neighbor.Heard && event != neighbor.Down {
		l.heardFrom(addr, allGroups())
	}
	if event == neighbor.Up || event == neighbor.Restarted {
		e.unsettle()
	}
	if event != neighbor.Heard {
		e.routed.reviewSoon()
	}
	e.bootstrap.NeighborChanged(&l.Link, addr, event)
	news := mode.NeighborNews{Addr: addr, Event: event}
	if event != neighbor.Heard {
		news.Bystander = !e.env.RPF.Reconsider() && !e.env.RPF.LeadsTo(l.Index, addr) && l.Asserts == 0 && !l.leadsStraightToRP()
	}
	for _, m := range e.modes {
		m.NeighborChanged(&l.Link, news)
	}
	if event == neighbor.Up {
		l.unshelve(func(h joinprune.Heard) bool { return h.From == addr })
	}
	if event == neighbor.Down {
		l.reclaim(addr)
	}
}

// leadsStraightToRP reports whether an RP is on the link, and so may be a neighbour.
func (l *link) leadsStraightToRP() bool {
	env := &l.engine.env
	return slices.ContainsFunc(env.Ranges.Active(), func(m rpmap.Mapping) bool {
		return env.RPF.Path(m.RP).Hop == rpf.Hop{Interface: l.Index}
	})
}
