package reroute

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// This file determines the secondary upstream multicast hop (RFC 7431, section 3).
//
// A router cannot tell from its routes whether a hop of higher cost is a loop-free alternate. No packet depends on
// that: one that returns by the secondary path is known to the data plane, and dropped. What remains is to keep
// routers from holding each other's Joins.

// A path is a link and the neighbour there. The zero path is none.
type path struct {
	link     *protocol.Link
	neighbor netip.Addr
	// origin is set in a secondary one.
	origin string
}

func (p path) index() int {
	if p.link == nil {
		return 0
	}
	return p.link.Index
}

// choose returns the best usable candidate, or else what is wrong with the best that is not the primary path itself.
// It does not give up the active path, nor the present one for its equal.
func (c *Channel) choose(f Facts) (best path, reason string) {
	_, routed := c.protocol.env.RPF.Rate(f.Root.Path.Hop)
	for _, p := range c.candidates() {
		fault := c.fault(p, f)
		isPresent := p.link == c.secondary.link && p.neighbor == c.secondary.neighbor
		wasActive := p.index() == c.active && (isPresent || p.link == c.primary.link)
		switch {
		case p.link != nil && p.link == f.Root.Link && (p.neighbor == routed || p.neighbor == f.Neighbor || !p.neighbor.IsValid()):
		case fault != "":
			reason = cmp.Or(reason, fault)
		case wasActive:
			return p, ""
		case best.link == nil, isPresent && p.origin == best.origin:
			best = p
		}
	}
	if best.link != nil {
		return best, ""
	}
	return path{}, cmp.Or(reason, status.NoSecondPath)
}

// candidates come in order of preference. One whose next hop is no PIM neighbour has the zero Addr.
func (c *Channel) candidates() (all []path) {
	env := c.protocol.env
	if c.rule.Via.IsValid() {
		all = append(all, c.configured())
	}
	add := func(hops []rpf.Hop, origin string) {
		for _, hop := range hops {
			_, neighbor := env.RPF.Rate(hop)
			if l := env.Links.Get(hop.Interface); l != nil && !l.Loopback {
				all = append(all, path{l, neighbor, origin})
			}
		}
	}
	route := env.RPF.Route(c.source)
	if add(route.Hops, status.EqualCost); !c.rule.ECMPOnly {
		add(route.Alternates, status.WorseRoute)
	}
	return all
}

func (c *Channel) configured() path {
	for _, l := range c.protocol.env.Links.All() {
		if neighbor, ok := l.Neighbors.Primary(c.rule.Via); ok && (c.rule.ViaInterface == "" || c.rule.ViaInterface == l.Name) {
			return path{l, neighbor, status.Configured}
		}
	}
	return path{}
}

// fault says why a candidate cannot be the secondary path, or returns "".
func (c *Channel) fault(p path, f Facts) string {
	switch l := p.link; {
	case !p.neighbor.IsValid():
		return status.NoSecondNeighbor
	case l == f.Root.Link: // two routers there would assert, and one stop
		return status.SameLink
	case l.Bars(c.group) || l.Denies(fib.In, c.source, c.group, 0):
		return status.SecondPathBarred
	case len(f.Out) == 0 || len(f.Out) == 1 && f.Out[0] == l: // section 3.2
		return status.OnlyDownstream
	case slices.Contains(f.Out, l) && isShared(l, f):
		return status.DownstreamLAN
	}
	return ""
}

// isShared reports whether anybody but one neighbour would get what is sent on a link. Two routers that are
// alone on theirs may both send there, each for the other's standby (figure 3).
func isShared(l *protocol.Link, f Facts) bool { return l.Neighbors.Len() > 1 || f.HasMember(l) }

// mayHoldItself reports whether the Joins for which the router wants a channel may be due to its own on
// a secondary path, and the stream can do without that path.
func (c *Channel) mayHoldItself(p path, f Facts) bool {
	isOnlyWay := p.index() == c.active && c.carrying == 0 && c.now()-c.noticedAt <= idleTime
	isSpare := p.link != nil && f.Neighbor.IsValid() && (!isOnlyWay || c.check.running)
	return isSpare && !slices.ContainsFunc(f.Out, f.HasMember) && !slices.ContainsFunc(c.candidates(), func(other path) bool {
		return other == path{p.link, p.neighbor, status.EqualCost}
	})
}

const (
	checkInterval = 10 * time.Minute
	// checkTime lets a Prune cross three LANs.
	checkTime = 10 * time.Second
)

// A check prunes a secondary path for a moment now and then. The rule of section 3.2 parts two routers on
// one link, but a longer ring of Joins would outlast its last member for ever.
type check struct {
	timer   timers.Timer
	running bool
}

func (k *check) init(q *timers.Queue, update func()) {
	k.timer.Init(q, func() {
		if k.running = !k.running; k.running {
			k.timer.Set(checkTime)
		}
		update()
	})
}

// suspends reports whether the path is to be pruned now.
func (k *check) suspends(needed bool) bool {
	if !needed {
		k.timer.Stop()
		k.running = false
	} else if !k.timer.Running() {
		k.timer.Set(checkInterval)
	}
	return k.running
}
