package igmp

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A retransmission paces a group's specific queries (section 6.6.3). Once begun
// it goes on even if the router loses the election (RFC 2236, section 3).
type retransmission struct {
	groupQueriesLeft int
	nextGroupQuery   timers.Timer
	nextSourceQuery  timers.Timer
}

// queryGroup is "Send Q(G)" (section 6.6.3.1). A router that is not the querier
// leaves its timers alone until it overhears the querier's question.
func (g *group) queryGroup() {
	r := g.router
	if !r.isQuerier() || r.cfg.Version == 2 && g.checking() {
		return
	}
	g.doubt()
}

func (g *group) doubt() {
	r := g.router
	g.timer.Lower(r.lastMemberQueryTime())
	g.retransmission().groupQueriesLeft = r.lastMemberQueryCount()
	g.sendGroupQuery()
}

// Requery asks the hosts about a group as after a leave, even if another router is the querier. Those of version 1 would not answer in time.
func (r *Router) Requery(addr netip.Addr) {
	for _, g := range r.records(addr) {
		if r.cfg.Version < 2 || g.hostVersion() < 2 {
			continue
		}
		if g.excluding() {
			g.doubt()
		}
		if r.cfg.Version == 3 {
			g.doubtSources(func(netip.Addr) bool { return true })
		}
	}
}

// checking reports whether the group is in doubt. It is the state Checking
// Membership of RFC 2236, section 7, where another Leave changes nothing.
func (g *group) checking() bool { return g.timer.Remaining() <= g.router.lastMemberQueryTime() }

func (g *group) sendGroupQuery() {
	r, pending := g.router, g.details.Get().retransmit
	answered := !g.checking()
	// Version 2 has no S flag, so it must stop asking once it has an answer.
	if !g.excluding() || answered && r.cfg.Version == 2 {
		g.pace(&pending.nextGroupQuery, false)
		return
	}
	pending.groupQueriesLeft--
	g.pace(&pending.nextGroupQuery, pending.groupQueriesLeft > 0)
	g.send(nil, answered)
}

// querySources is "Send Q(G,X)" (section 6.6.3.2), where X is the sources that
// match and whose timers run. If all of them are in doubt already, the queries
// under way keep their pace, so that a host's repeated report cannot use them
// up in one burst.
func (g *group) querySources(match func(netip.Addr) bool) {
	if g.router.isQuerier() && g.router.cfg.Version == 3 {
		g.doubtSources(match)
	}
}

func (g *group) doubtSources(match func(netip.Addr) bool) {
	r := g.router
	lmqt, lowered := r.lastMemberQueryTime(), false
	for _, s := range g.sources() {
		if s.timer.Remaining() > lmqt && match(s.addr) {
			s.queriesLeft, lowered = r.lastMemberQueryCount(), true
			s.timer.Set(lmqt)
		}
	}
	if lowered {
		g.sendSourceQueries()
	}
}

func (g *group) sendSourceQueries() {
	var answered, unanswered []netip.Addr
	more := false
	for _, s := range g.sources() {
		if s.queriesLeft == 0 {
			continue
		}
		s.queriesLeft--
		more = more || s.queriesLeft > 0
		if s.timer.Remaining() > g.router.lastMemberQueryTime() {
			answered = append(answered, s.addr)
		} else {
			unanswered = append(unanswered, s.addr)
		}
	}
	g.pace(&g.retransmission().nextSourceQuery, more)

	cfg := &g.router.cfg
	perQuery := max(1, (min(cfg.MTU, math.MaxUint16)-cfg.Family.QueryOverhead())/cfg.Family.AddrSize()) // section 4.1.8
	for sources := range slices.Chunk(answered, perQuery) {
		g.send(sources, true)
	}
	for sources := range slices.Chunk(unanswered, perQuery) {
		g.send(sources, false)
	}
}

func (g *group) send(sources []netip.Addr, suppress bool) {
	r := g.router
	q := r.newQuery(g.addr, r.cfg.LastMemberQueryInterval)
	q.Sources, q.Suppress = sources, suppress
	r.cfg.Send(g.addr, q)
}

// retransmission returns the group's, which it makes if there is none.
func (g *group) retransmission() *retransmission {
	d := g.details.Edit()
	if d.retransmit == nil {
		d.retransmit = &retransmission{}
		d.retransmit.nextGroupQuery.Init(g.router.cfg.Timers, g.sendGroupQuery)
		d.retransmit.nextSourceQuery.Init(g.router.cfg.Timers, g.sendSourceQueries)
	}
	return d.retransmit
}

// pace sets one of the retransmission's timers if it has more to send, and
// frees the retransmission if neither has.
func (g *group) pace(next *timers.Timer, more bool) {
	if more {
		next.Set(g.router.cfg.LastMemberQueryInterval)
		return
	}
	next.Stop()
	if d := g.details.Edit(); !d.retransmit.nextGroupQuery.Running() && !d.retransmit.nextSourceQuery.Running() {
		d.retransmit = nil
	}
}

func (g *group) stopRetransmitting() {
	if d := g.details.IfSet(); d != nil && d.retransmit != nil {
		d.retransmit.nextGroupQuery.Stop()
		d.retransmit.nextSourceQuery.Stop()
		d.retransmit = nil
	}
}

// overhear is table 10, for another router's specific query with a clear S
// flag. Hosts take as long to answer as that query allows them, so LMQT is
// reckoned from it (RFC 2236, section 3) and not from this router's setting.
func (g *group) overhear(q *wire.Query) {
	r := g.router
	lmqt := time.Duration(r.lastMemberQueryCount()) * cmp.Or(q.MaxResponse, r.cfg.LastMemberQueryInterval)
	if len(q.Sources) == 0 && g.excluding() {
		g.timer.Lower(lmqt)
	}
	for _, addr := range q.Sources {
		if s := g.source(addr); s != nil && s.timer.Running() {
			s.timer.Lower(lmqt)
		}
	}
}
