// Package host is the host side of IGMP and of MLD on one interface: it tells the link's routers which
// groups and sources are wanted. A bare section or table number refers to RFC 9776, and versions are
// numbered as in the package igmp.
//
// A Host belongs to an interface's name. It keeps its groups, and what it knows of the querier, while the
// link is down, has another address or is made anew.
package host

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// unsolicitedReportInterval is from section 8.11.
const unsolicitedReportInterval = time.Second

// A Host runs no timer once it has no group and has said so, and may then be discarded.
type Host struct {
	env  *protocol.Env
	name string
	// link is nil while it is down. attachedAt is when it came up, and highest the version that it then allowed.
	link       *protocol.Link
	attachedAt time.Duration
	highest    int

	// groups are those that are wanted. changing are those with retransmission state, wanted or not.
	groups, changing ordered.Map[*group]
	// retransmit serves all groups, so that their records share messages.
	retransmit timers.Timer
	querier    querier
	general    generalResponse
	outbox     outbox
}

type group struct {
	addr netip.Addr
	Filter
	// modeReports counts the Filter-Mode-Change Records still to be sent, and sourceReports the
	// reports that are still to name each source.
	modeReports   int
	sourceReports map[netip.Addr]int
	// response is nil unless a specific query awaits one.
	response *specificResponse
}

// New returns a host that has no link yet.
func New(env *protocol.Env, name string) *Host {
	h := &Host{env: env, name: name}
	h.retransmit.Init(env.Timers, func() { h.changing.Sweep(env.Timers, "retransmit", h.reportChange) })
	h.general.timer.Init(env.Timers, h.continueGeneralResponse)
	h.general.refresh.Init(env.Timers, func() { h.scheduleGeneralResponse(unsolicitedReportInterval) })
	h.outbox.timer.InitPriority(env.Timers, h.Flush)
	return h
}

// Link is nil while the interface is down.
func (h *Host) Link() *protocol.Link { return h.link }

// LinkUp reports every group, since the routers there may know none from this address. It is for LinkChanged
// too, and ignores a loopback and a link of another name.
func (h *Host) LinkUp(l *protocol.Link) {
	switch {
	case l.Name != h.name, l.Loopback:
		h.LinkDown(l) // which may have been renamed
	case l != h.link || l.IGMP.Version != h.highest:
		h.link, h.attachedAt, h.highest = l, h.env.Timers.Now(), l.IGMP.Version
		h.cancelPending()
		h.groups.Sweep(h.env.Timers, "announce", h.announce)
	}
}

// LinkDown sends no leaves, as the link may be back at once.
func (h *Host) LinkDown(l *protocol.Link) {
	if l == h.link {
		h.Flush()
		h.link = nil
	}
}

// Filter is what was last Set.
func (h *Host) Filter(addr netip.Addr) Filter {
	if g := h.groups.Get(addr); g != nil {
		return g.Filter
	}
	return Filter{}
}

// Set changes a group's reception state, and reports the change (section 5.1).
func (h *Host) Set(addr netip.Addr, f Filter) {
	g := cmp.Or(h.groups.Get(addr), h.changing.Get(addr), &group{addr: addr})
	old := g.Filter
	if old.Exclude == f.Exclude && slices.Equal(old.Sources, f.Sources) {
		return
	}
	if g.Filter = f; f.IsEmpty() {
		g.cancelResponse()
		h.groups.Delete(addr)
	} else {
		h.groups.Put(addr, g)
	}
	h.followGroups()
	h.noteChange(g, old)
}

// Repeat reports a group as if it were new. It is for when something else may have left it from the same address.
func (h *Host) Repeat(addr netip.Addr) {
	if g := h.groups.Get(addr); g != nil {
		h.announce(g)
	}
}

// LeaveAll is for a router that stops. The leaves go out during the call.
func (h *Host) LeaveAll() {
	for g := range h.groups.All() {
		h.Set(g.addr, Filter{})
	}
	h.Flush()
	h.cancelPending()
}

func (h *Host) announce(g *group) {
	if h.link != nil && !h.link.Bars(g.addr) {
		h.noteChange(g, Filter{})
	}
}

// noteChange is table 3, and in older versions RFC 4605, section 4.1.
func (h *Host) noteChange(g *group, old Filter) {
	switch {
	case h.link == nil:
		return
	case h.version() < 3 && old.IsEmpty() == g.IsEmpty():
		return
	case h.version() < 3 && g.IsEmpty():
		g.modeReports = 1
	case h.version() < 3, old.Exclude != g.Exclude:
		g.modeReports, g.sourceReports = h.robustness(), nil
	default:
		if g.sourceReports == nil {
			g.sourceReports = map[netip.Addr]int{}
		}
		for _, source := range Union(old.Sources, g.Sources) {
			if old.Wants(source) != g.Wants(source) {
				g.sourceReports[source] = h.robustness()
			}
		}
	}
	h.reportChange(g)
}

// reportChange sends a State-Change Report (table 4), and keeps the group for as long as more are due.
func (h *Host) reportChange(g *group) {
	switch {
	case h.link == nil:
		g.modeReports, g.sourceReports = 0, nil
	case g.modeReports > 0 && g.Exclude:
		h.queue(wire.ToExclude, g.addr, g.Sources)
	case g.modeReports > 0:
		h.queue(wire.ToInclude, g.addr, g.Sources)
	default:
		allowed, blocked := g.split(slices.SortedFunc(maps.Keys(g.sourceReports), netip.Addr.Compare))
		h.queueUnlessEmpty(wire.Allow, g.addr, allowed)
		h.queueUnlessEmpty(wire.Block, g.addr, blocked)
	}
	g.modeReports = max(0, g.modeReports-1)
	for source := range g.sourceReports {
		if g.sourceReports[source]--; g.sourceReports[source] == 0 {
			delete(g.sourceReports, source)
		}
	}
	if g.modeReports == 0 && len(g.sourceReports) == 0 {
		g.sourceReports = nil
		h.changing.Delete(g.addr)
		return
	}
	if h.changing.Put(g.addr, g); !h.retransmit.Running() {
		h.retransmit.Set(h.env.Dice.Between(unsolicitedReportInterval/10, unsolicitedReportInterval))
	}
}

// cancelPending is for a change of version (section 7.2.1). A specific response is left to its timer, and
// takes the version of that moment.
func (h *Host) cancelPending() {
	h.retransmit.Stop()
	h.general.cancel()
	h.changing.Sweep(h.env.Timers, "cancel", func(g *group) {
		if !h.retransmit.Running() || g.IsEmpty() { // or else it has changed since
			g.modeReports, g.sourceReports = 0, nil
			h.changing.Delete(g.addr)
		}
	})
	h.followGroups()
}

// Status describes the link as the host sees it.
func (h *Host) Status() status.HostLink {
	row := status.HostLink{Interface: h.name, Family: h.env.Family.Label(), Groups: h.groups.Len()}
	now := h.env.Timers.Now()
	if q := h.querier; q.addr.IsValid() {
		row.Querier, row.LastQuery = q.addr, new(status.SecondsOf(now-q.heardAt))
	}
	if l := h.link; l != nil {
		row.Up, row.Address, row.Version = true, l.Addr, h.env.Family.Version(h.version())
		row.Borrowed = l.Addresses[0].IsSingleIP() && h.env.Addresses[l.Addr] > 1 && len(l.Networks) == 1
		row.Unqueried = now-max(h.attachedAt, h.querier.heardAt) > h.queryTimeout()
	}
	return row
}
