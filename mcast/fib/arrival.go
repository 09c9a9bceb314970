package fib

// A Route is what a packet has met in the tables.
type Route struct {
	// Key is what Lookup would return, or zero if the packet's fate was settled before any entry was looked up.
	Key Key
	// Tree has accepted the packet, and has the interface Upstream. Both are zero for a stray.
	Tree     TreeID
	Upstream int
}

// HasRole reports whether a tree accepts any packet on an interface.
func (t *Table) HasRole(id TreeID, index int) bool {
	tree := t.trees[id]
	return index == tree.Upstream || !tree.OneWay && (holds(tree.Forwarder, index) || holds(tree.Shared, index) || holds(tree.FirstHop, index))
}

// Competes reports whether a packet that arrived on interface in is what the event Competing
// describes. Forward must have diverted the packet, or dropped it as WrongInterface or Closed.
func (t *Table) Competes(in int, packet []byte) bool {
	h := header(packet)
	if t.isLocal(in, h.source()) {
		return false
	}
	_, entry := t.match(h.source(), h.group())
	var tree Tree
	if entry.Tree != 0 {
		tree = t.trees[entry.Tree]
	}
	closed, named := t.closes(&tree, in, h), tree.named(h)
	if h.findUMP() != 0 && (closed || !named.IsValid() || t.GoesUpstream(&tree, in, h.source(), named)) {
		return false
	} else if closed {
		return true
	}
	// A source that is not Local has no link of its own here, so a Shared interface does get its copies.
	return in != tree.Upstream && holds(entry.Out, in) && (tree.OneWay || holds(tree.Shared, in) && !holds(tree.Forwarder, in))
}
