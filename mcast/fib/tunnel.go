package fib

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/ipheader"
)

// A Tunnel is the addresses between which PIM Registers go (RFC 7761, section 4.4).
//
// The engine can make and open every Register itself, so a data plane need do
// neither. Entry.Wrap and a Pass say where it may.
type Tunnel struct{ From, To netip.Addr }

// A Pass names the Registers of one source and group, which the engine has accepted
// and would do nothing with but forward. A data plane that forwards them in its place
// gives notice of one in each second, and of the first after the pass was replaced.
type Pass struct {
	// Interface is where they arrive.
	Interface int
	Tunnel
	Source, Group netip.Addr
}

// A PassChange replaces a pass, or deletes it when Tree is zero. The pass holds only
// while the entry for its packets has that tree, and does not divert Accepted ones.
type PassChange struct {
	Pass Pass
	Tree TreeID
}

// Unwrap says where a data plane may send the packet in a Register that arrived on
// interface in: down the tree, and to the Upstream of one that is not one-way. The
// interfaces are appended to out[:0], and the packet is to make a Hop first. If there
// are none, the Register is left to the engine, as are packets with IP options or
// extension headers; but one whose copies a boundary has denied may be dropped.
func (t *Table) Unwrap(in int, tunnel Tunnel, packet []byte, out []int) []int {
	out, h := out[:0], header(packet)
	if ipheader.Short(h) || !h.routable() || h.check() != 0 || !h.isPlain() || t.denies(in, In, h) {
		return out
	}
	_, entry := t.match(h.source(), h.group())
	tree, ok := t.trees[entry.Tree]
	if !ok || entry.Tree == 0 || entry.Tree != t.passes[Pass{in, tunnel, h.source(), h.group()}] || entry.Divert&Accepted != 0 {
		return out
	}
	if t.closes(&tree, in, h) {
		return out
	}
	if !tree.OneWay && tree.Upstream != 0 {
		if tree.UMP && tree.NextHop.IsValid() {
			return out
		}
		out = append(out, tree.Upstream)
	}
	return t.permitted(t.Downstream(out, &tree, 0, h.source(), entry.Out), &tree, h)
}

func (t *Table) setPass(c PassChange) {
	if c.Tree == 0 {
		delete(t.passes, c.Pass)
	} else {
		store(&t.passes, c.Pass, &c.Tree)
	}
}
