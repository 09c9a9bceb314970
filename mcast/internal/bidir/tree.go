package bidir

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A tree is what all groups of one RP share: the RPA state of RFC 5015,
// section 3.1.2.
type tree struct {
	env    *mode.Env
	rp     netip.Addr
	id     fib.TreeID
	ranges []netip.Prefix

	path     rpf.Path
	branches []*branch // one for each link, by index
	groups   map[netip.Addr]*group

	// What settle last derived from the path and the elections.
	target    joinprune.Target // RPF_DF(RPA)
	installed fib.Tree
}

// A branch is a tree's share of one link.
type branch struct {
	link *mode.Link
	// election is nil on the RP's own link and on the loopback.
	election *election
	// serving is I_am_DF as the groups last saw it. The loopback is always
	// served, since no other router could.
	serving bool
	groups  map[netip.Addr]*group // those with members or Joins here
}

func newTree(env *mode.Env, rp netip.Addr) *tree {
	env.RPF.Watch(rp)
	t := &tree{env: env, rp: rp, id: env.FIB.NewTree(), groups: map[netip.Addr]*group{}}
	env.FIB.SetTree(t.id, &fib.Tree{})
	return t
}

// discard ends a tree that has no groups left.
func (t *tree) discard() {
	for _, b := range t.branches {
		b.stopElection()
	}
	t.env.RPF.Unwatch(t.rp)
	t.env.FIB.SetTree(t.id, nil)
}

func (t *tree) findBranch(index int) (position int, found bool) {
	return slices.BinarySearchFunc(t.branches, index, func(b *branch, index int) int { return cmp.Compare(b.link.Index, index) })
}

func (t *tree) branch(index int) *branch {
	if at, found := t.findBranch(index); found {
		return t.branches[at]
	}
	return nil
}

// upstream is RPF_interface(RPA), or nil.
func (t *tree) upstream() *branch { return t.branch(t.path.Interface) }

func (t *tree) addBranch(l *mode.Link) {
	at, _ := t.findBranch(l.Index)
	t.branches = slices.Insert(t.branches, at, &branch{link: l, groups: map[netip.Addr]*group{}})
	t.followPath()
}

func (t *tree) removeBranch(l *mode.Link) {
	b := t.branch(l.Index)
	for _, g := range inOrder(b.groups) {
		g.forget(b)
	}
	b.stopElection()
	t.branches = slices.DeleteFunc(t.branches, func(other *branch) bool { return other == b })
	t.settle()
}

func (b *branch) stopElection() {
	if b.election != nil {
		b.election.stop()
		b.election = nil
	}
}

// isRPLink reports whether the branch is the root. A route that merely points
// at an interface does not make it so: the routers there still hold elections.
func (t *tree) isRPLink(b *branch) bool {
	return b == t.upstream() && !t.path.NextHop.IsValid() && b.link.Covers(t.rp)
}

// defendRPLink answers a router that holds an election on the RP's own link,
// because its route to the RP leads elsewhere. Left alone it would win, and loop
// every packet that we put on the link. A claim with the best possible metric
// stops it; since that is never answered, two defenders do not set each other off.
func (t *tree) defendRPLink(l *mode.Link, from netip.Addr, m *wire.Election) {
	if m.Metric == (wire.Metric{}) {
		return
	}
	t.env.Warn("a neighbour holds an election on the RP's own link; if this lasts, compare its route to the RP",
		"rp", t.rp, "interface", l.Name, "neighbor", from)
	l.Neighbors.Reintroduce(offerPeriod / 2)
	l.Send(&wire.Election{Kind: wire.Winner, RP: t.rp})
}

// followPath gives every election the metric that the current route implies.
func (t *tree) followPath() {
	old := t.path
	t.path = t.env.RPF.Path(t.rp)
	up := t.upstream()
	for _, b := range t.branches {
		metric := t.path.Metric
		// A second interface on the RP's link faces the RP as the first does.
		twin := up != nil && !up.link.Loopback && t.isRPLink(up) && b.link.Covers(t.rp)
		if up == nil || b == up || twin {
			metric = mode.Infinite() // section 3.5.2
		}
		switch {
		case b.link.Loopback || t.isRPLink(b):
			b.stopElection()
		case b.election == nil:
			b.election = newElection(t.env, b.link, t.rp, metric, func() { t.settleAfter(b) })
		default:
			b.election.setMetric(metric)
		}
	}
	// Section 3.5.2.6: a route that turns away from the DF is the earliest
	// sign of its death.
	if b := t.branch(old.Interface); b != nil && b.election != nil && old.Hop != t.path.Hop {
		if left, ok := b.link.Neighbors.Primary(old.NextHop); ok && left == b.election.df.addr {
			b.election.doubtDF("our route left the DF")
		}
	}
	t.settle()
}

func (t *tree) neighborChanged(b *branch, addr netip.Addr, event neighbor.Event) {
	if b.election == nil {
		return
	}
	b.election.neighborChanged(addr, event)
	t.settleAfter(b)
	if event == neighbor.Restarted && t.target == (joinprune.Target{Port: b.link.Joins, Addr: addr}) {
		override := b.link.Joins.Draw(t.env.Dice).Override
		for _, g := range inOrder(t.groups) {
			g.upstream.HastenToward(t.target, override)
		}
	}
}

func (b *branch) shouldServe() bool { return b.link.Loopback || b.election != nil && b.election.isDF() }

func (t *tree) wantedTarget() joinprune.Target {
	up := t.upstream()
	if up == nil || up.election == nil || !up.election.df.addr.IsValid() {
		return joinprune.Target{}
	}
	return joinprune.Target{Port: up.link.Joins, Addr: up.election.df.addr}
}

// settleAfter acts on whatever one branch's election has just decided.
func (t *tree) settleAfter(b *branch) {
	unchanged := t.target == t.wantedTarget()
	if !unchanged || b.serving != b.shouldServe() {
		t.settle()
	}
	if b.election.rejoin && unchanged && b == t.upstream() {
		for _, g := range inOrder(t.groups) {
			g.upstream.Refresh()
		}
	}
	b.election.rejoin = false
}

// settle brings the forwarding table and the groups in line with the path and
// the elections. It visits only the groups that a change concerns.
func (t *tree) settle() {
	var changed []*branch
	for _, b := range t.branches {
		if b.serving != b.shouldServe() {
			b.serving = !b.serving
			changed = append(changed, b)
		}
	}
	target := t.wantedTarget()
	retarget := target != t.target
	t.target = target
	t.install()

	for _, b := range changed {
		for _, g := range inOrder(b.groups) {
			g.servingChanged(b)
		}
	}
	if retarget {
		for _, g := range inOrder(t.groups) {
			g.aim()
		}
	}
}

func (t *tree) install() {
	var wanted fib.Tree
	if up := t.upstream(); up != nil && !up.link.Loopback {
		wanted.Upstream = up.link.Index
	}
	for _, b := range t.branches {
		if b.serving && !b.link.Loopback {
			wanted.Forwarder = append(wanted.Forwarder, b.link.Index)
		}
	}
	if wanted.Upstream != t.installed.Upstream || !slices.Equal(wanted.Forwarder, t.installed.Forwarder) {
		t.installed = wanted
		t.env.FIB.SetTree(t.id, &wanted)
	}
}
