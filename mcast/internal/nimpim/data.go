package nimpim

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/merge"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// Data notes that a source sends, and forwards the packet unless the data plane has.
func (m *nimpim) Data(l *protocol.Link, mapping rpmap.Mapping, u fib.Upcall) {
	p, packet := m.ports.Get(l.Index), u.Packet
	if packet != nil {
		if packet, _ = fib.Hop(packet); packet == nil {
			return
		}
	}
	if p == nil {
		return
	}
	if !m.admits(u.Group, u.Source) {
		if g := m.groups.Get(u.Group); g != nil && p == g.shared.input() {
			m.env.Emit(packet, g.shared.outputs())
		}
		return
	}
	s := m.ensureGroup(u.Group, mapping.RP).ensureSource(u.Source)
	s.keepAlive(m.env.Sparse.Keepalive)
	if b := s.flow.at(p); b != nil && b.handover != nil && packet != nil {
		b.handover.overhear(packet)
	}
	switch {
	case p == s.flow.input() && (s.switched || s.merger != nil):
		s.register.Send(packet)
		s.forward(packet, merge.FromSource, s.ownOutputs())
	case p == s.group.shared.input() && !s.switched:
		s.forward(packet, merge.FromRP, s.sharedOutputs())
	}
}

// keepAlive adds the quiet time, so that the state outlasts the last packet by the period.
func (s *source) keepAlive(period time.Duration) {
	isNews, quiet := !s.quiet.Running(), s.group.mode.env.Sparse.Keepalive/4
	if s.alive.Raise(period + quiet); isNews {
		s.quiet.Set(quiet)
		s.evaluate()
	}
}

// forward takes a nil packet for a notice.
func (s *source) forward(packet []byte, from merge.Side, out []int) {
	diverted, done := s.merger.Diverts(), false
	send := func(packet []byte, out []int) {
		for _, b := range s.flow.branches {
			if b.handover != nil && packet != nil && from == merge.FromSource && !b.handover.admits(packet) {
				out = slices.DeleteFunc(out, func(index int) bool { return index == b.Index })
			}
		}
		s.group.mode.env.Emit(packet, out)
	}
	switch {
	case s.merger == nil:
		send(packet, out)
	case from == merge.FromSource && s.group.mode.env.Timers.Now() < s.waryUntil:
		shared := s.sharedOutputs()
		send(packet, slices.DeleteFunc(out, func(index int) bool { return slices.Contains(shared, index) }))
	default:
		done = s.merger.Forward(packet, from, out, s.switched, send)
	}
	if done {
		s.advanceMerger()
	} else if diverted != s.merger.Diverts() {
		s.install()
	}
}

// reviewSwitch switches at once unless the two trees bring packets by different links.
func (s *source) reviewSwitch() {
	own, shared := s.flow, s.group.shared
	switch {
	case own.isRoot || own.up == nil || own.isRefused():
		s.switched = own.isRoot
		s.endMerger()
	case s.switched:
	case !shared.isAttached() || shared.input() == own.up.port || !s.isWantedBelow():
		s.switched = own.isAttached()
		s.endMerger()
	case s.merger == nil:
		env := s.group.mode.env
		s.merger, s.waryUntil = merge.New(env.Timers, s.advanceMerger, nil), 0
		// The data plane may have forwarded packets that the source's tree has yet to bring.
		if !shared.isRoot && (env.Sparse.NeverSwitch || s.alive.Running() && s.installed != nil) {
			s.waryUntil = env.Timers.Now() + phaseTime
		}
	}
}

// advanceMerger ends the overlap or the tail.
func (s *source) advanceMerger() {
	if s.switched {
		s.endMerger()
	} else {
		s.switched = true
		s.merger.StartTail()
	}
	s.update()
}

func (s *source) endMerger() {
	if s.merger != nil {
		s.merger.Stop()
		s.merger = nil
	}
}

// Section 5.3 makes the RP-Register "equivalent to the PIM-Register", so it is one. Its packet
// names the sender and the group, and its destination completes the flow-id.

func (s *source) reviewRegister() {
	if local, shared := s.flow.local, s.group.shared; local != nil && local.isDR && s.alive.Running() && !shared.isRoot {
		s.register.Enable(local.Link, shared.id.Root)
	} else {
		s.register.Disable()
	}
}

// probeRP names its sources to an RP that may have restarted. Whole Registers would repeat
// what its predecessor's data plane still forwards from their trees.
func (m *nimpim) probeRP(addrs []netip.Addr) {
	if !slices.ContainsFunc(addrs, m.env.Ranges.IsRP) {
		return
	}
	m.groups.Sweep(m.env.Timers, nil, func(g *group) {
		if slices.Contains(addrs, g.shared.id.Root) {
			g.sources.Sweep(m.env.Timers, "probe", func(s *source) { s.register.Probe() })
		}
	})
}

// HearRegister has the RP join the sender, and bridge the time until that tree has grown.
func (m *nimpim) HearRegister(h *register.Heard) string {
	if !m.admits(h.Group, h.Source) {
		h.Stop()
		return ""
	}
	s := m.ensureGroup(h.Group, h.RP).ensureSource(h.Source)
	s.keepAlive(register.StoppedKeepalive(m.env))
	if out := s.sharedOutputs(); s.switched || !m.env.Sparse.NeverSwitch && !s.isWantedBelow() {
		h.Stop()
	} else if h.HasData {
		if s.forward(h.Packet, merge.FromRP, out); len(out) > 0 && s.installed.Divert == 0 {
			h.Offload = s.installed.Tree
		}
	}
	return ""
}
