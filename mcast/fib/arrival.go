package fib

// AcceptedBy returns the tree that accepts a packet on interface in, or a zero ID if the
// packet is a stray there. Forward must have diverted the packet or made copies of it.
func (t *Table) AcceptedBy(in int, packet []byte) (TreeID, Tree) {
	h := header(packet)
	_, entry := t.match(h.source(), h.group())
	tree, ok := t.trees[entry.Tree]
	if !ok || entry.Tree == 0 || in != tree.Upstream && !t.rises(&tree, in, h.source(), tree.named(h)) {
		return 0, Tree{}
	}
	return entry.Tree, tree
}

// Competes reports whether a packet that arrived on interface in is what the event Competing
// describes. Forward must have diverted the packet, or dropped it as WrongInterface or Closed.
func (t *Table) Competes(in int, packet []byte) bool {
	h := header(packet)
	if h.findUMP() != 0 || t.isLocal(in, h.source()) {
		return false
	}
	_, entry := t.match(h.source(), h.group())
	var tree Tree
	if entry.Tree != 0 {
		tree = t.trees[entry.Tree]
	}
	if t.closes(&tree, in, h) {
		return true
	}
	// A source that is not Local has no home here, so a Shared interface does get its copies.
	return in != tree.Upstream && holds(entry.Out, in) && (tree.OneWay || holds(tree.Shared, in) && !holds(tree.Forwarder, in))
}
