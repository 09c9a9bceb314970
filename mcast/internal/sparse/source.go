package sparse

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/merge"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/reroute"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A source is the (S,G) and (S,G,rpt) state of one source of one group.
type source struct {
	group    *group
	addr     netip.Addr
	root     *root
	branches branches

	upstream joinprune.Upstream
	joined   bool // UpstreamJPState(S,G), even with nobody to join through
	spt      bool // SPTbit(S,G)
	shared   rptUpstream
	register register.Machine
	merger   *merge.Merger
	hold     hold
	activity *activity
	remote   bool // another RP says that it is active
	// protection is nil unless the source is listed for fast reroute, and wanted.
	protection *reroute.Channel

	keepalive timers.Timer
	// quiet runs while the keepalive is fresh. Afterwards the entry asks to be
	// told of the next packet.
	quiet timers.Timer
	// linger keeps an entry for packets that the engine has no use for, so
	// that they are not diverted to it one by one.
	linger timers.Timer

	installed *fib.Entry
}

func (g *group) ensureSource(addr netip.Addr) *source {
	if s := g.sources.Get(addr); s != nil {
		return s
	}
	m := g.mode
	s := &source{group: g, addr: addr, root: m.holdRoot(addr, false, g), spt: m.isSSM()}
	s.upstream.Init(m.env.Timers, joinprune.Source(g.addr, addr))
	update := s.Update
	m.env.Timers.Init(update, &s.keepalive, &s.quiet, &s.linger, &s.hold.alive)
	s.shared.override.Init(m.env.Timers, s.overridePrune)
	s.register.Init(m.env, addr, g.addr, update)
	m.env.Quota.Sources.Add(g.sources.Put(addr, s))
	return s
}

// forget removes every reason for the source to exist.
func (s *source) forget() {
	for _, b := range s.branches {
		b.clear()
	}
	s.keepalive.Stop()
	s.linger.Stop()
	s.remote = false
	s.shared.override.Stop()
}

// Update does what the source's macros now call for, which may be to remove it
// and its group.
func (s *source) Update() {
	if s.group.sources.Get(s.addr) == s {
		s.evaluate()
		s.group.vanishIfEmpty()
	}
}

func (s *source) evaluate() {
	s.root = s.root.current(s.group)
	s.remote = s.remote && s.group.wanted
	s.settle()
	s.reviewActivity()
	s.branches.sweep(s.group)
	if len(s.branches) > 0 || s.remote || s.keepalive.Running() || s.linger.Running() || s.shared.override.Running() {
		s.install()
		return
	}
	s.quiet.Stop()
	s.endActivity()
	s.protection.Close()
	s.uninstall()
	s.root.release(s.group)
	s.group.mode.env.Quota.Sources.Add(s.group.sources.Delete(s.addr))
}

// settle runs the state machines until none has more to do. Asserts, the SPT
// bit and JoinDesired each depend on the others.
func (s *source) settle() {
	for again := true; again; {
		s.joined = s.joinDesired()
		if s.reviewProtection(); s.spt && !s.group.mode.isSSM() && (!s.joined || s.isCutOff()) {
			s.spt = false // figure 6
			s.reviewProtection()
		}
		again = s.branches.reviewAsserts(s)
	}
	s.reviewHold()
	s.steer()
	s.steerSecondary()
	if !s.group.mode.isSSM() {
		s.reviewSharedTree()
		s.reviewRegister()
		wasMerging := s.merger != nil
		if s.reviewMerger(); wasMerging && s.merger == nil && s.protection != nil {
			s.settle()
		}
	}
}

// isCutOff reports that there is nobody to join the source through, while the
// shared tree could serve. The RFC keeps the SPT bit then, and an RP would go on
// stopping the Registers of a source that it no longer receives.
func (s *source) isCutOff() bool {
	return !s.root.Direct() && !s.rpf().Addr.IsValid() && s.protection.Link() == nil && len(s.sharedOlist()) > 0
}

func (s *source) key() fib.Key { return protocol.Key(s.addr, s.group.addr) }

