package sparse

import (
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/reroute"
)

// The link of a protected source's secondary path (RFC 7431) is upstream too: the router follows the
// Asserts there and makes none. Unlike RPF_interface(S), it may also get copies.

// ReviewSources is that of reroute.Mode.
func (m *sparse) ReviewSources() { m.groups.Sweep(m.env.Timers, "update", (*group).Update) }

func (m *sparse) fastReroute() *reroute.Protocol {
	if m.reroute == nil { // it is made after the modes
		m.reroute = protocol.Find[*reroute.Protocol](m.env.Protocols)
	}
	return m.reroute
}

func (s *source) reviewProtection() {
	p := s.group.mode.fastReroute()
	if s.protection == nil && !p.Lists(s.addr, s.group.addr) {
		return
	}
	out := s.inheritedOlist()
	if s.protection == nil && len(out) > 0 {
		s.protection = p.Open(s.addr, s.group.addr, s.Update)
	}
	if s.protection == nil {
		return
	}
	if len(out) == 0 || !s.protection.Review(reroute.Facts{
		Root: &s.root.Root, Neighbor: s.rpf().Addr, OnSourceTree: s.joined && s.spt && s.merger == nil,
		Out: slices.DeleteFunc(out, func(l *protocol.Link) bool { return l == s.root.Link }), HasMember: s.hasMember,
	}) {
		s.protection.Close()
		s.protection = nil
	}
}

func (s *source) hasMember(l *protocol.Link) bool {
	b := s.branches.at(l)
	return b.member || s.group.branches.at(l).member && !b.excluded
}

func (s *source) isSecondary(l *protocol.Link) bool { return l != nil && l == s.protection.Link() }

// forwardFromSecondary takes a diverted packet, which the data plane has chosen to pass. One that
// was diverted before the source was protected has come by the shared tree.
func (s *source) forwardFromSecondary(l *protocol.Link, packet []byte) {
	if s.installed != nil && s.installed.Divert&fib.Accepted != 0 || l.IsRouted(s.addr) {
		out := slices.DeleteFunc(s.root.open(s.inheritedOlist()), func(other *protocol.Link) bool { return other == l })
		s.group.mode.env.Emit(packet, out.indexes(s.root.Link))
	}
}

func (s *source) steerSecondary() {
	if l := s.protection.Link(); l != nil {
		routed := s.protection.Neighbor()
		s.protection.Upstream.Steer(true, routed, s.branches.at(l).assert.WinnerOr(l, routed), s.group.mode.env.Dice)
	}
}

// eachUpstream visits the machines that join the source's tree.
func (s *source) eachUpstream(visit func(*joinprune.Upstream)) {
	if visit(&s.upstream); s.protection != nil {
		visit(&s.protection.Upstream)
	}
}

// addPaths makes the row of a source with a secondary path name the active one.
func (s *source) addPaths(row *status.Route) {
	active, standby := s.protection.Hops()
	row.Upstream, row.Neighbor, row.Joined, row.Accept = active.Interface, active.NextHop, true, []string{active.Interface}
	if standby.Interface != "" {
		row.Accept = append(row.Accept, standby.Interface)
	}
	row.Out = slices.DeleteFunc(row.Out, func(name string) bool { return name == active.Interface })
}
