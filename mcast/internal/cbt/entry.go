package cbt

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// An entry is one state's place in the forwarding cache, and its transient state.
type entry struct {
	codec.State
	core     *core
	path     *path // the core's, as the entry last saw it
	children []*child
	branch
	keepalive
	// cached keeps an exact entry that spares the engine the packets of an aggregate.
	cached timers.Timer
	// watched keeps an exact entry at the core that diverts the packets of a source in the tunnel.
	watched timers.Timer
}

func (c *core) gauge(s codec.State) *quota.Gauge {
	if s.Source.IsValid() {
		return &c.mode.env.Quota.Sources
	}
	return &c.mode.env.Quota.Groups
}

// admit is ensure for what the network asks for. It returns nil if there is no room.
func (c *core) admit(s codec.State) *entry {
	switch gauge := c.gauge(s); {
	case c.entries[s] != nil:
	case !s.IsExact() && len(c.wide) >= maxWide:
		gauge.Refuse(s.Group.Addr())
		return nil
	case !gauge.Admit(s.Group.Addr()):
		return nil
	}
	return c.ensure(s)
}

// ensure returns an entry that lasts until it is settled with no marks.
func (c *core) ensure(s codec.State) *entry {
	if e := c.entries[s]; e != nil {
		return e
	}
	e, queue := &entry{State: s, core: c, path: c.path}, c.mode.env.Timers
	e.retransmission.Init(queue, e.retransmit)
	e.echo.Init(queue, e.echoDue)
	e.expiry.Init(queue, e.parentExpired)
	e.cached.Init(queue, e.review)
	e.watched.Init(queue, e.review)
	c.entries[s] = e
	c.gauge(s).Add(1)
	if group := s.Group.Addr(); s.IsGroup() {
		c.groups.Put(group, append(c.groups.Get(group), e))
	}
	if !s.IsExact() {
		c.wide = append(c.wide, e)
	}
	return e
}

func (e *entry) remove() {
	c, group := e.core, e.Group.Addr()
	delete(c.entries, e.State)
	c.gauge(e.State).Add(-1)
	if left := slices.DeleteFunc(c.groups.Get(group), func(other *entry) bool { return other == e }); len(left) > 0 {
		c.groups.Put(group, left)
	} else {
		c.groups.Delete(group)
	}
	c.wide = slices.DeleteFunc(c.wide, func(other *entry) bool { return other == e })
}

// review follows any change to an entry, and reaches those that it has a bearing on.
func (e *entry) review() {
	c := e.core
	e.settle()
	switch {
	case e.IsExact():
		for _, below := range c.within(e.State) {
			if below != e {
				below.settle()
			}
		}
	case e.IsGroup():
		c.settleAll(c.within(codec.State{Group: e.Group}))
	default:
		c.sweep(e.State, func(other *entry) bool { return e.IsCore() || other.Group.Overlaps(e.Group) }, c.settleAll)
		c.mode.installRanges(c)
	}
}

// settle needs the less specific entries to be settled.
func (e *entry) settle() {
	c := e.core
	if c.entries[e.State] != e {
		return
	}
	c.mode.env.Timers.Spend(len(c.mode.ports.All()) / 64)
	above := c.above(e.State)
	e.tidy(above)
	if !c.root {
		e.steer(above)
	}
	if e.acknowledge(above) {
		e.tidy(above)
	}
	if len(e.children) == 0 && e.asking == none && !e.cached.Running() && !e.watched.Running() {
		e.remove()
	}
	if e.IsExact() {
		c.install(e.State)
	} else if !e.IsCore() {
		c.install(codec.State{Group: e.Group})
	}
}

// tidy removes the marks and children that have lost their meaning.
func (e *entry) tidy(above covering) {
	for _, ch := range e.children {
		if !ch.transient.Running() {
			ch.joins = [len(ch.joins)]*codec.Message{}
		}
		if !ch.prune.Running() || !above.reaches(ch.port) {
			ch.unprune()
		}
		ch.recount()
	}
	e.children = slices.DeleteFunc(e.children, func(ch *child) bool { return !ch.isMarked() && !ch.foreign.Running() })
}

func (e *entry) any(match func(*child) bool) bool { return slices.ContainsFunc(e.children, match) }

func (e *entry) isOnTree() bool { return e.core.root || e.parent.IsValid() }

// forwards reports whether the entry has a say in forwarding.
func (e *entry) forwards() bool { return e.isOnTree() && e.any((*child).isMarked) }

// tell names an aggregate in the reason, since an event has room for single addresses only.
func (e *entry) tell(kind string, p *port, peer netip.Addr, reason string) {
	event := status.Event{Kind: kind, Interface: p.Name, Root: e.core.addr, Peer: peer, Reason: reason}
	if e.IsExact() {
		event.Group, event.Source = e.Group.Addr(), e.Source.Addr()
	} else {
		event.Reason = e.String() + ": " + reason
	}
	e.core.mode.env.Tell(event)
}

// A covering is the entries that cover some state, in no order.
type covering []*entry

// prevails reports whether some entry is open, and not closed by a more specific one (section 4.8).
func (l covering) prevails(open, closed func(*entry) bool) bool {
	return slices.ContainsFunc(l, func(e *entry) bool {
		return open(e) && !slices.ContainsFunc(l, func(below *entry) bool { return below != e && closed(below) && e.Covers(below.State) })
	})
}

func (l covering) marked(p *port, match func(*child) bool) bool {
	return slices.ContainsFunc(l, func(e *entry) bool { return e.has(p, match) })
}

// reaches reports whether a link is a child that is not pruned. No router can prune a member.
func (l covering) reaches(p *port) bool {
	return l.marked(p, func(ch *child) bool { return ch.member }) || l.prevails(
		func(e *entry) bool { return e.has(p, (*child).wantsData) },
		func(e *entry) bool { return e.has(p, (*child).isPruned) },
	)
}

// needsData reports whether any child is not pruned.
func (l covering) needsData() bool {
	return slices.ContainsFunc(l, func(e *entry) bool { return e.any(func(ch *child) bool { return l.reaches(ch.port) }) })
}

// getsData reports whether the parent sends the packets.
func (l covering) getsData() bool {
	return l.prevails(func(e *entry) bool { return e.held == bothWays }, func(e *entry) bool { return e.pruned })
}

// awaitsData reports whether the parent has been asked for the packets, and is yet to answer.
func (l covering) awaitsData() bool {
	return slices.ContainsFunc(l, func(e *entry) bool { return e.asking == bothWays })
}

// parent is the router that takes the packets, or the zero Addr.
func (l covering) parent() netip.Addr {
	if at := slices.IndexFunc(l, func(e *entry) bool { return e.held != none }); at >= 0 {
		return l[at].parent
	}
	return netip.Addr{}
}
