package cbt

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

const (
	// joinSize is that of a join with every option but exclusion lists.
	joinSize      = 36
	maxExclusions = 32
)

// hurry sends the join that is outstanding, as soon as the gap allows.
func (e *entry) hurry() {
	if wait := e.quietUntil - e.core.mode.env.Timers.Now(); wait > 0 {
		e.due = true
		e.retransmission.Set(wait)
	} else {
		e.sendJoin()
	}
}

// hurryJoins follows news of a router that may not have heard them.
func (c *core) hurryJoins() {
	c.sweep("hurry", func(e *entry) bool { return e.asking != none }, each((*entry).hurry))
}

// relayed returns the join that the entry merely passes on, or nil if this router is the originator.
func (e *entry) relayed() (join *codec.Message) {
	if e.pruned || e.any((*child).sendsData) {
		return nil
	}
	for _, ch := range e.children {
		if waiting := ch.joins[e.asking]; waiting != nil && join != nil {
			return &codec.Message{Origin: join.Origin} // their exclusions may differ
		} else if waiting != nil {
			join = waiting
		}
	}
	return join
}

// sendJoin is section 5.2.1.
func (e *entry) sendJoin() {
	c, m := e.core, e.core.mode
	join := &codec.Message{Type: codec.JoinRequest, Origin: c.port.Addr, Core: c.addr, States: []codec.State{e.State}, OneWay: e.asking == oneWay}
	if relayed := e.relayed(); relayed != nil {
		join.Origin, join.Except = relayed.Origin, relayed.Except
	} else if !e.IsGroup() && !join.OneWay {
		join.Except = e.exclusions()
	}
	join.Except = join.Except[:min(len(join.Except), maxExclusions, (c.port.Room-joinSize)/codec.PrefixSize)]
	to := allRouters()
	if c.port.isDR() {
		to = c.nextHop // section 4.9
		c.expectParent(e.State)
	}
	c.port.send(to, join)

	now := m.env.Timers.Now()
	e.due, e.quietUntil = false, now+m.gap()
	e.retransmission.Set(min(m.RtxInterval, max(0, e.timeoutAt-now)))
}

// exclusions lists groups that are pruned, so that the parent never starts to send them.
func (e *entry) exclusions() (groups []netip.Prefix) {
	for _, below := range e.core.within(e.State) {
		if below != e && !below.Source.IsValid() && below.any((*child).isPruned) && !e.core.covering(below.State).needsData() {
			groups = append(groups, below.Group)
		}
	}
	return groups
}

// retransmit starts over after JOIN_TIMEOUT, since the router need not wait for a
// report to know that it has members.
func (e *entry) retransmit() {
	c, m := e.core, e.core.mode
	switch now := m.env.Timers.Now(); {
	case e.due || now < e.timeoutAt && e.relayed() == nil:
		e.sendJoin()
	case now < e.timeoutAt:
		e.retransmission.Set(min(m.RtxInterval, e.timeoutAt-now))
	case e.held == none && e.parent.IsValid() && !c.above(e.State).parent().IsValid():
		c.lose(c.within(e.State), "its join was not acknowledged")
	default:
		if !e.failed {
			e.tell(status.JoinFailed, c.port, c.nextHop, "no acknowledgement came")
			m.env.Warn("a CBT join was not acknowledged", "state", e.String(), "core", c.addr, "interface", c.port.Name)
		}
		e.failed, e.timeoutAt = true, now+m.RtxInterval+m.joinTimeout()
		e.retransmission.Set(m.RtxInterval)
	}
}

