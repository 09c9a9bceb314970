package bidir

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// The UMP draft has no election. An IP option in each packet names the Upstream Multicast
// Packet router, the one on the link that is to carry it toward the RP.

// NewUMP returns the mode of the UMP draft.
func NewUMP(env *protocol.Env) any { return newMode(env, rpmap.BidirUMP) }

func (m *bidir) isUMP() bool { return m.name == rpmap.BidirUMP }

// MayReturn is false with the UMP option, which names one router.
func (m *bidir) MayReturn(l *protocol.Link, source netip.Addr) bool {
	return !m.isUMP() && l.IsLocal(source)
}

// stripped removes the UMP option from a packet, in place.
func (m *bidir) stripped(packet []byte) []byte {
	if m.isUMP() {
		return fib.WithoutUMP(packet, packet)
	}
	return packet
}

// isOldForwarder reports whether a router that forwards onto a link is an old one
// while we name a new one there.
func (t *tree) isOldForwarder(b *branch, group, addr netip.Addr) bool {
	g := t.groups.Get(group)
	alwaysBorder := t.base.installed.Border && (g == nil || g.rpf() == t.target)
	return t.mode.isUMP() && b == t.upstream() && !alwaysBorder && b.link.Neighbors.Has(addr) && !t.mode.isNew(b.link, addr)
}

// noteOldForwarder notes a router that forwards one source, as if it had been asked
// for the whole group.
func (g *group) noteOldForwarder(b *branch, addr netip.Addr, hold time.Duration) {
	if t := g.tree; t.isOldForwarder(b, g.addr, addr) {
		g.wants.ensure(b).hear(joinprune.Heard{Entry: joinprune.Shared(g.addr, t.rp), Join: true, HoldTime: hold}, g)
	}
}

// hasOldForwarder makes the router a border for one group although it goes upstream
// through a new neighbour. An old router on the link would bring each packet
// back, and may ignore the Assert that should stop it.
func (g *group) hasOldForwarder() bool {
	up := g.tree.upstream()
	if up == nil || !up.mixed || !g.tree.mode.isUMP() || !g.tree.target.Addr.IsValid() {
		return false
	}
	w := g.wants.at(up)
	return w.overheard != nil || w.member && up.oldDR
}

// doubtsWinner reports that we would have to name an Assert's winner that is no nearer
// to the RP than we are. Its route may cross a link that our packets have come by, so
// we join until the routed neighbour has taken the link from it.
func (g *group) doubtsWinner() bool {
	t, up := g.tree, g.tree.upstream()
	if up == nil || !up.shared || !t.mode.isNew(up.link, t.target.Addr) || up.mixed && !t.mode.isUMP() {
		return false
	}
	return g.joinThrough(up) != g.wants.at(up).assert.WinnerOr(up.link, t.target)
}

// sendUpstream forwards a diverted packet toward the RP, with the option if the tree has a router to name.
func (t *tree) sendUpstream(f *fib.Tree, in *branch, source netip.Addr, packet []byte) {
	switch {
	case f.Upstream != in.link.Index:
		if f.NextHop.IsValid() {
			packet = fib.WithUMP(nil, packet, f.NextHop)
		}
		t.env.Emit(packet, []int{f.Upstream})
	case f.NextHop.IsValid() && in.link.IsRouted(source) && t.env.Routable(in.link, t.rp).IsValid():
		// The engine cannot send a copy to one MAC address, and the link's hosts have had the packet.
		t.env.Unicast(t.env.Routable(in.link, t.rp), t.rp, packet[1], &wire.Register{Packet: packet})
	}
}
