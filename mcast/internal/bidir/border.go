package bidir

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Section 11 of the UMP draft. Packets cannot rise past an old router. The new
// one below it, the border, sends them to the RP in Registers instead, and drops
// them when they come back down.

// isBorder reports whether packets cannot rise through a neighbour. With no
// option to name it in, one old router anywhere on the link prevents that:
// nobody could tell a rising packet from one that the old router brought down.
func (t *tree) isBorder(through netip.Addr) bool {
	up := t.upstream()
	switch {
	case up == nil || !up.mixed:
		return false
	case t.mode.isUMP():
		return through.IsValid() && !t.mode.isNew(up.link, through)
	}
	return through.IsValid() || !t.isRPLink(up) // a phantom RP takes no Registers
}

// isOldForwarder reports whether a router that forwards onto a link is an old one
// while we name a new one there.
func (t *tree) isOldForwarder(b *branch, group, addr netip.Addr) bool {
	g := t.groups[group]
	alwaysBorder := t.base.installed.Border && (g == nil || g.rpf() == t.target)
	return t.mode.isUMP() && b == t.upstream() && !alwaysBorder && b.link.Neighbors.Has(addr) && !t.mode.isNew(b.link, addr)
}

// fearOldForwarder notes a router that forwards one source, as if it had been asked
// for the whole group.
func (g *group) fearOldForwarder(b *branch, addr netip.Addr, hold time.Duration) {
	if t := g.tree; t.isOldForwarder(b, g.addr, addr) {
		g.wants.ensure(b).hear(t.env, joinprune.Heard{Entry: joinprune.Shared(g.addr, t.rp), Join: true, HoldTime: hold}, g.Update)
	}
}

// fearsOldForwarder makes the router a border for one group although it rises
// through a new neighbour. An old router on the link would bring each packet
// back, and may ignore the Assert that should stop it.
func (g *group) fearsOldForwarder() bool {
	up := g.tree.upstream()
	if up == nil || !up.mixed || !g.tree.mode.isUMP() || !g.tree.target.Addr.IsValid() {
		return false
	}
	w := g.wants.at(up)
	return w.overheard != nil || w.member && up.oldDR
}

// registers reports whether the RP depends on us for the source. A router that
// relays a Join hands that duty down to the first hop.
func (s *source) registers() bool {
	if s.relaying {
		return s.from.serving && s.from.link.IsLocal(s.addr)
	}
	return s.lastRelay || s.group.forwarding().Border
}

// canRise reports whether packets may still rise by the link that the last came by.
func (s *source) canRise() bool {
	switch b := s.from; {
	case b == nil:
		return false
	case !b.shared || b.link.IsLocal(s.addr) && !s.group.tree.mode.isUMP():
		return b.serving
	default:
		return s.group.tree.mode.isUMP()
	}
}

// reviewBorder also deletes the state once the upstream neighbour is a new one.
func (s *source) reviewBorder() {
	t := s.group.tree
	up := t.upstream()
	if !s.registers() || up == nil || !s.relaying && !s.canRise() {
		s.pulse.stop()
	}
	if s.pulse.alive() && s.registers() {
		s.register.Enable(up.link, t.rp)
	} else {
		s.register.Disable()
	}
}

// watchPulse has an entry report as much of the source as the pulse needs.
func (s *source) watchPulse(entry *fib.Entry) {
	switch {
	case !s.registers():
	case !s.relaying && !s.pulse.alive(): // the tree diverts what rises
	case !s.pulse.within(divertTime), s.register.Registering() && s.relaying && !s.native:
		entry.Divert |= fib.Accepted
	default:
		if s.register.Registering() {
			entry.Divert, entry.Wrap = entry.Divert|fib.Accepted, s.register.Offer()
		}
		if !s.pulse.within(quietTime) {
			entry.Notify |= fib.Accepted
		}
	}
	if !s.relaying && s.pulse.awaitsEcho() {
		entry.Divert |= fib.Stray
	}
}

func (t *tree) receiveRegisterStop(e mode.Envelope, message *wire.RegisterStop) string {
	if e.From != t.rp {
		return "wrong-rp"
	}
	g := t.groups[message.Group]
	if g == nil {
		return ""
	}
	stopped := map[netip.Addr]*source{message.Source: g.sources[message.Source]}
	if !message.Source.IsValid() {
		stopped = g.sources
	}
	for _, s := range mode.InOrder(stopped) {
		if s != nil && s.register.Stop() {
			s.Update()
		}
	}
	return ""
}

// receiveRegister sends the packet inside down the tree, and makes no state for its source.
// The engine answers with a Register-Stop where this router is not the RP.
func (t *tree) receiveRegister(e mode.Envelope, message *wire.Register) string {
	if e.To != t.rp {
		return mode.NotMine
	}
	source, addr := message.Addresses()
	if slices.ContainsFunc(t.branches, func(b *branch) bool { return b.serving && !b.link.Loopback && b.link.IsLocal(source) }) {
		return register.Twice // by a router that does not know us to be the first hop
	}
	var out []int
	wanted, flowing, inUse := false, !message.Null || e.Unwrapped, t.base
	if g := t.groups[addr]; g != nil {
		wanted = g.joinDesired()
		if s := g.sources[source]; s != nil {
			out, wanted, inUse = s.outputs(nil), wanted || s.isJoined(), s.own
			if flowing && s.doubtYields() {
				s.Update()
			}
		} else if g.entry != nil {
			out, inUse = t.outputs(g.forwarding(), g.entry.Out, nil, source), cmp.Or(g.own, t.base)
		}
	}
	// The other routers on the RP's own link expect everything, and do not join.
	upstream := 0
	if up := t.upstream(); up != nil && up.link.Neighbors.Len() > 0 {
		upstream, wanted = up.link.Index, true
	} else if up != nil && !up.link.Loopback && !up.link.IsLocal(source) {
		upstream, wanted = up.link.Index, wanted || up.link.Members.Wants(addr)
	}
	if !wanted {
		// With no state for the source, we could not take the Register-Stop back when the Joins come.
		if !slices.ContainsFunc(t.mode.links, (*mode.Link).Relearning) {
			t.env.Unicast(e.To, e.From, mode.ControlTOS, &wire.RegisterStop{Group: addr, Source: source})
		}
		return ""
	}
	if upstream != 0 {
		out = append(out, upstream)
	}
	if flowing && len(out) > 0 && upstream == inUse.installed.Upstream {
		t.env.GrantPass(inUse.id)
	}
	switch packet, drop := register.Unwrap(message, e.TOS); {
	case drop == fib.TTLExpired:
		return drop.String()
	case drop != 0:
		return "bad-payload"
	case packet != nil:
		t.emit(t.mode.stripped(packet), out)
	}
	return ""
}
