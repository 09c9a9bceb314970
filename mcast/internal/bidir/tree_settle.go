package bidir

import (
	"cmp"
	"net/netip"
	"reflect"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

func (t *tree) neighborChanged(b *branch, news protocol.NeighborNews) {
	addr, event := news.Addr, news.Event
	// Joins also go to the link's first hop.
	matters := event != neighbor.Heard && (!news.Bystander || addr == b.firstHop)
	if matters {
		t.special.Sweep(t.env.Timers, nil, func(g *group) {
			g.eachWant(func(w *want) {
				if w.branch == b && !b.down {
					w.assert.NeighborChanged(addr, event)
				}
			})
		})
	}
	if news.Failed {
		t.sweep(&timers.Union{&t.special, &b.groups}, nil, func(g *group) {
			g.eachWant(func(w *want) {
				if w.branch == b && !b.down {
					w.joined.SenderFailed(addr)
				}
			})
		})
	}
	if b.mixed != t.hasOldRouter(b) {
		t.followPath()
	}
	if b.election != nil {
		b.election.NeighborChanged(addr, event)
		t.settleAfter(b)
	}
	if matters || b.role != t.roleOn(b) {
		t.settle()
	}
	if !matters || event != neighbor.Restarted {
		return
	}
	restarted, concerned := b.link.Target(addr), &t.special
	if t.target == restarted {
		concerned = &t.groups
	}
	if concerned.Len() > 0 {
		override := b.link.Joins.DrawRejoin(t.env.Dice)
		concerned.Sweep(t.env.Timers, restarted, func(g *group) {
			g.eachUpstream(restarted, func(u *joinprune.Upstream) { u.HastenToward(restarted, override) })
		})
	}
}

func (t *tree) roleOn(b *branch) role {
	switch l := b.link; {
	case b.shared:
		dr := l.Neighbors.DR()
		return role{firstHop: dr, serving: dr == l.Addr, oldDR: dr != l.Addr && !t.mode.isNew(l, dr)}
	case b.election != nil:
		return role{firstHop: b.election.DF(), serving: b.election.IsDF()}
	default:
		return role{serving: l.Loopback}
	}
}

func (t *tree) wantedTarget() joinprune.Target {
	switch up := t.upstream(); {
	case up != nil && up.shared:
		addr, _ := up.link.Neighbors.Primary(cmp.Or(t.path.NextHop, t.rp))
		return up.link.Target(addr)
	case up != nil && up.election != nil:
		return up.link.Target(up.election.DF())
	}
	return joinprune.Target{}
}

// settleAfter acts on whatever one branch's election has just decided.
func (t *tree) settleAfter(b *branch) {
	unchanged := t.target == t.wantedTarget()
	if b == t.upstream() {
		t.followDF()
	}
	if t.target != t.wantedTarget() || b.role != t.roleOn(b) {
		t.settle()
	}
	if b.election.MustRejoin() && unchanged && b == t.upstream() {
		t.groups.Sweep(t.env.Timers, "refresh", func(g *group) { g.upstream.Refresh() })
	}
}

// settle brings the forwarding table and the groups in line with the path and
// the links. It visits only the groups that a change concerns, which include all
// on the branches given.
func (t *tree) settle(changed ...*branch) {
	var handedOver []*branch
	for _, b := range t.branches.All() {
		old := b.role
		b.role = t.roleOn(b)
		if b.serving != old.serving || b.oldDR != old.oldDR {
			changed = append(changed, b)
		}
		if b.firstHop != old.firstHop {
			handedOver = append(handedOver, b)
		}
		if old.serving && !b.serving && !b.shared {
			// "Stop Being DF on I" of RFC 5015, figure 1.
			t.sweep(&b.groups, "drop", func(g *group) { g.wants.at(b).joined.Clear() })
		}
	}
	var upstream *protocol.Link
	if up := t.upstream(); up != nil && t.mode.isUMP() { // elsewhere the election sees to it
		upstream = up.link
	}
	t.holdDown.Follow(upstream)
	old, wasBorder := t.target, t.base.installed.Border
	t.target, t.withheld = t.wantedTarget(), t.distance.MayBeCircular()
	t.base.keep(t.env.FIB, t.forwarding(t.target.Addr, t.isBorder(t.target.Addr)))

	if t.base.installed.Border && !wasBorder {
		t.retryJoins()
	}

	var concerned timers.Keys = &t.special
	if t.target != old || t.base.installed.Border != wasBorder {
		concerned = &t.groups
	} else if changed = slices.DeleteFunc(changed, func(b *branch) bool { return b.groups.Len() == 0 }); len(changed) > 0 {
		union := timers.Union{concerned}
		for _, b := range changed {
			union = append(union, &b.groups)
		}
		concerned = &union
	}
	t.sweep(concerned, "update", (*group).Update)
	for _, b := range handedOver {
		t.special.Sweep(t.env.Timers, b, func(g *group) {
			g.sources().Sweep(t.env.Timers, b, func(s *source) {
				if s.from == b {
					s.upstream.Refresh() // for a new DF to overhear
				}
			})
		})
	}
}

// A variant is a tree in the forwarding table. Its zero value is none.
type variant struct {
	id        fib.TreeID
	installed *fib.Tree
}

func (v *variant) keep(journal *protocol.Journal, wanted fib.Tree) {
	if v.id == 0 {
		v.id = journal.NewTree()
	} else if reflect.DeepEqual(&wanted, v.installed) {
		return
	}
	v.installed = &wanted
	journal.SetTree(v.id, v.installed)
}

func (v *variant) remove(journal *protocol.Journal) {
	if v.id != 0 {
		journal.SetTree(v.id, nil)
		*v = variant{}
	}
}

// forwarding describes the tree for packets that go upstream through a neighbour, which
// is the zero Addr if there is none.
func (t *tree) forwarding(through netip.Addr, border bool) fib.Tree {
	f := fib.Tree{UMP: t.mode.isUMP(), Border: border}
	up := t.upstream()
	if up != nil && !up.link.Loopback && !t.withheld {
		f.Upstream = up.link.Index
		if f.UMP && !border && (through.IsValid() || t.env.Family.Has(t.path.NextHop)) {
			f.NextHop, f.NextHopMAC = cmp.Or(through, t.path.NextHop), up.link.Neighbors.MAC(through)
		}
	}
	for _, b := range t.branches.All() {
		switch index := b.link.Index; {
		case !b.link.CarriesData():
		case !b.shared:
			if b.serving {
				f.Forwarder = append(f.Forwarder, index)
			}
		default:
			if b != up && !t.holdDown.Holds(b.link) {
				f.Shared = append(f.Shared, index)
			}
			if b.serving && (b != up || border || through.IsValid()) {
				f.FirstHop = append(f.FirstHop, index)
			}
		}
	}
	return f
}

// outputs lists the links below that get a packet which came by one. That may be nil.
func (t *tree) outputs(f *fib.Tree, wanted []int, in *branch, source netip.Addr) []int {
	index := 0
	if in != nil {
		index = in.link.Index
	}
	return t.env.FIB.Table.Downstream(nil, f, index, source, wanted)
}

// with returns the sorted union of two sets of interfaces.
func with(set []int, more ...int) []int {
	set = slices.Concat(set, more)
	slices.Sort(set)
	return slices.Compact(set)
}

func without(set []int, unwanted ...int) []int {
	return slices.DeleteFunc(slices.Clone(set), func(index int) bool { return slices.Contains(unwanted, index) })
}
