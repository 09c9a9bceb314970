package instance

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/igmp"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A link is an interface as the engine holds it.
type link struct {
	protocol.Link
	instance *Instance
	mtu      int
	networks fib.NetworkChange // as installed
	settings Settings
	// given is what the engine's owner last said, and shared lists those of its addresses
	// that another router has too. Ceded are those of them that are a neighbour's name.
	given         Interface
	shared, ceded []netip.Addr
	// formerGenerations are those under its last few addresses, whose Hellos a link may yet reflect.
	formerGenerations []uint32

	forwarders map[fib.Key]*forwarder
	duplicates map[fib.Key]*duplicates
	// matches counts the packets that the instance has handled for each of the Rules.
	matches    map[fib.Rule]uint64
	whole      closure
	helloWatch helloWatch
	bfd        bfdLink
	isolation  isolation

	// connected are the networks of its addresses and peers.
	connected []netip.Prefix
	routed    routedLink
	// listsLinkLocals is set once there has been a sign of need for that.
	listsLinkLocals bool
}

// SetInterface is that of mcast.Engine.
func (in *Instance) SetInterface(i Interface) {
	defer in.reviewBorrowed()
	defer in.reviewECMPNumber()
	l := in.links.Get(i.Index)
	if l != nil && (l.Loopback != i.Loopback || l.Hosts != i.Hosts) {
		in.removeLink(i.Index)
		l = nil
	}
	if l != nil && !l.settings.equal(i.Settings) {
		l.reconfigure(i.Settings)
	}
	i.Addresses, i.Peers = primaryFirst(i.Addresses), slices.Clone(i.Peers)
	given := i
	in.routed.reviewSoon()
	if l == nil {
		l = &link{instance: in, settings: i.Settings, given: given, matches: map[fib.Rule]uint64{}}
		l.startGuards()
		l.startBFD()
		l.describe(i)
		l.ProxyUpstream = l.isProxyUpstream()
		l.Members = igmp.New(l.igmpConfig())
		l.Members.SetLocal(i.LocalJoins)
		l.startPIM()
		l.Members.Start()
		l.restoreMembers()
		l.noteBFD()
		return
	}
	listed := l.linkLocals()
	l.given = given
	if l.update(l.inOrder(i)); !slices.Equal(listed, l.linkLocals()) {
		l.Neighbors.Trigger()
	}
	l.reviewUpstream()
	l.Members.SetLocal(i.LocalJoins)
}

// update gives a running link other addresses, or another name or MTU.
func (l *link) update(i Interface) {
	before := l.connected
	l.noteBFD()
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
		l.Members.Sweep(nil, l.membershipChanged)
	default:
		readdressed := !slices.Equal(l.Addresses, i.Addresses) || l.Name != i.Name
		l.describe(i)
		l.Neighbors.SetSecondary(l.secondary())
		l.Members.Update(l.Addresses, l.mtu, l.Name)
		if readdressed {
			l.changed()
		}
	}
	if paths := l.instance.env.RPF; !slices.Equal(before, l.connected) {
		paths.ReviewAll()
		l.Members.AskAgain()
	}
}

// RemoveInterface is that of mcast.Engine.
func (in *Instance) RemoveInterface(index int) {
	in.removeLink(index)
	in.reviewBorrowed()
}

func (in *Instance) removeLink(index int) {
	if l := in.links.Get(index); l != nil {
		l.forgetSenders()
		in.links.Delete(index)
		l.countAddresses(-1)
		in.env.RPF.Reconsider()
		l.stopBFD()
		l.stopPIM()
		l.Members.Stop()
		l.stopGuards()
		l.setNetworks(nil, nil, Settings{})
	}
}

func (i Interface) primary() netip.Addr {
	if len(i.Addresses) == 0 {
		return netip.Addr{}
	}
	return i.Addresses[0].Addr()
}

func (l *link) describe(i Interface) {
	l.Index, l.Name, l.Loopback, l.Hosts, l.mtu = i.Index, i.Name, i.Loopback, i.Hosts, i.MTU
	l.countAddresses(-1)
	l.Addr, l.Addresses = i.primary(), slices.Clone(i.Addresses)
	l.countAddresses(1)
	l.describeSettings()
	l.Room = min(i.MTU, maxPacketSize) - l.family().HeaderSize()

	if !i.Loopback {
		l.setNetworks(i.Addresses, i.Peers, l.settings)
	} else if i.Hosts {
		// The data plane takes all that the router sends for local, and other routers may have these addresses too.
		l.setNetworks(nil, nil, l.settings)
		for _, p := range i.Addresses {
			l.Networks = append(l.Networks, protocol.Single(p.Addr()))
		}
	}
}

