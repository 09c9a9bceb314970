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
	// A OneWay tree carries packets only away from its root. They are accepted
	// from Upstream alone and copied to all of an entry's Out but Upstream.
	// Forwarder is ignored.
	OneWay bool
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
// a tree accepts nothing, which cuts a hole in a wider range.
type Entry struct {
	Tree TreeID
	// Out lists, in rising order, the interfaces that want copies. Unless the
	// tree is one-way, only those in its Forwarder list get them.
	Out []int
	// Divert selects packets that are not forwarded but handed to the engine
	// whole, for it to do with as it sees fit.
	Divert Match
	// Notify selects, among the packets not diverted, those of which the
	// engine is told. They are forwarded or dropped as usual. A data plane may
	// limit these notices to one per entry in 100 ms, but always gives the
	// first after the entry was replaced.
	Notify Match
}

// A Match is a set of conditions, of which a packet has to meet one.
type Match uint8

// The conditions.
const (
	// Accepted packets arrived where the entry's tree accepts them.
	Accepted Match = 1 << iota
	// Stray packets arrived anywhere else.
	Stray
	// Contested packets are strays that arrived on an interface in Out, which
	// shows that another router forwards them there too.
	Contested
	// Local packets, accepted or not, come from an address in one of the
	// networks of the interface on which they arrived.
	Local
)

// An Upcall is a packet that an entry's Divert or Notify selected.
type Upcall struct {
	Interface     int
	Source, Group netip.Addr
	// Packet is nil in a notice. Otherwise it is one whole IPv4 datagram as it
	// arrived, with a valid header and a TTL above one.
	Packet []byte
}

// Changes is a batch of updates in which each interface, tree and key appears at most
// once. Entries apply last. Nobody modifies its slices afterwards, so
// a data plane may keep them.
type Changes struct {
	Networks []NetworkChange
	Trees    []TreeChange
	Entries  []EntryChange
}

// A NetworkChange replaces the list of an interface's networks, which defines
// the condition Local. The prefixes are masked, and may overlap.
type NetworkChange struct {
	Interface int
	Networks  []netip.Prefix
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
