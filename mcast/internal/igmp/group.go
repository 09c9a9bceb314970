package igmp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/compact"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A group is the record of section 6.2. It is in EXCLUDE mode exactly while its
// timer runs. One in INCLUDE mode with no sources does not outlive the event
// that made it so.
type group struct {
	router *Router
	addr   netip.Addr
	timer  timers.Timer
	// mapped says that the record is one of Router.mapped.
	mapped bool
	// changed says that settle has to call Changed.
	changed bool
	// leaving says that the latest record gave something up. Reporter sent the latest that did not.
	leaving bool
	// leftAtOnce says that the latest record has emptied it by immediate leave.
	leftAtOnce bool
	// counts says that it is among those that Config.MaxGroups bounds.
	counts   bool
	reporter *netip.Addr
	// tracking is nil on a link without Config.ImmediateLeave.
	tracking *tracking
	details  compact.Optional[details]
}

// details are what a record lacks while hosts of version 3 want all of its sources.
type details struct {
	// sources is sorted by address. Those whose timers run are A in INCLUDE(A)
	// and X in EXCLUDE(X,Y); the others are Y.
	sources []*source
	// standsFor is empty except in a record of Router.mapped.
	standsFor addrSet

	v1HostUntil, v2HostUntil time.Duration
	// retransmit is nil unless specific queries are still to be sent.
	retransmit *retransmission
	// leaver sent the latest record if it is leaving, on a link with Config.MaxGroups.
	leaver *netip.Addr
}

func (g *group) standsFor() addrSet { return g.details.Get().standsFor }

func (g *group) sources() []*source {
	if d := g.details.IfSet(); d != nil {
		return d.sources
	}
	return nil
}

type source struct {
	addr  netip.Addr
	timer timers.Timer
	// queriesLeft is the retransmission state of section 6.6.3.2.
	queriesLeft int
}

// newGroup starts a record in INCLUDE({}). The caller must settle it.
func (r *Router) newGroup(in *ordered.Map[*group], addr netip.Addr) *group {
	g := &group{router: r, addr: addr}
	g.timer.SetOwner(g)
	r.cfg.Quota.Add(in.Put(addr, g))
	return g
}

func (g *group) excluding() bool { return g.timer.Running() }

func (g *group) isEmpty() bool { return !g.excluding() && len(g.sources()) == 0 }

func (g *group) noteReporter(host netip.Addr, leaving bool) {
	if leaving && g.router.cfg.MaxGroups > 0 {
		g.details.Edit().leaver = new(host)
	} else if d := g.details.IfSet(); d != nil {
		d.leaver = nil
	}
	if g.leaving = leaving; leaving || g.isEmpty() {
		return
	}
	known := g.reporter != nil
	if g.reporter = g.router.reporters.Share(host); !known {
		g.announce(status.MemberJoined, "a host reported it")
	}
}

func (g *group) announce(kind, reason string) {
	if cfg := &g.router.cfg; g.reporter != nil && !g.waiting() {
		cfg.Tell(status.Event{Kind: kind, Interface: cfg.Name, Group: g.addr, Peer: *g.reporter, Reason: reason})
	}
}

// forwards is table 7.
func (g *group) forwards(addr netip.Addr) bool {
	if s := g.source(addr); s != nil {
		return s.timer.Running()
	}
	return g.excluding()
}

func (g *group) search(addr netip.Addr) (int, bool) {
	return slices.BinarySearchFunc(g.sources(), addr, func(s *source, a netip.Addr) int { return s.addr.Compare(a) })
}

// source returns the record of a source, or nil.
func (g *group) source(addr netip.Addr) *source {
	if i, found := g.search(addr); found {
		return g.sources()[i]
	}
	return nil
}

// ensureSource returns the record of a source. A new one has a timer of zero.
func (g *group) ensureSource(addr netip.Addr) *source {
	i, found := g.search(addr)
	if !found {
		s := &source{addr: addr}
		s.timer.Init(g.router.cfg.Timers, func() { g.expireSources(s) })
		g.router.cfg.Quota.Add(1)
		g.details.Edit().sources = slices.Insert(g.sources(), i, s)
	}
	return g.sources()[i]
}

// deleteSources removes the records that match.
func (g *group) deleteSources(match func(*source) bool) {
	if len(g.sources()) == 0 {
		return
	}
	g.details.Edit().sources = slices.DeleteFunc(g.sources(), func(s *source) bool {
		if !match(s) {
			return false
		}
		s.timer.Stop()
		g.router.cfg.Quota.Add(-1)
		return true
	})
}

// Timers is that of timers.Owner.
func (g *group) Timers() *timers.Queue { return g.router.cfg.Timers }

// Expire switches from EXCLUDE(X,Y) to INCLUDE(X) (section 6.5).
func (g *group) Expire() {
	g.deleteSources(func(s *source) bool { return s.timer.Remaining() == 0 })
	g.changed = true
	g.settle()
}

// expireSources is the two rows of table 7 with a timer of zero. It takes along
// all that are due with the first, since each change costs the owner a look at all.
func (g *group) expireSources(first *source) {
	g.deleteSources(func(s *source) bool {
		if s != first && (!s.timer.Running() || s.timer.Remaining() > 0) {
			return false
		}
		return g.endSource(s)
	})
	g.settle()
}

// endSource stops the forwarding of a source, and reports whether its record is to be deleted.
func (g *group) endSource(s *source) bool {
	s.timer.Stop()
	s.queriesLeft = 0
	g.flip(s.addr)
	return !g.excluding()
}

// flip notes that the hosts' wish for one source is turning to its opposite.
func (g *group) flip(addr netip.Addr) {
	r := g.router
	g.changed = g.changed || !r.static.Get(g.addr).covers(addr) && r.mappedSources(g.addr).lacks(addr)
}

// settle ends an event: it deletes an empty record, and then tells the owner of
// any change that a static join does not hide.
func (g *group) settle() {
	if g.isEmpty() {
		g.discard()
	}
	changed := g.changed && !g.router.static.Get(g.addr).all && (!g.mapped || g.mattersMapped())
	g.changed = false
	if changed {
		g.router.tell(g.addr)
	}
}

// tell calls Changed, but during a report only once for a group, at the end.
func (r *Router) tell(group netip.Addr) {
	if r.inReport {
		r.untold = append(r.untold, group)
	} else {
		r.cfg.Changed(group)
	}
}

const reconfigured = "the interface or its settings changed"

func (g *group) discard() {
	switch {
	case !g.isEmpty():
		g.discardFor(reconfigured)
	case g.leftAtOnce:
		g.discardFor("its last host left")
	case g.leaving:
		g.discardFor("a host left, and no other answered")
	default:
		g.discardFor("no host answered the queries")
	}
}

func (g *group) discardFor(reason string) {
	g.announce(status.MemberLeft, reason)
	g.timer.Stop()
	g.deleteSources(func(*source) bool { return true })
	g.stopRetransmitting()
	g.forgetHosts()
	r, counted := g.router, g.counts
	if g.setCounted(false); g.mapped {
		r.cfg.Quota.Add(r.mapped.Delete(g.addr))
		r.endChannels(g.addr, "the membership ended", func(c *channel) bool { return !c.wait.Running() })
	} else {
		r.cfg.Quota.Add(r.groups.Delete(g.addr))
	}
	if r.recount(g.addr); counted {
		r.freePlace(g.details.Get().leaver)
	}
}
