package nimpim

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/merge"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A source is one sender of a group, with its own tree and its place on the shared one.
type source struct {
	group *group
	addr  netip.Addr
	flow  *flow
	// switched is set once packets are taken from the source's tree (section 5.4). They
	// then serve the shared tree below this router too.
	switched bool
	merger   *merge.Merger
	// waryUntil is when the merger has seen all that the source's tree may yet repeat.
	waryUntil time.Duration
	register  register.Machine
	// alive runs while the source sends. The data plane reports no packet while quiet runs.
	alive, quiet timers.Timer
	installed    *fib.Entry
}

func (g *group) ensureSource(addr netip.Addr) *source {
	s, env := g.sources.Get(addr), g.mode.env
	if s == nil {
		s = &source{group: g, addr: addr, flow: &flow{id: packet.FlowID{Root: addr, Group: g.addr}, group: g}}
		s.alive.Init(env.Timers, s.update)
		s.quiet.Init(env.Timers, s.update)
		s.register.Init(env, addr, g.addr, s.update)
		env.Quota.Sources.Add(g.sources.Put(addr, s))
	}
	return s
}

func (s *source) key() fib.Key { return protocol.Key(s.addr, s.group.addr) }

func (s *source) remove() {
	env := s.group.mode.env
	s.alive.Stop()
	s.quiet.Stop()
	s.register.Disable()
	s.endMerger()
	for _, b := range s.group.shared.branches {
		if b.mine != nil {
			b.except(s.addr, false)
		}
	}
	if s.installed != nil {
		env.FIB.SetEntry(s.key(), nil)
	}
	env.Quota.Sources.Add(s.group.sources.Delete(s.addr))
}

// update may remove the source, and its group.
func (s *source) update() {
	s.evaluate()
	s.group.vanishIfEmpty()
}

func (s *source) evaluate() {
	for again := true; again; {
		before := s.need()
		s.flow.update(before)
		s.reviewSwitch()
		again = s.need().feeds != before.feeds
	}
	if len(s.flow.branches) == 0 && !s.alive.Running() && !s.isNamed() {
		s.remove()
		return
	}
	shared := s.group.shared
	for _, b := range shared.branches {
		if b.mine != nil {
			b.except(s.addr, !s.hostsWantShared(b) && (b != shared.up || !s.needsShared()))
		}
	}
	s.reviewRegister()
	s.install()
}

// isNamed reports whether hosts list the source, or a join that we serve excepts it.
func (s *source) isNamed() bool {
	excepts := func(b *branch) bool {
		return b.isOurs() && slices.ContainsFunc(b.joins, func(j *join) bool { return j != b.mine && holds(j.Except, s.addr) })
	}
	return slices.ContainsFunc(s.group.members, func(m membership) bool { return m.lists(s.addr) }) ||
		slices.ContainsFunc(s.group.shared.branches, excepts)
}

func (s *source) switches() bool { return s.alive.Running() && !s.group.mode.env.Sparse.NeverSwitch }

// sendsOn is false for a silent source. Its state may be due to the RP's join alone, which an
// exception would end, and with it the exception.
func (s *source) sendsOn(p *port) bool { return s.alive.Running() && p.IsLocal(s.addr) }

// need has the RP (section 5.3) and the members' routers (section 5.4) join a source that sends.
// A router that has switched for others stays while the shared tree below depends on it.
func (s *source) need() (n need) {
	switches := s.switches()
	for _, m := range s.group.members {
		if !m.isClosed() && m.all != m.lists(s.addr) && (!m.all || switches) && !m.IsLocal(s.addr) {
			n.hosts = append(n.hosts, m.port)
		}
	}
	n.anyRoute = !switches || !s.group.shared.isRoot
	n.feeds = s.alive.Running() && (!n.anyRoute || s.switched) && s.isWantedBelow()
	return n
}

