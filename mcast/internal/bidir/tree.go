package bidir

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/bidir/election"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A tree is what all groups of one RP share: the RPA state of RFC 5015,
// section 3.1.2.
type tree struct {
	mode   *bidir
	env    *protocol.Env
	rp     netip.Addr
	ranges *protocol.RangeEntries

	path     rpf.Path
	distance election.Distance
	own      bool                     // whether the RP's address is this router's, or on its loopback
	branches ordered.ByIndex[*branch] // one for each link
	groups   ordered.Map[*group]
	// special are the groups that any change to the tree may concern, since they
	// have Asserts, sources or a variant of their own.
	special ordered.Map[*group]

	// What settle last derived from the path and the links.
	target joinprune.Target // RPF_DF(RPA), or on a shared link the routed neighbour
	base   variant
	// withheld means that packets keep off the upstream link.
	withheld bool
	holdDown protocol.HoldDown
}

// A branch is a tree's share of one link.
type branch struct {
	link *protocol.Link
	// election is nil on a shared link, the RP's own, and the loopback.
	election *election.Election
	shared   bool
	mixed    bool // whether it has an old router
	down     bool // whether the link has gone, which each group finds at its next update
	role
	groups ordered.Map[struct{}] // those with a want here
}

// A role is who does what on a link, as the groups last saw it.
type role struct {
	// firstHop is the router for the link's hosts: the DF, or else the DR.
	firstHop netip.Addr
	// serving says that we are that router. The loopback is always served, since
	// no other router could.
	serving bool
	oldDR   bool
}

func newTree(m *bidir, rp netip.Addr) *tree {
	m.env.RPF.Watch(rp)
	t := &tree{mode: m, env: m.env, rp: rp}
	t.ranges = protocol.NewRangeEntries(m.env, m.name, func(addr netip.Addr) bool {
		g := t.groups.Get(addr)
		return g != nil && g.entry != nil
	})
	t.ranges.RP = rp
	t.distance.Init(m.env.Timers, t.followDF)
	t.holdDown.Init(m.env.Timers, func() { t.settle() })
	t.base.keep(m.env.FIB, fib.Tree{})
	m.trees.Put(rp, t)
	for _, l := range m.links {
		t.addBranch(l)
	}
	return t
}

// discard ends a tree that has no groups left.
func (t *tree) discard() {
	for _, b := range t.branches.All() {
		b.stopElection()
	}
	t.mode.trees.Delete(t.rp)
	t.distance.Stop()
	t.holdDown.Stop()
	t.env.RPF.Unwatch(t.rp)
	t.base.remove(t.env.FIB)
}

// upstream is RPF_interface(RPA), or nil. On a shared link the others join the
// router that has the RP's address, so for that one it is a link like any other.
func (t *tree) upstream() *branch {
	b := t.branches.Get(t.path.Interface)
	if b != nil && b.shared && t.own {
		return nil
	}
	return b
}

func (t *tree) addBranch(l *protocol.Link) {
	t.branches.Add(l.Index, &branch{link: l})
	t.followPath()
}

func (t *tree) removeBranch(l *protocol.Link) {
	b := t.branches.Get(l.Index)
	if b.down = true; l.Used || t.env.IsOnPath(l) {
		t.sweep(&timers.Union{&t.special, &b.groups}, nil, (*group).Update)
	}
	b.stopElection()
	t.branches.Delete(l.Index)
	t.settle()
}

func (b *branch) stopElection() {
	if b.election != nil {
		b.election.Stop()
		b.election = nil
	}
}

// isRPLink reports whether the branch is the root. A route that merely points
// at an interface does not make it so: the routers there still hold elections.
func (t *tree) isRPLink(b *branch) bool {
	return b.link.Index == t.path.Interface && !t.path.NextHop.IsValid() && b.link.Covers(t.rp)
}

func (t *tree) hasOldRouter(b *branch) bool { return !b.link.Neighbors.AllCan(t.mode.capability()) }

// followPath decides which links hold an election, and with which metric.
func (t *tree) followPath() {
	old := t.path
	t.path = t.env.RPF.Path(t.rp)
	up := t.branches.Get(t.path.Interface)
	t.own = t.env.Owns(t.rp) || up != nil && up.link.Loopback
	var changed []*branch
	for _, b := range t.branches.All() {
		wasMixed := b.mixed
		b.mixed = t.hasOldRouter(b)
		b.shared = !b.link.Loopback && (b.mixed || t.mode.isUMP())
		// What a shared link gets depends on the path too.
		if b.mixed != wasMixed || b.shared && ((b == up) != (b.link.Index == old.Interface) || (up == nil) != (old == rpf.Path{})) {
			changed = append(changed, b)
		}
		if b.link.Loopback || b.shared || t.isRPLink(b) {
			b.stopElection()
		} else if b == up {
			t.offer(b, false)
		}
	}
	t.announce()
	if b := t.branches.Get(old.Interface); b != nil && b.election != nil && old.Hop != t.path.Hop {
		if left, ok := b.link.Neighbors.Primary(old.NextHop); ok {
			b.election.RouteLeft(left)
		}
	}
	t.settle(changed...)
}

// followDF follows a change in the upstream link's election.
func (t *tree) followDF() {
	if old := t.distance.Metric(); t.announce() != old || t.distance.MayBeCircular() != t.withheld {
		t.settle()
	}
}

// announce works out the router's distance, and gives it to the elections.
func (t *tree) announce() wire.Metric {
	var upstream *election.Election
	if up := t.branches.Get(t.path.Interface); up != nil {
		upstream = up.election
	}
	raised := t.distance.Follow(t.path.Metric, upstream)
	for _, b := range t.branches.All() {
		if !b.link.Loopback && !b.shared && !t.isRPLink(b) {
			t.offer(b, raised)
		}
	}
	return t.distance.Metric()
}

// offer starts a link's election or gives it our metric, which the upstream DF may have just raised.
func (t *tree) offer(b *branch, raised bool) {
	up, metric := t.branches.Get(t.path.Interface), t.distance.Metric()
	// A second interface on the RP's link faces the RP as the first does.
	twin := up != nil && !up.link.Loopback && t.isRPLink(up) && b.link.Covers(t.rp)
	if up == nil || b == up || twin || b.link.Closed {
		metric = protocol.Infinite() // section 3.5.2
	}
	if b.election == nil {
		b.election = election.New(t.env, b.link, t.rp, metric, func() { t.settleAfter(b) })
	} else if b.election.SetMetric(metric); raised {
		b.election.Hurry()
	}
}

// sweep visits the groups that have some keys.
func (t *tree) sweep(keys timers.Keys, purpose any, visit func(*group)) {
	t.env.Timers.Sweep(timers.Sweep{Keys: keys, Purpose: purpose, Visit: func(addr netip.Addr) { visit(t.groups.Get(addr)) }})
}
