package bidir

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/merge"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// Data sees packets only at a border, on a link with two forwarders, or of a
// source with state. An upcall may stem from an entry that has since changed.
func (m *bidir) Data(l *protocol.Link, mapping rpmap.Mapping, u fib.Upcall) {
	t := m.trees.Get(mapping.RP)
	b, packet := t.branches.Get(l.Index), u.Packet
	var named netip.Addr
	if packet != nil {
		var drop fib.Drop
		if packet, drop = fib.Hop(packet); drop != 0 {
			return
		}
		if m.isUMP() {
			named = fib.UMP(packet)
		}
		packet = m.stripped(packet)
	}
	g := t.ensureGroup(u.Group)
	switch s := g.sources().Get(u.Source); {
	case s != nil && s.relaying && b == s.from:
		s.take(b, packet)
	case s != nil && s.merger != nil && packet != nil && b == t.upstream():
		s.takeShared(b, packet)
	case s != nil && s.relaying && s.native && !s.wants.at(b).isCeded() && m.env.FIB.Table.GoesUpstream(g.forwarding(), l.Index, u.Source, named):
		s.noteUpstreamPacket()
	case packet != nil && (s == nil || !s.relaying) && g.goesUpstream(b, u.Source, named):
		if s == nil {
			g.conclude() // or a group that was made just now would pass for admitted
		}
		if t.admits(u.Group, u.Source) {
			t.ensureGroup(u.Group).ensureSource(u.Source).take(b, packet)
		}
	case packet == nil && s != nil && s.entry.Notify&fib.Accepted != 0:
		s.take(b, nil)
	case packet != nil && s == nil && b == t.upstream() && l.IsRouted(u.Source):
		if g.entry != nil {
			t.env.Emit(packet, t.outputs(g.forwarding(), g.entry.Out, b, u.Source))
		}
		g.conclude()
	default:
		g.stray(b, u.Source)
	}
}

// goesUpstream judges a packet, whose UMP option may have named a router, by the tree of its entry.
func (g *group) goesUpstream(b *branch, source, named netip.Addr) bool {
	f := g.forwarding()
	if s := g.sources().Get(source); s != nil {
		f = s.own.installed
	}
	return g.tree.env.FIB.Table.GoesUpstream(f, b.link.Index, source, named)
}

// take handles an accepted packet, which is nil if the data plane has forwarded it.
func (s *source) take(b *branch, packet []byte) {
	g, t := s.group, s.group.tree
	changed := s.doubtYields() || s.entry == nil
	if s.hold.needed && !s.hold.quiet.Running() {
		s.renewHold()
		changed = true
	}
	if packet != nil || b == s.from && (s.relaying || s.keepalive.alive()) {
		changed = changed || b != s.from || s.relaying && !s.native
		s.from, s.native = b, s.relaying
		if s.registers() && !s.keepalive.within(quietTime) {
			s.keepalive.renew()
			changed = true
		}
	}
	f := *g.forwarding()
	var out []int
	if changed {
		if g.entry != nil { // in case the update ends the source
			out = t.outputs(&f, g.entry.Out, b, s.addr)
		}
		s.Update()
	}
	if packet == nil {
		return
	}
	if g.sources().Get(s.addr) == s {
		out = s.outputs(b)
	}
	s.register.Send(packet)
	s.emit(packet, merge.FromSource, out)
	// This packet is a routed sender's, or was diverted just before the router ceased to be a border.
	if !s.relaying && !s.registers() && f.Upstream != 0 {
		t.sendUpstream(&f, b, s.addr, packet)
	}
}

// stray handles a packet that was not ours to forward.
func (g *group) stray(b *branch, source netip.Addr) {
	s := g.sources().Get(source)
	if s != nil && !s.relaying && b == g.tree.upstream() && s.keepalive.echo() {
		s.Update()
	}
	switch {
	case b.link.IsLocal(source): // no copy goes to a source's own link
	case s != nil && s.wants.at(b).yield() != nil:
		s.giveWay(s.wants.at(b))
		s.Update()
	case s != nil && s.CouldAssert(b.link):
		s.wants.at(b).assert.Contest(s, b.link, source)
	case s != nil && s.wants.at(b).isCeded():
	case g.CouldAssert(b.link) && g.serves(g.wants.at(b)):
		g.contested(b, source)
	}
	g.conclude()
}
