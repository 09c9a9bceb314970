package bidir

import (
	"cmp"
	"maps"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

func (t *tree) neighborChanged(b *branch, news protocol.NeighborNews) {
	addr, event := news.Addr, news.Event
	// Joins also go to the link's first hop.
	matters := event != neighbor.Heard && (!news.Bystander || addr == b.firstHop)
	if matters {
		for _, g := range protocol.InOrder(t.special) {
			g.eachWant(func(w *want) {
				if w.branch == b {
					w.assert.NeighborChanged(addr, event)
				}
			})
		}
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
	restarted, concerned := b.link.Target(addr), t.special
	if t.target == restarted {
		concerned = t.groups
	}
	if len(concerned) > 0 {
		override := b.link.Joins.DrawRejoin(t.env.Dice)
		for _, g := range protocol.InOrder(concerned) {
			g.upstream.HastenToward(restarted, override)
			for _, s := range protocol.InOrder(g.sources) {
				s.upstream.HastenToward(restarted, override)
			}
		}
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
		for _, g := range protocol.InOrder(t.groups) {
			g.upstream.Refresh()
		}
	}
}

// settle brings the forwarding table and the groups in line with the path and
// the links. It visits only the groups that a change concerns, which include all
// on the branches given.
func (t *tree) settle(changed ...*branch) {
	var handedOver []*branch
	for _, b := range t.branches {
		old := b.role
		b.role = t.roleOn(b)
		if b.serving != old.serving || b.oldDR != old.oldDR {
			changed = append(changed, b)
		}
		if b.firstHop != old.firstHop {
			handedOver = append(handedOver, b)
		}
		if old.serving && !b.serving && !b.shared {
			for _, g := range b.groups {
				drop(&g.wants.at(b).joined) // "Stop Being DF on I" of RFC 5015, figure 1
			}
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

	concerned := t.groups
	if t.target == old && t.base.installed.Border == wasBorder {
		concerned = maps.Clone(t.special)
		for _, b := range changed {
			maps.Copy(concerned, b.groups)
		}
	}
	for _, g := range protocol.InOrder(concerned) {
		g.Update()
		for _, s := range protocol.InOrder(g.sources) {
			if slices.Contains(handedOver, s.from) {
				s.upstream.Refresh() // for a new DF to overhear
			}
		}
	}
}
