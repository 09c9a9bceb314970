package sparse

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A group is (*,G) state, and holds the group's sources. It exists while it or
// one of them has anything to remember.
type group struct {
	mode     *sparse
	addr     netip.Addr
	rp       *root
	branches branches
	sources  ordered.Map[*source]

	upstream  joinprune.Upstream
	installed *fib.Entry
	wanted    bool // as InterestObservers were last told
}

// admits reports whether a group, and a source of it unless that is the zero Addr,
// has state already or may be given some.
func (m *sparse) admits(group, source netip.Addr) bool {
	g, quota := m.groups.Get(group), m.env.Quota
	return (g != nil || quota.Groups.Admit(group)) &&
		(!source.IsValid() || g != nil && g.sources.Get(source) != nil || quota.Sources.Admit(source))
}

func (m *sparse) ensureGroup(addr, rp netip.Addr) *group {
	g := m.groups.Get(addr)
	if g == nil {
		g = &group{mode: m, addr: addr, rp: &root{}}
		g.upstream.InitFor(g)
		m.env.Quota.Groups.Add(m.groups.Put(addr, g))
		g.setRP(rp)
	}
	return g
}

// These and SendAlong make a group a joinprune.Tree.
func (g *group) Timers() *timers.Queue  { return g.mode.env.Timers }
func (g *group) Expire()                { g.upstream.Refresh() }
func (g *group) Entry() joinprune.Entry { return joinprune.Shared(g.addr, g.rp.Addr) }

// setRP leaves the old RP's tree. The next update joins the new one.
func (g *group) setRP(rp netip.Addr) {
	if rp == g.rp.Addr {
		return
	}
	g.upstream.Aim(joinprune.Target{})
	g.rp.release(g)
	g.rp = g.mode.holdRoot(rp, true, g)
	for s := range g.sources.All() {
		s.register.Disable() // and so Join at the next update
	}
}

// discard drops the group whatever still asks for it, and leaves its Joins to its next mode.
func (g *group) discard() {
	for _, b := range g.branches {
		b.joined.HandOn()
		b.clear()
	}
	for s := range g.sources.All() {
		for _, b := range s.branches {
			b.joined.HandOn()
		}
		s.forget()
	}
	g.Update()
	for s := range g.sources.All() { // which cannot wait, as the next mode may need their keys
		s.Update()
	}
}

// Update does what the group's macros now call for, and so do its sources.
func (g *group) Update() {
	g.rp = g.rp.current(g)
	g.branches.reviewAsserts(g)
	g.branches.sweep(g)
	g.reviewInterest()
	// Sources go first, since a Join(*,G) carries their (S,G,rpt) Prunes.
	if q := g.mode.env.Timers; !g.sources.Sweep(q, "evaluate", (*source).evaluate) {
		q.Then(g.vanishIfEmpty)
	}
	g.upstream.Steer(g.joinDesired(), g.rp.neighbor(), g.rpf(), g.mode.env.Dice)
	g.install()
	g.vanishIfEmpty()
}

func (g *group) vanishIfEmpty() {
	if len(g.branches) == 0 && g.sources.Len() == 0 && g.mode.groups.Get(g.addr) == g {
		g.rp.release(g)
		g.mode.env.Quota.Groups.Add(g.mode.groups.Delete(g.addr))
	}
}

func (g *group) key() fib.Key { return protocol.Key(netip.Addr{}, g.addr) }

// install forwards all sources that have no entry of their own. The engine sees
// the first packet of one that is local, whichever way that comes, or that it should switch to.
func (g *group) install() {
	m := g.mode
	out := g.immediateOlist()
	if len(out) == 0 {
		m.ranges.Release(g.addr, &g.installed)
		return
	}
	entry := fib.Entry{Tree: g.rp.Tree, Out: g.rp.open(out).indexes(nil), Divert: fib.Local | fib.Returning, Notify: fib.Contested}
	if !m.env.Sparse.NeverSwitch && slices.ContainsFunc(out, g.pimInclude) {
		entry.Divert |= fib.Accepted
	}
	if g.recoversSources() {
		entry.Notify |= fib.Stray
	}
	m.env.FIB.KeepEntry(g.key(), &g.installed, entry)
}
