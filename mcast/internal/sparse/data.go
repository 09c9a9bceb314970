package sparse

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/merge"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// Data applies "On receipt of data" (RFC 7761, section 4.2). For a notice it
// does all but forward, which the data plane has seen to.
func (m *sparse) Data(l *protocol.Link, mapping rpmap.Mapping, u fib.Upcall) {
	if !m.admits(u.Group, u.Source) {
		if g := m.groups.Get(u.Group); g != nil {
			g.passUnnoted(l, u.Source, u.Packet)
		}
		return
	}
	s := m.ensureGroup(u.Group, mapping.RP).ensureSource(u.Source)
	defer s.Update()
	if l = s.root.Arrival(l, u); !m.isSSM() {
		if s.keptAliveFrom(l) {
			s.keepAlive(m.env.Sparse.Keepalive)
		} else if u.Packet != nil && !s.keepalive.Running() {
			s.linger.Set(m.env.Sparse.Keepalive)
		}
	}
	s.settle()
	s.updateSPTBit(l)
	if s.hold.needed && l == s.group.rp.Link {
		s.renewHold()
	}

	packet := u.Packet
	if packet != nil {
		var drop fib.Drop
		if packet, drop = fib.Hop(packet); drop != 0 {
			return
		}
	}
	switch from, _ := s.inUse(); {
	case s.isSecondary(l):
		s.forwardFromSecondary(l, packet)
	case s.protection.IsDraining(l):
	case l == s.root.Link && (from == s.root || s.merger != nil):
		s.forwardFromSource(packet)
	case l == s.group.rp.Link && from == s.group.rp:
		s.forwardFromRP(packet)
	case s.CouldAssert(l):
		s.branches.ensure(s.group, l).assert.Contest(s, l, s.addr)
	case !s.spt && s.inSharedOlist(l) && s.group.CouldAssert(l):
		s.group.branches.ensure(s.group, l).assert.Contest(s.group, l, s.addr)
		s.group.Update()
	}
}

// keptAliveFrom reports whether a packet from a link restarts the keepalive.
func (s *source) keptAliveFrom(l *protocol.Link) bool {
	if (l == s.root.Link || s.isSecondary(l)) && (s.root.Direct() || (s.joined || s.isRecoverable()) && len(s.inheritedOlist()) > 0) {
		return true
	}
	return l == s.group.rp.Link && !s.spt && s.switchDesired() // CheckSwitchToSpt
}

// keepAlive restarts the keepalive timer. The data plane reports no packet for
// the first quarter of the period, so that quarter is added: the state outlasts
// the source's last packet by at least the period.
func (s *source) keepAlive(period time.Duration) {
	s.quiet.Set(s.group.mode.env.Sparse.Keepalive / 4)
	s.keepalive.Raise(period + s.quiet.Remaining())
	s.linger.Stop()
}

// switchesAtOnce is Update_SPTbit's condition (section 4.2.2), less the case of
// two different interfaces, which a merger handles.
func (s *source) switchesAtOnce() bool {
	if !s.joined || s.root.Link == nil || s.merger != nil {
		return false
	}
	sameNeighbor := s.rpf().Addr.IsValid() && s.rpf() == s.group.rpf()
	return s.root.Direct() || len(s.sharedOlist()) == 0 || sameNeighbor ||
		s.root.Link == s.group.rp.Link && (s.branches.at(s.root.Link).assert.Lost() || s.cannotWaitForAssert())
}

// cannotWaitForAssert reports that a link has asked for the source and is not
// served by the shared tree. With both trees on one LAN, the RFC waits for an
// Assert. None comes if the shared tree's router itself takes the source from
// that LAN, and such a link would never get a packet.
func (s *source) cannotWaitForAssert() bool {
	return s.rpf().Addr.IsValid() && slices.ContainsFunc(s.immediateOlist(), func(l *protocol.Link) bool { return !s.inSharedOlist(l) })
}

func (s *source) updateSPTBit(l *protocol.Link) {
	if !s.spt && l == s.root.Link && s.switchesAtOnce() {
		s.setSPTBit()
	}
}

func (s *source) forwardFromSource(packet []byte) {
	s.emit(packet, merge.FromSource, s.root.open(s.inheritedOlist()).indexes(s.root.input()))
	s.register.Send(packet)
	s.announceLocal(packet)
}

// forwardFromRP takes a packet from the shared tree, or out of a Register.
func (s *source) forwardFromRP(packet []byte) {
	s.emit(packet, merge.FromRP, s.group.rp.open(s.sharedOlist()).indexes(s.group.rp.Link))
}

func (s *source) emit(packet []byte, from merge.Side, out []int) {
	if send := s.group.mode.env.Emit; s.merger == nil {
		send(packet, out)
	} else if s.merger.Forward(packet, from, out, s.spt, send) {
		s.advanceMerger()
	}
}

// passUnnoted does for a source that can have no state what the shared tree alone
// would do. The packet is nil if the data plane has dealt with it.
func (g *group) passUnnoted(l *protocol.Link, source netip.Addr, packet []byte) {
	switch {
	case l == g.rp.Link && packet != nil:
		out := g.rp.open(g.immediateOlist()).indexes(l)
		if packet, drop := fib.Hop(packet); drop == 0 && len(out) > 0 {
			g.mode.env.Emit(packet, out)
		}
	case g.CouldAssert(l) && !l.IsLocal(source):
		g.branches.ensure(g, l).assert.Contest(g, l, source)
		g.Update()
	}
}

func (s *source) reviewMerger() {
	twoWays := s.joined && s.rpf().Addr.IsValid() && s.root.Link != s.group.rp.Link && !s.root.Direct()
	switch {
	case !twoWays:
		s.endMerger()
	case s.merger == nil && !s.spt && len(s.sharedOlist()) > 0:
		s.merger = merge.New(s.group.mode.env.Timers, func() {
			s.advanceMerger()
			s.Update()
		}, s.group.mode.env.Emit)
	}
}

func (s *source) endMerger() {
	if s.merger != nil {
		s.merger.Stop()
		s.merger = nil
	}
}

// setSPTBit also ends the overlap of any merger.
func (s *source) setSPTBit() {
	if !s.spt && s.merger != nil {
		s.merger.StartTail()
	}
	s.spt = true
}

// advanceMerger ends the overlap or the tail.
func (s *source) advanceMerger() {
	if s.spt {
		s.endMerger()
	} else {
		s.setSPTBit()
	}
}