func (s *source) uninstall() {
	if s.installed != nil {
		s.installed = nil
		s.group.mode.env.FIB.SetEntry(s.key(), nil)
	}
}

// install lets the data plane apply the forwarding rule of section 4.2 wherever
// a packet would change nothing, and brings the engine in wherever it would.
func (s *source) install() {
	m := s.group.mode
	if m.isSSM() && !s.joined {
		s.uninstall()
		return
	}
	from, out := s.inUse()
	entry := fib.Entry{Tree: from.Tree, Out: from.open(out).indexes(nil), Notify: fib.Contested}
	if tree := s.protection.Tree(); tree != 0 {
		entry.Tree, entry.Out = tree, from.open(out).indexes(from.Link)
	}
	upstream := cmp.Or(from.Link, s.protection.Link())
	kept := !m.isSSM() && upstream != nil && s.keptAliveFrom(upstream)
	switch {
	case s.merger.Diverts():
		entry.Divert = fib.Accepted | fib.Stray
	case kept && !s.keepalive.Running() && (!s.joined || s.root.Direct()):
		// The first packet changes where it has to go itself.
		entry.Divert = fib.Accepted
	case from == s.root && s.joined && !s.spt && slices.ContainsFunc(out, s.lostAssertRPT):
		// Only the SPT bit can undo that loss, and the winner's packets would use up the entry's notices.
		entry.Notify = fib.Accepted
	case kept && !s.quiet.Running(), from == s.root && s.joined && !s.spt, s.hold.needed && !s.quiet.Running():
		entry.Notify |= fib.Accepted
	}
	if s.activity != nil && s.activity.wanted {
		entry.Divert |= fib.Accepted
	}
	if s.register.Registering() && entry.Divert == 0 {
		entry.Divert, entry.Wrap = fib.Accepted, s.register.Offer()
	}
	if s.merger != nil && !s.merger.Diverts() || !s.joined && s.isRecoverable() {
		entry.Notify |= fib.Stray
	}
	m.env.FIB.KeepEntry(s.key(), &s.installed, entry)
}

// inUse gives the root from whose side packets are taken, and where they go.
func (s *source) inUse() (*root, olist) {
	if s.spt || s.root.Direct() || s.switchesAtOnce() {
		return s.root, s.inheritedOlist()
	}
	return s.group.rp, s.sharedOlist()
}

// A hold joins a source at the winner of an Assert that has taken it off the
// shared tree on the link to the RP, although this router does not switch.
//
// By RFC 7761 such a router sends no Join, and lives on another's. But that Join
// may exist only because the shared tree was asking for the source. The winner
// then withdraws, the shared tree resumes, and so on every few seconds.
type hold struct {
	needed bool
	// alive runs while the source sends. The Join would otherwise keep the
	// Assert, and the Assert the Join, for as long as the group has members.
	alive timers.Timer
}

func (s *source) reviewHold() {
	was := s.hold.needed
	// A winner with a penalty lives on no Join, and ours would make it seem to be chosen by a route.
	contest := &s.branches.at(s.group.rp.Link).assert
	s.hold.needed = !s.joined && !s.root.Direct() && contest.Lost() && !contest.LostToPenalized() && len(s.sharedOlist()) > 0
	if !s.hold.needed {
		s.hold.alive.Stop()
	} else if !was {
		s.renewHold()
	}
}

func (s *source) renewHold() {
	keepalive := s.group.mode.env.Sparse.Keepalive
	s.quiet.Set(keepalive / 4)
	s.hold.alive.Set(keepalive + keepalive/4)
}

// steer sends the source's Joins to RPF'(S,G), or to the winner that is held.
func (s *source) steer() {
	routed, rpf := s.root.neighbor(), s.rpf()
	if s.hold.alive.Running() {
		routed, rpf = s.group.rp.neighbor(), s.sharedRPF()
	}
	s.upstream.Steer(s.joined || s.hold.alive.Running(), routed, rpf, s.group.mode.env.Dice)
}
