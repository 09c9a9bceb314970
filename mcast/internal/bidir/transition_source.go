package bidir

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/merge"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A source is (S,G) state, which only old routers bring about. It exists while
// the source goes upstream at a border, is asked for by name, or is left to another
// forwarder on some link.
type source struct {
	group *group
	addr  netip.Addr
	wants wants

	// from is the link by which the source goes upstream or, while relaying, the one
	// that leads to it. It may be nil.
	from      *branch
	keepalive keepalive
	register  register.Machine

	// See transition_relay.go.
	relaying, native, watching bool
	// lastRelay is set where a relayed Join can go no further, so that the source
	// is registered here.
	lastRelay bool
	expected  timers.Timer  // runs while the source is known to go upstream here if it sends
	bypassed  bool          // see noteUpstreamPacket
	relayedAt time.Duration // when relaying began
	upstream  joinprune.Upstream
	merger    *merge.Merger // from then until just after the first native packet

	// See transition_hold.go.
	hold   hold
	pruned bool // whether we have let another router's (S,G,rpt) Prune pass

	own   variant
	entry *fib.Entry // as installed
}

func (g *group) ensureSource(addr netip.Addr) *source {
	if s := g.sources().Get(addr); s != nil {
		return s
	}
	env := g.tree.env
	s := &source{group: g, addr: addr}
	s.keepalive.init(env, s.Update)
	env.Timers.Init(s.Update, &s.expected, &s.hold.alive, &s.hold.quiet)
	s.register.Init(env, addr, g.addr, s.Update)
	s.upstream.Init(env.Timers, relayed(g.addr, addr))
	env.Quota.Sources.Add(g.extras.Edit().sources.Put(addr, s))
	return s
}

// Update does what the source's state now calls for, which may be to remove it
// and its group.
func (s *source) Update() {
	s.evaluate()
	s.group.conclude()
}

func (s *source) evaluate() {
	g, journal := s.group, s.group.tree.env.FIB
	if s.wants.clearDown(g.tree.env); s.from != nil && s.from.down {
		s.forgetOrigin()
	}
	for _, w := range s.wants {
		if w.fromOld && !w.branch.mixed {
			w.joined.Clear() // the old router has gone, or has been upgraded
		}
		if !w.branch.mixed || !g.wants.at(w.branch).assert.Won() {
			w.endYield()
		}
	}
	s.reviewRelay()
	s.reviewMerger()
	s.reviewBorder()
	s.wants.review(s)
	s.wants = slices.DeleteFunc(s.wants, (*want).isEmpty)
	s.reviewHold()
	s.reviewPrune()
	s.steer()
	if len(s.wants) > 0 || s.keepalive.alive() {
		s.install()
		return
	}
	if s.entry != nil {
		journal.SetEntry(s.key(), nil)
	}
	s.own.remove(journal)
	g.tree.mode.watch(s, false)
	s.expected.Stop()
	s.endMerger()
	g.tree.env.Quota.Sources.Add(g.sources().Delete(s.addr))
}

func (s *source) forgetOrigin() {
	s.keepalive.stop()
	s.from, s.relaying = nil, false
}

func (s *source) key() fib.Key { return protocol.Key(s.addr, s.group.addr) }

// isNamed reports whether a link is to get the source because it asked by name.
func (w *want) isNamed() bool { return w.joined != nil && !w.assert.Lost() }

// isCeded reports whether another router sees to the source on a link.
func (w *want) isCeded() bool {
	return w.assert.Lost() || w.overheard != nil || w.yield() != nil
}

// install starts from the group's tree and entry, and changes what the source's
// state requires.
func (s *source) install() {
	g, t := s.group, s.group.tree
	f := *g.forwarding()
	named, ceded := s.wants.indexes((*want).isNamed), s.wants.indexes((*want).isCeded)
	entry := fib.Entry{Out: without(g.wants.indexes(g.serves), append(ceded, f.Upstream)...), Notify: fib.Contested}

	switch {
	case s.relaying && !s.native:
		// The shared tree serves until the first packet on the source's own.
		f = fib.Tree{Upstream: f.Upstream, Shared: entry.Out}
		entry.Divert = fib.Stray
	case s.relaying:
		entry.Out = without(with(entry.Out, named...), s.from.link.Index)
		// As a border, so that a packet which goes upstream by another link is not forwarded too.
		f = fib.Tree{Upstream: s.from.link.Index, Shared: entry.Out, UMP: f.UMP, Border: f.UMP}
	default:
		entry.Out = with(entry.Out, named...)
		f.Forwarder, f.Shared = without(f.Forwarder, ceded...), with(f.Shared, named...)
		f.Border = s.registers()
		if s.keepalive.alive() {
			// What comes down is the source's own traffic, back from the RP.
			f.Upstream, f.Border = 0, false
		}
	}
	if s.watchKeepalive(&entry); s.merger.Diverts() {
		entry.Divert |= fib.Accepted | fib.Stray
	}
	if s.hold.needed && !s.hold.quiet.Running() {
		entry.Notify |= fib.Accepted
	}
	for _, w := range s.wants {
		if w.yield() != nil && w.yield().state != resting {
			entry.Divert |= fib.Stray
		}
		if w.yield() != nil && w.yield().state == listening {
			entry.Notify |= fib.Accepted
		}
	}
	if entry.Notify&fib.Accepted != 0 {
		entry.Notify = fib.Accepted // a notice does not say which condition it met
	}
	s.own.keep(t.env.FIB, f)
	entry.Tree = s.own.id
	t.env.FIB.KeepEntry(s.key(), &s.entry, entry)
}

// outputs lists the links below that get a packet which came by one.
func (s *source) outputs(in *branch) []int {
	return s.group.tree.outputs(s.own.installed, s.entry.Out, in, s.addr)
}

func (s *source) isJoined() bool {
	return slices.ContainsFunc(s.wants, func(w *want) bool { return w.joined != nil })
}

func (s *source) Subject() assert.Subject {
	t := s.group.tree
	return assert.Subject{Group: s.group.addr, Source: s.addr, Path: t.env.RPF.Path(s.addr), Timers: t.env.Timers}
}

func (s *source) CouldAssert(l *protocol.Link) bool {
	b := s.group.tree.branches.Get(l.Index)
	return s.wants.at(b).joined != nil && !l.IsLocal(s.addr) && (!s.relaying || s.native && b != s.from)
}

func (s *source) TracksAssert(l *protocol.Link) bool {
	g := s.group
	b := g.tree.branches.Get(l.Index)
	if s.wants.at(b).joined != nil || s.relaying && b == s.from {
		return true
	}
	if b == g.tree.upstream() {
		return s.followsUpstreamAsserts()
	}
	return g.serves(g.wants.at(b))
}

// MyClaim is penalized while the packets come by the shared tree, for the
// other router may be the one that brings them to the RP. A new RP depends on no Join.
func (s *source) MyClaim(l *protocol.Link) assert.Claim {
	if !s.CouldAssert(l) {
		return s.group.MyClaim(l)
	}
	c := assert.Claim{Metric: s.Subject().Path.Metric, Addr: l.Addr}
	if !s.relaying && !s.keepalive.within(pushedTime) && !s.group.tree.own {
		c.Metric.Preference = assert.Penalty
	}
	return c
}