func (l *link) describeSettings() {
	s := &l.settings
	l.HelloInterval, l.BSRBorder, l.NeighborFilter, l.Settings = s.Hello.HelloInterval, s.BSRBorder, s.Neighbors, s.Protocols
	l.Rules, l.IGMP = s.Rules.With(s.Boundaries), &s.IGMP
	maps.DeleteFunc(l.matches, func(r fib.Rule, _ uint64) bool { return !slices.Contains(l.Rules, r) })
}

func (l *link) countAddresses(change int) {
	owned := l.instance.env.Addresses
	for _, p := range l.Addresses {
		if family.IsScoped(p.Addr()) {
			continue
		}
		if owned[p.Addr()] += change; owned[p.Addr()] == 0 {
			delete(owned, p.Addr())
		}
	}
}

func (l *link) changed() {
	for p := range each[protocol.LinkObserver](l.instance) {
		p.LinkChanged(&l.Link)
	}
}

func (l *link) setNetworks(own, peers []netip.Prefix, s Settings) {
	isForeign := func(groups netip.Prefix) bool { return !l.family().Has(groups.Addr()) }
	c := fib.NetworkChange{
		Interface: l.Index, Boundaries: slices.DeleteFunc(slices.Clone(s.Boundaries), isForeign),
		Rules: slices.DeleteFunc(slices.Clone(s.Rules), func(r fib.Rule) bool { return isForeign(r.Group) }),
	}
	if len(own) > 0 {
		c.Closed = l.closed()
	}
	for _, p := range slices.Concat(own, peers) {
		if !slices.Contains(c.Networks, p.Masked()) && !family.IsScoped(p.Addr()) {
			c.Networks = append(c.Networks, p.Masked())
		}
	}
	if l.connected = c.Networks; len(s.Raises) > 0 {
		c.Raises, c.RaiseFrom = s.Raises, l.connected // and not the routed senders, whose packets another router may have raised
		if l.Loopback {                               // on which all packets are the router's own
			c.RaiseFrom = []netip.Prefix{netip.PrefixFrom(l.family().Unspecified(), 0)}
		}
	}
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
		l.instance.env.FIB.SetNetworks(c)
	}
}

func (l *link) startPIM() {
	in := l.instance
	l.Started, l.Stopped, l.Passive = in.env.Timers.Now(), false, l.isPassive()
	l.Send, l.Denies, l.IsRouted = l.sendPIM, l.denies, l.routed.covers
	l.Neighbors = neighbor.New(neighbor.Config{
		Addr:     l.Addr,
		Settings: l.helloSettings(),
		Timers:   in.env.Timers,
		Dice:     in.env.Dice,
		Send:     l.sendHello,
		Changed:  l.neighborChanged,
		Warn:     in.env.Warn,
	})
	l.Joins = &joinprune.Port{
		Period:    l.settings.JoinPruneInterval,
		Neighbors: l.Neighbors,
		Timers:    in.env.Timers,
		Unsettled: in.env.Unsettled,
		Barred:    l.Bars,
		Tell:      l.tell,
		Receive:   l.receiveEntry,
		Wake:      func() { in.joining = append(in.joining, l) },
	}
	if !l.Loopback {
		l.Neighbors.Start(l.secondary())
	}
	in.links.Add(l.Index, l)
	in.env.Links.Add(l.Index, &l.Link)
	for p := range each[protocol.LinkObserver](in) {
		p.LinkUp(&l.Link)
	}
	in.env.RPF.Reconsider()
}

func (l *link) stopPIM() {
	l.instance.env.Links.Delete(l.Index)
	for p := range each[protocol.LinkObserver](l.instance) {
		p.LinkDown(&l.Link)
	}
	l.sendJoins(l.Joins.DrainAll(l.Room))
	l.Neighbors.Stop()
	l.Joins.Close()
	l.Stopped = true
}

