// Package igmp is the router side of IGMP and of MLD on one interface: it learns which
// groups and sources the link's hosts want.
//
// There is one state machine, that of version 3 (RFC 9776, section 6). Messages
// of versions 1 and 2 (RFC 2236) are translated into its records, and static
// joins are kept apart from it and merged in when somebody asks. A bare section
// or table number refers to RFC 9776.
//
// MLDv2 (RFC 3810) has the same machine. It is version 3 here, and MLDv1 (RFC 2710) is version 2.
package igmp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/compact"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Config is what a Router is made from. Its callbacks may read the Router but
// must not change it.
type Config struct {
	Name   string
	Family family.Family
	// Addresses starts with the primary one. Only Version 0 does without.
	Addresses []netip.Prefix
	// OnLink knows of further senders on the link.
	OnLink func(netip.Addr) bool
	MTU    int
	// Version is that of the queries sent: 1, 2 or 3. With 0 the router
	// serves static joins only, and neither sends nor listens.
	Version                 int
	Robustness              int
	QueryInterval           time.Duration
	QueryResponseInterval   time.Duration
	LastMemberQueryInterval time.Duration
	// PromptResponse, if not zero, is the time that hosts get to answer a router
	// that knows nothing yet.
	PromptResponse time.Duration
	Static         []Static
	// ImmediateLeave has the router track each host of version 3, and end at once what the last of them gives up.
	ImmediateLeave bool
	// MaxGroups, unless zero, bounds the groups that hosts hold.
	MaxGroups int

	Timers *timers.Queue
	// Quota counts the records of groups and sources. If it is nil, nothing does.
	Quota *quota.Gauge
	// Barred reports whether a group must not cross the link.
	Barred func(group netip.Addr) bool
	// SSM reports whether a group is source-specific.
	SSM func(group netip.Addr) bool
	// SSMSources gives the sources that a report of version 1 or 2 stands for
	// in a source-specific group.
	SSMSources func(group netip.Addr) []netip.Addr
	// Requests lets Request supply more of those.
	Requests Requests
	Send     func(to netip.Addr, q *wire.Query)
	// Changed says that WantsFrom now has another answer for some source of
	// the group. Wants may or may not have changed with it.
	Changed func(group netip.Addr)
	// Tell gets events, and Judged the outcome of each record.
	Tell   func(status.Event)
	Judged func(Verdict)
	// Warn takes slog's arguments. Its messages are constants, by which the
	// caller must limit their rate.
	Warn func(message string, args ...any)
}

// A Verdict is what became of a host's word on a group.
type Verdict struct {
	Host, Group netip.Addr
	Version     int
	// Refusal is "" if the host now gets what it wants. It holds for Lifetime.
	Refusal  string
	Lifetime time.Duration
}

// A Router runs IGMP on one interface.
type Router struct {
	cfg     Config
	running bool
	groups  ordered.Map[*group]
	mapped  ordered.Map[*group]
	static  *ordered.Map[staticJoin]
	local   []Static // see SetLocal
	// channels holds those of Request by group, and channelCount counts them.
	channels     map[netip.Addr][]*channel
	channelCount int
	// v1HostUntil is the latest of any group.
	v1HostUntil time.Duration
	reporters   compact.Sharer[netip.Addr]
	// untold lists the groups that the report in hand has changed.
	inReport bool
	untold   []netip.Addr
	election
	learning
	refusals
	groupCount
}

// New returns a router that does nothing until Start.
func New(cfg Config) *Router {
	cfg.Addresses, cfg.Quota = slices.Clone(cfg.Addresses), cmp.Or(cfg.Quota, &quota.Gauge{})
	r := &Router{cfg: cfg, static: &ordered.Map[staticJoin]{}, channels: map[netip.Addr][]*channel{}}
	r.nextQuery.InitPriority(cfg.Timers, func() { r.sendGeneralQuery(r.cfg.QueryResponseInterval) })
	r.otherQuerier.InitPriority(cfg.Timers, func() { r.becomeQuerier(1, r.cfg.QueryResponseInterval) })
	r.afterDAD.InitPriority(cfg.Timers, r.askEverybody)
	r.nextCheck.InitPriority(cfg.Timers, r.checkHosts)
	r.nextRelease.InitPriority(cfg.Timers, r.releasePlaces)
	return r
}

// Start applies the static joins and sends the first general query.
func (r *Router) Start() {
	if r.running {
		return
	}
	r.running = true
	r.static = r.indexStatic()
	r.startElection()
	r.learnHosts()
	r.Sweep(nil, r.cfg.Changed)
}

// Update follows a change to the interface. Membership is kept, and a new
// primary address restarts the querier election.
func (r *Router) Update(addresses []netip.Prefix, mtu int, name string) {
	before := r.primary()
	r.cfg.Addresses, r.cfg.MTU, r.cfg.Name = slices.Clone(addresses), mtu, name
	if r.running && r.primary() != before {
		r.startElection()
	}
}