// hearJoin is sections 5.2.2 and 5.2.3.
func (c *core) hearJoin(p *port, h heard, s codec.State) (drop string) {
	join := *h.Message
	join.States = []codec.State{s}
	e := c.entries[s]
	switch {
	case h.multicast && !p.isDR() && (e == nil || !e.has(p, (*child).isLeaving)):
		return ""
	case join.Core != c.addr:
		return dropWrongCore
	case p == c.port && h.from != c.nextHop && (h.multicast && p.isDR() || !h.multicast && h.from == p.election.dr):
		// Section 4.9. The DR's choice may know better in its turn, but no third can, so the join cannot circle.
		if p.send(c.nextHop, &join); p.isDR() {
			c.expectParent(s)
		}
		return ""
	case p == c.port:
		return dropFromParent
	case c.port != nil && !c.reaches(s):
		return protocol.Boundary
	}
	if e = c.admit(s); e == nil {
		return c.gauge(s).Reason
	}
	ch := e.ensure(p)
	ch.joins[levelOf(&join)], ch.router = &join, h.from
	ch.transient.Set(c.mode.joinTimeout())
	if e.review(); e.asking != none && ch.transient.Running() && c.mode.env.Timers.Now() >= e.quietUntil {
		e.sendJoin()
	}
	return ""
}

// acknowledge answers the joins that the entry can now serve (section 5.3.1).
func (e *entry) acknowledge(above covering) (sent bool) {
	if !e.any(func(ch *child) bool { return ch.transient.Running() }) {
		return false
	}
	able := e.held
	switch {
	case e.core.root, e.asking == none && above.getsData():
		able = bothWays
	case above.parent().IsValid():
		able = max(able, oneWay)
	}
	for _, ch := range e.children {
		for l := oneWay; l <= able; l++ {
			if join := ch.joins[l]; join != nil {
				ch.joins[l], sent = nil, true
				ch.accept(join, above)
			}
		}
		if ch.joins[oneWay] == nil && ch.joins[bothWays] == nil {
			ch.transient.Stop()
		}
	}
	return sent
}

func (ch *child) accept(join *codec.Message, above covering) {
	e, p := ch.entry, ch.port
	flowed := append(above, e).reaches(p)
	ch.keep(levelOf(join))
	if join.OneWay {
		// Other routers on the link get the time to say that they still want the data.
		shorten(&ch.receives, p.mode.childDeletion())
	} else {
		e.unpruneBelow(p, netip.Addr{}, join)
	}
	if !flowed {
		for _, below := range e.excluded(join) {
			if ch := below.ensure(p); !ch.receives.Running() {
				ch.prune.Set(p.mode.downstreamExpiry())
			}
		}
	}
	ack := *join
	ack.Type, ack.Core = codec.JoinAck, netip.Addr{}
	p.send(allRouters(), &ack)
}

// excluded makes entries for what a join or its acknowledgement exempts. The caller reviews e, and so them.
func (e *entry) excluded(m *codec.Message) (entries []*entry) {
	for _, groups := range m.Except {
		if s := (codec.State{Group: groups}); !m.OneWay && s != e.State && e.Covers(s) && e.core.mode.coreOf(s) == e.core {
			if below := e.core.admit(s); below != nil {
				entries = append(entries, below)
			}
		}
	}
	return entries
}

// hearAck is section 5.3.2. Any router's acknowledgement on the link will do, since it makes the link a child.
func (c *core) hearAck(p *port, h heard, s codec.State) {
	switch e := c.entries[s]; {
	case p != c.port || e == nil:
	case e.due: // it answers an earlier join, which a quit may have undone since
	case e.asking != none && e.asking <= levelOf(h.Message):
		if e.held == none {
			e.tell(status.UpstreamJoined, p, h.from, "the join was acknowledged")
		}
		e.parent, e.held, e.pruned = h.from, e.asking, false
		e.stopAsking()
		quitter := e.overriding
		if e.rest(); quitter.IsValid() {
			e.override(quitter)
		}
		for _, below := range e.excluded(h.Message) {
			if below.held == none {
				below.pruned = true
				below.echo.Set(0)
			}
		}
		e.review()
	case e.held == bothWays && h.OneWay:
		e.override(h.from)
	}
}