// hostsWantShared reports whether our members on a link depend on the shared tree for the source.
func (s *source) hostsWantShared(b *branch) bool {
	if s.switches() && s.hasLeft(b, s.flow.at(b.port)) || s.sendsOn(b.port) || s.flow.plan.forbidden {
		return false
	}
	return slices.ContainsFunc(s.group.members, func(m membership) bool { return m.port == b.port && m.all && !m.lists(s.addr) })
}

// isWantedOn reports whether a join on a branch of the shared tree covers the source.
func (s *source) isWantedOn(b *branch, servedOnly bool) bool {
	return !s.sendsOn(b.port) && slices.ContainsFunc(b.joins, func(j *join) bool {
		return (j.served || !servedOnly) && (j == b.mine && s.hostsWantShared(b) || j != b.mine && !holds(j.Except, s.addr))
	})
}

func (s *source) isWantedBelow() bool {
	return slices.ContainsFunc(s.group.shared.branches, func(b *branch) bool { return b.isOurs() && s.isWantedOn(b, false) })
}

// needsShared reports whether the source has to come down the shared tree to this router. The
// draft leaves that tree altogether, and would so miss every later source.
func (s *source) needsShared() bool {
	replaced := s.alive.Running() && (s.flow.isRoot || s.switched && s.hasLeft(s.group.shared.up, s.flow.up))
	return !replaced && s.isWantedBelow()
}

// hasLeft reports whether our join on a branch of the source's tree replaces that on one of the
// shared tree. It does not while one router serves both, for that may yet be merging them. But it
// goes on doing so if they meet later, which may be the very result of the exception.
func (s *source) hasLeft(shared, own *branch) bool {
	if !s.flow.plan.found || own == nil || own.mine == nil || own.mine.verdict != nil && own.mine.verdict.reason != 0 {
		return false
	}
	return own.mine.served && own.forwarder != shared.forwarder || shared.mine != nil && holds(shared.mine.Except, s.addr)
}

// isCrowded reports whether anybody would hear two routers that forward the source onto a link.
func (s *source) isCrowded(p *port) bool {
	return p.peers() > 1 || p.Members.WantsFrom(s.group.addr, s.addr)
}

// sharedOutputs leaves out a link where another router forwards for the source's own tree.
func (s *source) sharedOutputs() (out []int) {
	for _, b := range s.group.shared.branches {
		own := s.flow.at(b.port)
		if b.isOurs() && !b.IsLocal(s.addr) && s.isWantedOn(b, true) && (own.isOurs() || !own.isLive() || !s.isCrowded(b.port)) {
			out = append(out, b.Index)
		}
	}
	return out
}

func (s *source) ownOutputs() []int {
	out := slices.Concat(s.flow.outputs(), s.sharedOutputs())
	if input := s.flow.input(); input != nil {
		out = slices.DeleteFunc(out, func(index int) bool { return index == input.Index })
	}
	slices.Sort(out)
	return slices.Compact(out)
}

// inUse gives the flow from which packets are taken, and where they go.
func (s *source) inUse() (*flow, []int) {
	if s.switched {
		return s.flow, s.ownOutputs()
	}
	return s.group.shared, s.sharedOutputs()
}

// install leaves to the data plane every packet that would change nothing.
func (s *source) install() {
	from, out := s.inUse()
	entry := fib.Entry{Tree: s.group.mode.treeFrom(from.input()), Out: out}
	switch {
	case s.merger.Diverts() || slices.ContainsFunc(s.flow.branches, func(b *branch) bool { return b.handover != nil }):
		entry.Divert = fib.Accepted | fib.Stray
	case s.register.Registering():
		entry.Divert, entry.Wrap = fib.Accepted, s.register.Offer()
	case !s.alive.Running() && (s.flow.isRoot || !s.group.mode.env.Sparse.NeverSwitch):
		entry.Divert = fib.Accepted // the first packet changes where it has to go itself
	}
	if !s.quiet.Running() {
		entry.Notify = fib.Accepted | fib.Stray
	} else if s.merger != nil {
		entry.Notify = fib.Stray
	}
	s.group.mode.env.FIB.KeepEntry(s.key(), &s.installed, entry)
}