func (l *link) helloSettings() neighbor.Settings {
	s, c := l.settings.Hello, &l.instance.config
	s.Old, s.Relays, s.DraftUMP = c.OldRouter, !c.DraftTransition, s.DraftUMP && !c.OldRouter
	if s.Closed, s.Deaf = l.Closed && l.isolation.state != announced, l.whole.Cause == status.Firewall; s.Closed || l.yieldsDR() {
		s.DRPriority = 0
	}
	s.ECMP = l.instance.ecmpNumber
	for p := range each[protocol.HelloContributor](l.instance) {
		p.AddToHello(&s)
	}
	return s
}

// promptResponse lets a router that has just come up hear its members before it
// can be passed the role of DF, or has to take over from its predecessor.
const promptResponse = time.Second

func (l *link) igmpConfig() igmp.Config {
	in, c := l.instance, l.settings.IGMP
	c.Family, c.Name, c.Addresses, c.MTU, c.PromptResponse = l.family(), l.Name, l.Addresses, l.mtu, promptResponse
	c.Timers, c.Quota, c.Requests = in.env.Timers, &in.env.Quota.Memberships, protocol.Find[igmp.Requests](l.Settings)
	c.OnLink, c.Barred, c.SSMSources = l.routed.isSpecific, l.Bars, in.ssmSources
	c.SSM = func(group netip.Addr) bool { return in.env.Ranges.IsSSM(group) }
	c.Send = func(to netip.Addr, q *wire.Query) {
		l.emit(l.family().Membership(), to, q)
		l.queried(l.Addr, q)
	}
	c.Changed, c.Judged, c.Tell, c.Warn = l.membershipChanged, l.noteReport, in.Tell, in.Warn
	if l.Loopback || l.ProxyUpstream {
		c.Version = 0
	}
	return c
}

func (l *link) membershipChanged(group netip.Addr) {
	if l.instance.links.Get(l.Index) != l {
		return
	}
	if m, mapping := l.modeFor(group, netip.Addr{}); m != nil {
		before := l.instance.env.Quota.Refusals()
		m.MembershipChanged(&l.Link, mapping, group)
		reason := l.instance.env.Quota.RefusedSince(before)
		if reason != "" {
			l.Members.Repeat(group)
		}
		l.instance.note(request{protocol: l.family().Membership(), link: l.Index, group: group}, refusal{reason: reason, lifetime: untilSettled})
	}
}

func (l *link) neighborChanged(addr netip.Addr, event neighbor.Event) {
	in := l.instance
	l.Used = true
	l.tellOfNeighbor(addr, event)
	if event != neighbor.Heard && event != neighbor.Down {
		l.heardFrom(addr, l.family().AllGroups())
	}
	if event == neighbor.Up || event == neighbor.Restarted {
		in.unsettle()
	}
	if event != neighbor.Heard {
		in.routed.reviewSoon()
	}
	news := protocol.NeighborNews{Addr: addr, Event: event, Failed: l.Neighbors.Failed}
	notify := func(modes bool) {
		for p := range each[protocol.NeighborObserver](in) {
			if _, isMode := p.(protocol.Mode); isMode == modes {
				p.NeighborChanged(&l.Link, news)
			}
		}
	}
	notify(false) // so that a new neighbour hears of the RPs before any Join names one
	if event != neighbor.Heard {
		news.Bystander = !in.env.RPF.Reconsider() && !in.env.RPF.LeadsTo(l.Index, addr) && l.Asserts == 0 && !l.leadsStraightToRP()
	}
	notify(true)
	l.followNeighbor(addr, event)
	for p := range each[protocol.Rerouter](in) {
		if event != neighbor.Heard {
			p.NeighborFollowed(&l.Link, news)
		}
	}
	if event == neighbor.Up {
		l.Joins.RetryPending(func(h joinprune.Heard) bool { return h.From == addr })
	}
	if event == neighbor.Down {
		l.reclaim(addr)
	}
}

// leadsStraightToRP reports whether an RP is on the link, and so may be a neighbour.
func (l *link) leadsStraightToRP() bool {
	env := &l.instance.env
	return slices.ContainsFunc(env.Ranges.Active(), func(m rpmap.Mapping) bool {
		if rpmap.HasRP(m.Mode) && !m.RP.IsValid() { // each group has its own
			return env.RPF.UsesDirectly(l.Index)
		}
		return env.RPF.Path(m.RP).Hop == rpf.Hop{Interface: l.Index}
	})
}
