package reroute

import (
	"cmp"
	"fmt"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

const (
	// idleTime without a notice, of which one comes each second, shows that no packet does.
	idleTime = 3 * time.Second
	// joinTime is what a new path gets to bring its first packet.
	joinTime = 2 * time.Second
)

// observed is what the data plane has said of a channel.
type observed struct {
	// active and carrying are interfaces, or zero.
	active, carrying   int
	noticedAt          time.Duration
	switches           uint64
	switchedAt         time.Duration
	pairedAt           time.Duration
	toldState, toldWhy string
}

// selected takes a notice of the event fib.Selected.
func (c *Channel) selected(active, carrying int) {
	if c.tree == 0 {
		return
	}
	before := c.active
	c.active, c.carrying, c.noticedAt = active, carrying, c.now()
	if before == 0 || before == active {
		c.tellState()
		return
	}
	reason := "the other path has lost its link, its neighbour or its route"
	if before == c.primary.index() || before == c.secondary.index() {
		reason = fmt.Sprintf("the other path has brought nothing for %s", c.rule.Timeout)
	}
	c.switches, c.protocol.switches, c.switchedAt = c.switches+1, c.protocol.switches+1, c.now()
	hop, _ := c.Hops()
	c.protocol.env.Log.Info("fast reroute has switched", "source", c.source, "group", c.group, "interface", hop.Interface, "reason", reason)
	c.tell(status.Rerouted, hop, reason)
	c.update()
}

// paths returns the active one and the standby.
func (c *Channel) paths() (active, standby path) {
	if c.secondary.link != nil && (c.secondary.index() == c.active || c.primary.link == nil) {
		return c.secondary, c.primary
	}
	return c.primary, c.secondary
}

// Hops describes the active path and the standby.
func (c *Channel) Hops() (active, standby status.Hop) {
	describe := func(p path) (hop status.Hop) {
		if p.link != nil {
			hop = status.Hop{Interface: p.link.Name, NextHop: p.neighbor}
		}
		if p.origin != "" {
			hop.NextHop = cmp.Or(c.Upstream.Target().Addr, p.neighbor)
		}
		return hop
	}
	a, s := c.paths()
	return describe(a), describe(s)
}

func (c *Channel) state() (state, reason string) {
	switch _, standby := c.paths(); {
	case standby.link == nil:
		return status.Unprotected, c.reason
	case c.active == 0 || c.now()-c.noticedAt > idleTime:
		return status.AwaitingPackets, ""
	case c.carrying == standby.index():
		return status.Protected, ""
	case c.noticedAt-c.pairedAt < joinTime && c.switchedAt <= c.pairedAt:
		return status.AwaitingPackets, ""
	}
	return status.Unprotected, status.StandbySilent
}

// tellState leaves out the states through which every channel passes.
func (c *Channel) tellState() {
	state, reason := c.state()
	if state == c.toldState && reason == c.toldWhy || state == status.AwaitingPackets || c.toldState == "" && c.tree == 0 {
		return
	}
	c.toldState, c.toldWhy = state, reason
	if _, standby := c.Hops(); state == status.Protected {
		c.tell(status.ChannelProtected, standby, "the standby carries packets")
	} else {
		c.tell(status.ChannelUnprotected, standby, status.WhyUnprotected(reason))
	}
}

func (c *Channel) tell(kind string, hop status.Hop, reason string) {
	c.protocol.env.Tell(status.Event{Kind: kind, Interface: hop.Interface, Source: c.source, Group: c.group, Peer: hop.NextHop, Reason: reason})
}

func (c *Channel) row() status.Protection {
	row := status.Protection{Source: c.source, Group: c.group, Secondary: c.secondary.origin, Timeout: status.SecondsOf(c.rule.Timeout), Switches: c.switches}
	row.State, row.Reason = c.state()
	if row.Active, row.Standby = c.Hops(); c.switches > 0 {
		row.LastSwitch = new(status.SecondsOf(c.now() - c.switchedAt))
	}
	return row
}
