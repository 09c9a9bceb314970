package cbt

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// keepalive is a child's side of section 4.7.
type keepalive struct {
	// echo is ECHO_INTERVAL, or HOLDTIME while a reply is awaited.
	echo timers.Timer
	// expiry is UPSTREAM_EXPIRE_TIME. It is shorter than ECHO_INTERVAL, and so runs from an unanswered echo.
	expiry timers.Timer
	resent int
	// overriding is the router whose quit the next echo is to undo.
	overriding netip.Addr
}

// rest waits for the next periodic echo.
func (e *entry) rest() {
	m := e.core.mode
	e.expiry.Stop()
	e.overriding = netip.Addr{}
	e.echo.Set(m.EchoInterval + m.env.Dice.Between(0, m.HoldTime))
}

// await follows an echo, whichever router on the link has sent it.
func (e *entry) await() {
	if !e.expiry.Running() {
		e.expiry.Set(e.core.mode.upstreamExpiry())
		e.resent = 0
	}
	e.overriding = netip.Addr{}
	e.echo.Set(e.core.mode.HoldTime)
}

// override is the echo of section 5.4.2.
func (e *entry) override(quitter netip.Addr) {
	e.overriding = quitter
	e.echo.Lower(e.core.mode.env.Dice.Between(0, e.core.mode.HoldTime))
}

// echoDue is sections 5.5.1 and 5.6.2.
func (e *entry) echoDue() {
	switch {
	case e.pruned && e.asking == none:
		e.repeatPrune()
	case e.held == none:
	case e.overriding.IsValid():
		e.sendEcho()
	case !e.expiry.Running():
		e.sendEcho()
		e.core.port.gatherEchoes()
	case e.resent < maxRtx:
		e.resent++
		e.sendEcho()
	}
}

func (e *entry) sendEcho() {
	e.core.port.queueAs(kind{codec.EchoRequest, e.held == oneWay}, e.State)
	e.await()
}

// gatherEchoes sends early those that are half due, so that a link's states come to share packets.
func (p *port) gatherEchoes() {
	halfDue := func(e *entry) bool {
		return e.held != none && !e.expiry.Running() && e.echo.Remaining() <= p.mode.EchoInterval/2+p.mode.HoldTime/2
	}
	for _, c := range p.above() {
		c.sweep("echo", halfDue, each((*entry).sendEcho))
	}
}

func (e *entry) parentExpired() {
	c := e.core
	c.port.quit(e.State)
	c.lose(c.within(e.State), "the parent did not answer echoes")
}

// hearEcho is section 5.5.2. The reply names only what was asked for. If it named every state,
// it would hold back the child's other echoes, and the parent would time those states out.
func (c *core) hearEcho(p *port, h heard, s codec.State) {
	e, l := c.entries[s], levelOf(h.Message)
	switch {
	case e == nil:
	case p == c.port:
		if h.multicast && e.held == l && e.overriding != h.from {
			e.await()
		}
	case e.isOnTree() && e.has(p, (*child).hasRouter):
		ch := e.at(p)
		changed := l == bothWays && (!ch.receives.Running() || ch.prune.Running())
		ch.router = h.from
		ch.keep(l)
		p.queue(codec.EchoReply, s)
		if l == bothWays && e.unpruneBelow(p, h.from, h.Message) || changed {
			e.review()
		}
	}
}

// hearReply is section 5.6.2.
func (c *core) hearReply(p *port, from netip.Addr, s codec.State) {
	e := c.entries[s]
	if p != c.port || e == nil || e.parent != from || !e.expiry.Running() {
		return
	}
	if e.expiry.Stop(); !e.overriding.IsValid() {
		e.rest()
	}
}
