// Package bidir is bidirectional PIM (RFC 5015).
//
// All groups of one rendezvous point (RP) share a tree. On each link the
// routers elect the one nearest to the RP as designated forwarder (DF). It
// alone carries the link's packets up toward the RP, and it alone brings
// packets down onto the link. Following DFs upward always shortens the way, so
// the tree has no loop.
//
// Packets travel up whether or not anyone listens, which takes no state per
// group and no signalling: a new sender's first packet is forwarded like any
// other. Only the way down is built, by Joins from the DFs that have members.
//
// The RP is just an address. The link that it belongs to is the root, has no
// election, and carries every packet; no router need own the address.
package bidir

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

type bidir struct {
	env   *mode.Env
	links []*mode.Link
	trees []*tree // by RP
}

// New returns the mode with no ranges.
func New(env *mode.Env) mode.Mode { return &bidir{env: env} }

func (b *bidir) find(rp netip.Addr) (position int, found bool) {
	return slices.BinarySearchFunc(b.trees, rp, func(t *tree, rp netip.Addr) int { return t.rp.Compare(rp) })
}

func (b *bidir) tree(rp netip.Addr) *tree {
	if at, found := b.find(rp); found {
		return b.trees[at]
	}
	return nil
}

func (b *bidir) Withdraw() {
	active := b.env.Ranges.Active()
	for _, t := range b.trees {
		t.ranges = slices.DeleteFunc(t.ranges, func(r netip.Prefix) bool {
			gone := !slices.Contains(active, rpmap.Mapping{Range: r, Mode: rpmap.Bidir, RP: t.rp})
			if gone && (!r.IsSingleIP() || t.groups[r.Addr()] == nil) {
				b.env.FIB.SetEntry(fib.Key{Group: r}, nil)
			}
			return gone
		})
		for _, g := range inOrder(t.groups) {
			if m, _ := b.env.Ranges.Lookup(g.addr); m.Mode != rpmap.Bidir || m.RP != t.rp {
				g.discard()
			}
		}
	}
}

// Adopt also ends the trees that have no range. That waits until now so that an
// RP whose range only changed keeps its elections.
func (b *bidir) Adopt() {
	for _, m := range b.env.Ranges.Active() {
		if m.Mode == rpmap.Bidir {
			b.addRange(m)
		}
	}
	b.trees = slices.DeleteFunc(b.trees, func(t *tree) bool {
		if len(t.ranges) == 0 {
			t.discard()
		}
		return len(t.ranges) == 0
	})
}

func (b *bidir) addRange(m rpmap.Mapping) {
	at, found := b.find(m.RP)
	if !found {
		b.trees = slices.Insert(b.trees, at, newTree(b.env, m.RP))
		for _, l := range b.links {
			b.trees[at].addBranch(l)
		}
	}
	t := b.trees[at]
	if slices.Contains(t.ranges, m.Range) {
		return
	}
	t.ranges = append(t.ranges, m.Range)
	if !m.Range.IsSingleIP() || t.groups[m.Range.Addr()] == nil {
		b.env.FIB.SetEntry(fib.Key{Group: m.Range}, &fib.Entry{Tree: t.id})
	}
}

func (b *bidir) LinkUp(l *mode.Link) {
	b.links = append(b.links, l)
	for _, t := range b.trees {
		t.addBranch(l)
	}
}

// LinkChanged looks again, because a link's networks decide whether it is the RP's.
func (b *bidir) LinkChanged(*mode.Link) {
	for _, t := range b.trees {
		t.followPath()
	}
}

func (b *bidir) LinkDown(l *mode.Link) {
	b.links = slices.DeleteFunc(b.links, func(other *mode.Link) bool { return other == l })
	for _, t := range b.trees {
		t.removeBranch(l)
	}
}

// Data has nothing to do: no bidirectional entry asks for packets. One may still
// arrive that an entry of another mode diverted just before the range changed.
func (b *bidir) Data(*mode.Link, rpmap.Mapping, fib.Upcall) {}

func (b *bidir) PathChanged(addr netip.Addr) {
	if t := b.tree(addr); t != nil {
		t.followPath()
	}
}

func (b *bidir) NeighborChanged(l *mode.Link, addr netip.Addr, event neighbor.Event) {
	if len(b.trees) > 0 && event != neighbor.Down && !l.Neighbors.IsBidir(addr) {
		// Section 3.2.
		b.env.Warn("a neighbour is not capable of bidirectional PIM", "interface", l.Name, "neighbor", addr)
	}
	for _, t := range b.trees {
		t.neighborChanged(t.branch(l.Index), addr, event)
	}
}

func (b *bidir) MembershipChanged(l *mode.Link, m rpmap.Mapping, group netip.Addr) {
	t := b.tree(m.RP)
	// A bidirectional tree cannot tell sources apart. A member that wants any
	// of them gets all, and its own IP stack filters.
	t.setMember(t.branch(l.Index), group, l.Members.Wants(group))
}

func (b *bidir) JoinPrune(l *mode.Link, m rpmap.Mapping, h joinprune.Heard) string {
	switch {
	case !h.IsShared():
		return "source-in-bidir-range"
	case h.Source.Addr != m.RP:
		return "wrong-rp" // section 3.4.1
	}
	t := b.tree(m.RP)
	t.joinPrune(t.branch(l.Index), h)
	return ""
}

func (b *bidir) Receive(e mode.Envelope, m wire.Message) string {
	message, ok := m.(*wire.Election)
	if !ok {
		return mode.NotMine
	}
	t := b.tree(message.RP)
	if t == nil {
		return "unknown-rp"
	}
	br := t.branch(e.Link.Index)
	if br.election == nil {
		t.defendRPLink(e.Link, e.From, message)
		return "election-on-rp-link"
	}
	br.election.receive(e.From, message)
	t.settleAfter(br)
	return ""
}