// Stop stops every timer and forgets every group, static ones too. It
// calls Changed for each.
func (r *Router) Stop() {
	r.running = false
	r.stopElection()
	r.nextCheck.Stop()
	r.nextRelease.Stop()
	r.refused, r.reserved = nil, nil
	r.reviewChannels()
	r.sweep(nil, func(addr netip.Addr) {
		wanted := r.Wants(addr)
		for _, g := range r.records(addr) {
			g.discard()
		}
		if r.static.Delete(addr); wanted {
			r.cfg.Changed(addr)
		}
	})
	r.cfg.Timers.Hold()
}

func (r *Router) stopElection() {
	r.querier = netip.Addr{}
	r.nextQuery.Stop()
	r.otherQuerier.Stop()
	r.afterDAD.Stop()
}

// Sweep visits the groups that the link wants, within some prefixes unless those are nil. See timers.Sweep.
func (r *Router) Sweep(within []netip.Prefix, visit func(group netip.Addr)) {
	r.sweep(within, func(addr netip.Addr) {
		if r.running && r.Wants(addr) {
			visit(addr)
		}
	})
}

func (r *Router) sweep(within []netip.Prefix, visit func(netip.Addr), more ...timers.Keys) {
	keys := append(timers.Union{&r.groups, &r.mapped, r.static}, more...)
	r.cfg.Timers.Sweep(timers.Sweep{Keys: &keys, Within: within, Visit: visit})
}

func (r *Router) primary() netip.Addr {
	if len(r.cfg.Addresses) == 0 {
		return netip.Addr{}
	}
	return r.cfg.Addresses[0].Addr()
}

// Groups lists, in order, the groups that hosts or static joins hold.
func (r *Router) Groups() []netip.Addr { return sortedSet(r.AppendGroups(nil)) }

// AppendGroups appends the same in no order, and some of them twice.
func (r *Router) AppendGroups(groups []netip.Addr) []netip.Addr {
	groups = r.groups.AppendKeys(groups)
	for g := range r.mapped.All() {
		if !g.waiting() {
			groups = append(groups, g.addr)
		}
	}
	return r.static.AppendKeys(groups)
}

func (r *Router) warn(message string, args ...any) {
	r.cfg.Warn(message, append([]any{"interface", r.cfg.Name}, args...)...)
}

// Reconfigure takes other settings, and reads the callbacks' answers afresh. Members
// are kept unless their group is now barred, and hosts are asked again, since what
// was refused may be welcome now and old timers may not last until the next query.
func (r *Router) Reconfigure(cfg Config) {
	cfg.Addresses, cfg.Quota = slices.Clone(cfg.Addresses), r.cfg.Quota
	r.cfg = cfg
	before := r.static
	r.static = r.indexStatic()
	r.review(before, []netip.Prefix{cfg.Family.AllGroups()})
}

// Review is Reconfigure for new answers of SSM and SSMSources, which concern only some groups, or a new limit.
func (r *Router) Review(groups []netip.Prefix) {
	r.reindexLocal()
	r.review(r.static, groups)
}

func (r *Router) review(before *ordered.Map[staticJoin], groups []netip.Prefix) {
	r.reviewChannels()
	visit := func(addr netip.Addr) {
		changed := !before.Get(addr).equal(r.static.Get(addr))
		for _, g := range r.records(addr) {
			changed = g.review() || changed
		}
		if r.recount(addr); changed {
			r.cfg.Changed(addr)
		}
	}
	if len(groups) > 0 {
		r.sweep(groups, visit, before)
	}
	switch {
	case r.cfg.Version == 0:
		r.stopElection()
	case r.isQuerier(), !r.querier.IsValid():
		r.becomeQuerier(r.cfg.Robustness, r.promptResponse())
	default:
		r.askEverybody()
	}
	r.learnHosts()
}

// review reports whether the configuration now gives a record another meaning.
func (g *group) review() (changed bool) {
	r := g.router
	if !r.tracksHosts() {
		g.forgetHosts()
	}
	switch {
	case r.cfg.Version == 0, r.cfg.Barred(g.addr), g.mapped && (!r.cfg.SSM(g.addr) || !bool(r.cfg.Requests) && len(r.suppliedSources(g.addr)) == 0):
		g.discard()
		return !g.waiting()
	case g.mapped:
		return g.standFor(r.suppliedSources(g.addr))
	case g.excluding() && r.cfg.SSM(g.addr):
		// A wish for every source would hide those that hosts name (RFC 4604, section 3.1).
		g.timer.Stop()
		g.details.Edit().v1HostUntil, g.details.Edit().v2HostUntil = 0, 0
		if g.deleteSources(func(s *source) bool { return !s.timer.Running() }); g.isEmpty() {
			g.discardFor(reconfigured)
		}
		return true
	}
	return false
}
