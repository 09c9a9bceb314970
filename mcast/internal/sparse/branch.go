package sparse

import (
	"cmp"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// A branch is what a group or a source knows about one link (RFC 7761,
// sections 4.1.2 to 4.1.4). Each machine is nil in its state NoInfo.
type branch struct {
	link     *protocol.Link
	member   bool // local_receiver_include
	excluded bool // local_receiver_exclude; for sources only
	joined   *joinprune.Downstream
	pruned   *rptPrune // for sources only
	assert   assert.Machine
}

func (b *branch) isJoined() bool { return b.joined != nil }

func (b *branch) isChosen() bool { return b.assert.IsChosen(b.joined) }

func (b *branch) isEmpty() bool { return *b == branch{link: b.link} }

func (b *branch) clear() {
	b.joined.Clear()
	b.endPrune()
	b.assert.End()
	*b = branch{link: b.link}
}

// branches are ordered by interface index.
type branches []*branch

func (bs branches) find(l *protocol.Link) (position int, found bool) {
	if l == nil {
		return 0, false
	}
	return slices.BinarySearchFunc(bs, l.Index, func(b *branch, index int) int { return cmp.Compare(b.link.Index, index) })
}

// at returns a link's branch, or a blank one that belongs to nothing.
func (bs branches) at(l *protocol.Link) *branch {
	if position, found := bs.find(l); found {
		return bs[position]
	}
	return &branch{link: l}
}

// ensure returns a link's branch, in the list of a group or of one of its sources. Unless
// something is stored in it, the next sweep removes it again.
func (bs *branches) ensure(g *group, l *protocol.Link) *branch {
	position, found := bs.find(l)
	if !found {
		*bs = slices.Insert(*bs, position, &branch{link: l})
		g.countUse(l, 1)
	}
	return (*bs)[position]
}

func (bs *branches) sweep(g *group) {
	*bs = slices.DeleteFunc(*bs, func(b *branch) bool {
		if b.isEmpty() {
			g.countUse(b.link, -1)
		}
		return b.isEmpty()
	})
}

// A groupUse counts the branches that a group and its sources have on one link.
type groupUse struct {
	*group
	count int
}

func (g *group) countUse(l *protocol.Link, change int) {
	if count := g.mode.onLink[l].Get(g.addr).count + change; count > 0 {
		g.mode.onLink.Put(l, g.addr, groupUse{g, count})
	} else {
		g.mode.onLink.Delete(l, g.addr)
	}
}

// eachOn visits the groups that have any.
func (m *sparse) eachOn(l *protocol.Link, visit func(*group)) {
	m.onLink[l].Sweep(m.env.Timers, nil, func(u groupUse) { visit(u.group) })
}

func (g *group) eachBranch(l *protocol.Link, visit func(*branch)) {
	visit(g.branches.at(l))
	g.sources.Sweep(g.mode.env.Timers, nil, func(s *source) { visit(s.branches.at(l)) })
}

// An olist is a set of links, ordered by index.
type olist []*protocol.Link

// where selects among the links that have a branch in either list.
func where(a, b branches, in func(*protocol.Link) bool) olist {
	var list olist
	for _, bs := range []branches{a, b} {
		for _, each := range bs {
			if in(each.link) {
				list = append(list, each.link)
			}
		}
	}
	slices.SortFunc(list, func(a, b *protocol.Link) int { return cmp.Compare(a.Index, b.Index) })
	return slices.Compact(list)
}

// indexes lists the interfaces that can be sent on, but for one.
func (list olist) indexes(except *protocol.Link) []int {
	var out []int
	for _, l := range list {
		if l != except && l.CarriesData() {
			out = append(out, l.Index)
		}
	}
	return out
}

// joinThrough is RPF' toward a root. A winner with a penalty is passed over, as the routed
// neighbour will beat it once that has our Join.
func (bs branches) joinThrough(toward *root) joinprune.Target {
	machine, routed := &bs.at(toward.Link).assert, toward.neighbor()
	if machine.LostToPenalized() && usesPenalty(toward.Link) && routed.Addr.IsValid() {
		return routed
	}
	return machine.JoinThrough(toward.Link, routed, toward.Path.Metric)
}

// reviewAsserts reports whether a changed macro has ended any Assert.
func (bs branches) reviewAsserts(c assert.Contender) (ended bool) {
	for _, b := range bs {
		ended = b.assert.Review(c, b.link) || ended
	}
	return ended
}
