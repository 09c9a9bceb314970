package cbt

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
)

// Section 4.9 has the DR choose a link's upstream router. It does not say what becomes of the
// last one when the DR or its route changes, nor how a DR with no state is to know that its
// senders' link is on the tree. Both follow here from overhearing a parent's JOIN_ACK or ECHO_REPLY.

// owns reports whether this router would make itself the link's upstream router.
func (c *core) owns(p *port) bool { return p.isDR() && p != c.port && (c.root || c.port != nil) }

// hearParent handles another router's word that the link is its child.
func (c *core) hearParent(p *port, from netip.Addr, s codec.State) {
	if p.isDR() && from != c.nextHop {
		p.election.remind() // another DR may have chosen it
	}
	if c.owns(p) {
		c.rebut(p, s)
		return
	}
	if c.parented[p] > 0 {
		c.yield(p)
	}
	if !p.isDR() {
		return
	}
	if e := c.admit(s); e != nil {
		ch := e.ensure(p)
		ch.upstreamRouter, ch.foreignFrom = from, 0
		ch.foreign.Set(c.mode.downstreamExpiry())
	}
}

// expectParent follows a join that the DR has sent across its link. The next
// hop may have accepted it even if no acknowledgement is heard.
func (c *core) expectParent(s codec.State) {
	e := c.admit(s)
	if e == nil {
		return
	}
	ch := e.ensure(c.port)
	if !ch.foreign.Running() {
		ch.upstreamRouter, ch.foreignFrom = c.nextHop, c.mode.env.Timers.Now()+2*c.mode.gap()
	}
	ch.foreign.Set(c.mode.downstreamExpiry())
}

func (ch *child) isServed() bool {
	return ch.foreign.Running() && ch.port.mode.env.Timers.Now() >= ch.foreignFrom
}

// rebut makes another parent yield. Two DRs do not set each other off.
func (c *core) rebut(p *port, s codec.State) {
	if now := c.mode.env.Timers.Now(); now >= c.rebutAfter[p] {
		c.rebutAfter[p] = now + c.mode.gap()
		p.queue(codec.EchoReply, s)
	}
}

// yield flushes a link, whose routers then join again as the DR now sees fit.
func (c *core) yield(p *port) {
	c.sweep(p, func(e *entry) bool { return e.has(p, (*child).hasRouter) }, each(func(e *entry) { e.at(p).flush() }, (*entry).review))
}

// reclaim follows a change of role or route. The caller settles the entry.
func (e *entry) reclaim() {
	for _, ch := range e.children {
		if ch.foreign.Running() && e.core.owns(ch.port) {
			ch.port.queue(codec.EchoReply, e.State) // as rebut, which may yet have to answer a late JOIN_ACK
			ch.foreign.Stop()
		} else if !ch.port.isDR() {
			ch.foreign.Stop()
		}
	}
}

// doubtForeign follows a quit, as the link's parent does.
func (c *core) doubtForeign(p *port, s codec.State, wait time.Duration) {
	if e := c.entries[s]; e != nil && e.at(p) != nil {
		shorten(&e.at(p).foreign, wait)
	}
}

// announce tells a link's routers which of some states it has from this one.
func announce(p *port, entries []*entry) {
	for _, e := range entries {
		if e.has(p, (*child).hasRouter) && !e.at(p).isLeaving() {
			p.queue(codec.EchoReply, e.State)
		}
	}
}
