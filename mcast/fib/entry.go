// Package fib defines forwarding entries, and holds the reference forwarder
// that gives them their meaning. Every data plane must do as Table does.
//
// Interfaces are named by the operating system's index, which is never zero.
package fib

import "net/netip"

// A TreeID names a Tree. Zero names none.
type TreeID uint32

// A Tree holds what all groups of one rendezvous point share, so that a route
// change or an election rewrites one value however many groups there are.
type Tree struct {
	// Upstream is the interface toward the root. Packets are accepted from
	// it and every other accepted packet is copied to it. It is zero when
	// the root is this router or cannot be reached.
	Upstream int
	// Forwarder lists, in rising order, the interfaces on which this router
	// is the designated forwarder. Packets are accepted from them too.
	Forwarder []int
}

// A Key selects packets. The longest match wins: source and group, then the
// group alone, then the longest range that holds the group.
type Key struct {
	// Source is the zero Addr for any source. It is set only when Group is
	// a single address.
	Source netip.Addr
	Group  netip.Prefix
}

// An Entry says what happens to the packets that its Key selects. One without
// a tree forwards nothing, which cuts a hole in a wider range.
type Entry struct {
	Tree TreeID
	// Out lists, in rising order, the interfaces that want copies. Only
	// those that are also in the tree's Forwarder list get them.
	Out []int
}

// Changes is a batch of updates in which each tree and key appears at most
// once. Trees apply before entries. Nobody modifies its slices afterwards, so
// a data plane may keep them.
type Changes struct {
	Trees   []TreeChange
	Entries []EntryChange
}

// A TreeChange replaces a tree, or deletes it when Tree is nil.
type TreeChange struct {
	ID   TreeID
	Tree *Tree
}

// An EntryChange replaces an entry, or deletes it when Entry is nil.
type EntryChange struct {
	Key   Key
	Entry *Entry
}
