package reroute

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// drainTime is ample for the last packets of a path that has been pruned.
const drainTime = time.Second

// A Channel is one source of one group that is listed and wanted. Link, Tree, IsDraining and Close take a nil one.
type Channel struct {
	// Upstream keeps the secondary path joined. The mode steers it, since it knows who has won an Assert there.
	Upstream joinprune.Upstream

	protocol      *Protocol
	source, group netip.Addr
	update        func()
	rule          Rule
	// retiring runs once the channel is no longer listed. Its tree stays for that long, or
	// the primary path might repeat what the secondary has brought.
	retiring timers.Timer
	unlisted bool

	// Either path may be missing. Reason says why the channel then has no standby.
	primary, secondary path
	reason             string
	check              check
	// left is the last link of the secondary path, until leftUntil.
	left      *protocol.Link
	leftUntil time.Duration

	tree      fib.TreeID
	installed fib.Tree
	observed
}

// Open returns nil if the channel is not listed or finds no room. Update is to have its mode call Review.
func (p *Protocol) Open(source, group netip.Addr, update func()) *Channel {
	if !p.Lists(source, group) {
		return nil
	}
	if !p.env.Quota.FastReroute.Admit(group) {
		p.refused = true
		return nil
	}
	c := &Channel{protocol: p, source: source, group: group, update: update}
	c.Upstream.Init(p.env.Timers, joinprune.Source(group, source))
	c.retiring.Init(p.env.Timers, update)
	c.check.init(p.env.Timers, update)
	if p.sources.Get(source) == nil {
		p.sources.Put(source, &ordered.Map[*Channel]{})
	}
	p.env.Quota.FastReroute.Add(p.sources.Get(source).Put(group, c))
	return c
}

// Close prunes the secondary path.
func (c *Channel) Close() {
	if c == nil {
		return
	}
	p, groups := c.protocol, c.protocol.sources.Get(c.source)
	c.Upstream.Aim(joinprune.Target{})
	c.retiring.Stop()
	c.check.timer.Stop()
	c.uninstall()
	if p.env.Quota.FastReroute.Add(groups.Delete(c.group)); groups.Len() == 0 {
		p.sources.Delete(c.source)
	}
	if p.refused && !p.retry.Running() {
		p.retry.Set(retryDelay)
	}
}

// Facts are what a mode knows of a channel.
type Facts struct {
	Root *protocol.Root
	// Neighbor is RPF'(S,G), or the zero Addr.
	Neighbor netip.Addr
	// OnSourceTree is set once that is joined, and alone brings the packets.
	OnSourceTree bool
	// Out is inherited_olist(S,G) without RPF_interface(S).
	Out []*protocol.Link
	// HasMember reports whether the link's hosts want the channel, whoever serves them.
	HasMember func(*protocol.Link) bool
}

// Review chooses the secondary path, and reports whether the channel is to stay open. If
// that path changes it prunes the old one, so the mode has to steer its own Joins afterwards.
func (c *Channel) Review(f Facts) (stays bool) {
	rule, listed := c.protocol.rules.find(c.source, c.group)
	if listed {
		c.rule = rule
		c.retiring.Stop()
	} else if !c.unlisted {
		c.retiring.Set(drainTime)
	}
	if c.unlisted = !listed; c.unlisted && !c.retiring.Running() {
		return false
	}

	var next path
	switch {
	case f.Root.Own || f.Root.Direct():
		c.reason = status.SourceAttached
	case !f.OnSourceTree:
		c.reason = status.NoSourceTree
	case c.unlisted:
		c.reason = status.NoLongerListed
	default:
		next, c.reason = c.choose(f)
	}
	if c.check.suspends(c.mayHoldItself(next, f)) {
		next, c.reason = path{}, status.CheckingJoins
	}
	c.setPaths(path{link: f.Root.Link, neighbor: f.Neighbor}, next, f)
	if f.OnSourceTree && c.reason != status.SourceAttached {
		c.install()
	} else {
		c.uninstall()
	}
	c.tellState()
	return true
}

func (c *Channel) setPaths(primary, secondary path, f Facts) {
	if secondary.link != nil && !primary.neighbor.IsValid() {
		if c.reason = status.NoSecondPath; primary.link != nil {
			c.reason = status.NoSecondNeighbor
		}
		primary = path{} // so that the data plane leaves it at once
	}
	if old := c.secondary; old.link != secondary.link || old.neighbor != secondary.neighbor {
		c.Upstream.Aim(joinprune.Target{})
		if old.link != nil && old.link != secondary.link && !isShared(old.link, f) {
			c.left, c.leftUntil = old.link, c.now()+drainTime
		}
	}
	if primary.link != c.primary.link || secondary.link != c.secondary.link {
		c.pairedAt = c.now()
	}
	c.primary, c.secondary = primary, secondary
}

func (c *Channel) now() time.Duration { return c.protocol.env.Timers.Now() }

func (c *Channel) install() {
	journal := c.protocol.env.FIB
	tree := fib.Tree{OneWay: true, Upstream: c.primary.index(), Standby: c.secondary.index(), Timeout: c.rule.Timeout}
	if c.tree == 0 {
		c.tree = journal.NewTree()
	} else if old := c.installed; old.Upstream == tree.Upstream && old.Standby == tree.Standby && old.Timeout == tree.Timeout {
		return
	}
	c.installed = tree
	journal.SetTree(c.tree, new(tree))
}

func (c *Channel) uninstall() {
	if c.tree != 0 {
		c.protocol.env.FIB.SetTree(c.tree, nil)
		c.tree, c.active, c.carrying = 0, 0, 0
	}
}

// Tree is the one that the channel's entry is to name, or zero for that of its source.
func (c *Channel) Tree() fib.TreeID {
	if c == nil {
		return 0
	}
	return c.tree
}

// Link is that of the secondary path, or nil.
func (c *Channel) Link() *protocol.Link {
	if c == nil {
		return nil
	}
	return c.secondary.link
}

// Neighbor is the router on that link which the route or the configuration names.
func (c *Channel) Neighbor() joinprune.Target { return c.secondary.link.Target(c.secondary.neighbor) }

// IsDraining reports whether packets on a link are the last that this router has asked for, and so no cause for an Assert.
func (c *Channel) IsDraining(l *protocol.Link) bool {
	return c != nil && l == c.left && l != c.primary.link && c.now() < c.leftUntil
}
