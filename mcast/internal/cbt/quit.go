package cbt

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// maxPruners bounds the routers whose quits are remembered. The echo of a further one ends the prune.
const maxPruners = 16

// quit sends MAX_RTX notifications (section 5.4.1), which outlive the entry.
func (p *port) quit(s codec.State) {
	p.cancelQuit(s)
	t, left := &timers.Timer{}, maxRtx
	send := func() {
		c := p.mode.coreOf(s)
		if left < maxRtx && c != nil && c.port == p && (c.above(s).awaitsData() || c.covering(s).needsData()) {
			delete(p.quits, s) // it would prune less specific state that has come since
			return
		}
		if p.queue(codec.Quit, s); c != nil {
			c.doubtForeign(p, s, p.mode.childDeletion())
		}
		if left--; left > 0 {
			t.Set(p.mode.HoldTime)
		} else {
			delete(p.quits, s)
		}
	}
	t.Init(p.mode.env.Timers, send)
	p.quits[s] = t
	send()
}

func (p *port) cancelQuit(s codec.State) {
	if t := p.quits[s]; t != nil {
		t.Stop()
		delete(p.quits, s)
	}
}

// hearQuit is section 5.4.2.
func (c *core) hearQuit(p *port, h heard, s codec.State) {
	var wait time.Duration
	if h.multicast {
		wait = c.mode.childDeletion()
	}
	c.doubtForeign(p, s, wait)
	if p == c.port {
		c.overrideQuit(h.from, s)
		return
	}
	c.spare(p, h.Message, s)
	e := c.entries[s]
	if c.above(s).reaches(p) {
		if e = c.admit(s); e != nil {
			e.ensure(p).startPrune(h.from, wait)
		}
	}
	if e != nil && e.at(p) != nil {
		shorten(&e.at(p).receives, wait)
		shorten(&e.at(p).sends, wait)
		e.review()
	}
}

func (ch *child) startPrune(by netip.Addr, wait time.Duration) {
	if !ch.prune.Running() {
		ch.pruning.Set(wait)
	}
	ch.prune.Set(ch.port.mode.downstreamExpiry())
	if !slices.Contains(ch.pruners, by) && len(ch.pruners) < maxPruners {
		ch.pruners = append(ch.pruners, by)
	}
}

// spare gives the groups that a quit exempts a child of their own, which echoes must then keep.
func (c *core) spare(p *port, quit *codec.Message, s codec.State) {
	for _, groups := range quit.Except {
		spared := codec.State{Group: groups, Source: s.Source}
		if !s.Covers(spared) || c.mode.coreOf(spared) != c || !c.covering(spared).marked(p, (*child).hasRouter) || !c.covering(spared).reaches(p) {
			continue
		}
		if e := c.admit(spared); e != nil {
			e.ensure(p).keep(bothWays)
			e.review()
		}
	}
}

// overrideQuit keeps a sibling's quit from taking away what this router needs.
func (c *core) overrideQuit(from netip.Addr, s codec.State) {
	covering := c.covering(s)
	for _, e := range covering {
		switch l := max(e.held, e.asking); {
		case l == none || e.State != s && (l != bothWays || !covering.needsData()):
		case e.held == none:
			e.overriding = from // the parent may have had our join before this quit
		default:
			e.override(from)
		}
	}
}

// unpruneBelow ends the more specific prunes on a link, but for those that a router made
// itself or that its message exempts. The caller reviews the entry.
func (e *entry) unpruneBelow(p *port, by netip.Addr, m *codec.Message) (changed bool) {
	for _, below := range e.core.within(e.State) {
		if ch := below.at(p); ch != nil && ch.prune.Running() && !slices.Contains(ch.pruners, by) && !m.Exempts(below.State) {
			ch.unprune()
			changed = true
		}
	}
	return changed
}
