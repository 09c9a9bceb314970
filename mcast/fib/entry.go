// Package fib defines forwarding entries, and holds the reference forwarder
// that gives them their meaning. Every data plane must do as Table does.
//
// Interfaces are named by the operating system's index, which is never zero.
package fib

import (
	"net/netip"
	"time"
)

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
	// Of the other fields only the next three count.
	OneWay bool
	// OwnSource says that the root is this router. Whichever interface it sends a packet on counts as Upstream.
	OwnSource bool `json:",omitzero"`
	// A Timeout makes a one-way tree protected (RFC 7431). It then serves one source of one group, whose packets
	// it accepts from Standby too, as if that were Upstream. Either interface may be zero. A Table, which
	// remembers no packet, leaves it to the data plane to pass each only once:
	//
	//   - One of the two is active, at first Upstream. Its packets pass, and those of the other are dropped.
	//   - A packet is new unless another interface has brought it in the last second. The other interface becomes
	//     active if it has brought only new packets for Timeout, and the active one none at all.
	//     If the tree no longer has the active interface, the first to bring a new packet takes its place.
	//   - A packet that is not new passes if and only if its first copy did not.
	Timeout time.Duration `json:",omitzero"`
	Standby int           `json:",omitzero"`

	// Shared lists, in rising order, interfaces that have no designated
	// forwarder. One that is in an entry's Out gets a copy, unless it is the
	// source's own link: it has the longest of all networks that hold the source.
	Shared []int
	// FirstHop lists, in rising order, the interfaces on which Local packets
	// are accepted and go upstream. It may hold Upstream.
	FirstHop []int
	// A Border diverts every upstream-bound packet: one accepted by Forwarder, by
	// FirstHop or by its UMP option.
	Border bool

	// UMP makes the tree heed the IPv4 option of that name. A packet that has one
	// is not accepted by FirstHop. It goes upstream from a Shared interface other than
	// Upstream if it names an address of that interface. Copies lose the option.
	UMP bool
	// NextHop, if set in a UMP tree, is named in the copy that goes upstream.
	// That copy is then made even of a packet that was accepted on Upstream itself.
	NextHop netip.Addr
	// NextHopMAC, unless zero, is where such a copy is sent, so that the link's
	// hosts do not get the packet a second time.
	NextHopMAC [6]byte
}

// A Key selects packets. The longest match wins: source and group, then the
// group alone, then the longest range that holds the group.
type Key struct {
	// Source is the zero Addr for any source. It is set only when Group is
	// a single address.
	Source netip.Addr
	Group  netip.Prefix
}

// Covers reports whether the key selects the packets from a source to a group.
func (k Key) Covers(source, group netip.Addr) bool {
	return k.Group.Contains(group) && (!k.Source.IsValid() || k.Source == source)
}

// An Entry says what happens to the packets that its Key selects. One without
// a tree accepts nothing, which cuts a hole in a wider range.
type Entry struct {
	Tree TreeID
	// Out lists, in rising order, the interfaces that want copies. Unless the
	// tree is one-way, only those in its Forwarder or Shared list get them.
	Out []int
	// Divert selects packets that are not forwarded but handed to the engine
	// whole, for it to do with as it sees fit.
	Divert Match
	// Notify selects, among the packets not diverted, those of which the
	// engine is told. They are forwarded or dropped as usual. A data plane may
	// limit these notices to one per entry in 100 ms, but always gives the
	// first after the entry was replaced.
	Notify Match
	// Wrap, if set, is an offer that a data plane may take up for any packet that
	// Divert selects as Accepted, unless a Border diverts it or a copy would name a
	// NextHop. It then treats the packet as if Divert were empty, and also sends
	// a copy through the tunnel.
	Wrap *Tunnel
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
	// shows that another router forwards them there too. If the tree has Shared
	// interfaces, it must be one of those, and the packet must not be Local.
	Contested
	// Local packets, accepted or not, come from an address in one of the
	// networks of the interface on which they arrived, or are originated.
	Local
	// Returning packets are accepted, and come from the network of another interface, by the longest match.
	Returning
)

// An Upcall is a packet that an entry's Divert or Notify selected.
type Upcall struct {
	Interface     int
	Source, Group netip.Addr
	// Packet is nil in a notice. Otherwise it is one whole IP datagram as it
	// arrived, with a valid header and a TTL above one, which a Raise may have given it.
	Packet []byte
	// Originated says that a program on the router has sent the packet on the interface.
	Originated bool `json:",omitzero"`
	// Tunnel is set in the notice of a Pass.
	Tunnel Tunnel

	// Event is set in a notice that no entry asked for. In that, and with a Packet, MAC is the
	// frame's source address, which is zero on a link without any.
	Event Event
	MAC   [6]byte
	// First and FirstMAC tell how a Looped or Repeated packet came the first time. See Selected too.
	First    int
	FirstMAC [6]byte
}

// An Event is something on a link that may show a second forwarder. A data plane may
// limit the notices of each to one per flow, or per sender of Hellos, in 100 ms.
type Event uint8

// The events. Later releases may add some.
const (
	// Looped is a packet that was forwarded, and has returned with a lower TTL by
	// another interface or from another MAC address. It was dropped.
	Looped Event = iota + 1
	// Repeated is the like with a TTL that is no lower, or that nobody wanted one of the
	// two times. It may have been dropped as a duplicate.
	Repeated
	// Competing is a packet, and not a Local one, that another router has put on a link. Either it is a stray
	// and its entry sends copies there, or the link is Closed for it and is not its Upstream. One with a
	// UMP option counts only in the first case, and only if the tree heeds the option.
	Competing
	// Hello is a PIM Hello from Source, seen before any firewall. It has no Group.
	Hello
	// Doubled is a Competing packet that the router has also accepted by another interface, just before or
	// after. Unlike Competing alone, that cannot be the work of a host with an address from another network.
	Doubled
	// Selected says that Interface is the active one of a protected tree. First is the other, if that has brought
	// a packet and has not since missed those of a second. It comes with each change, and once a second while packets do.
	Selected
)

// Changes is a batch of updates in which each interface, tree, pass and key appears at
// most once. Entries apply last. Nobody modifies its slices afterwards, so
// a data plane may keep them.
type Changes struct {
	Networks []NetworkChange
	Trees    []TreeChange
	Entries  []EntryChange
	Passes   []PassChange
}

// A NetworkChange replaces the list of an interface's networks, which defines
// the condition Local, and that of its own addresses, which a UMP option may
// name. The prefixes are masked, and may overlap.
type NetworkChange struct {
	Interface int
	Networks  []netip.Prefix
	Addresses []netip.Addr
	// Boundaries holds groups whose packets are neither taken from the interface
	// nor copied to it, whatever their entries say.
	Boundaries []netip.Prefix
	// Rules do the like by source and direction too. They come first, and so may make exceptions.
	Rules Rules
	// Closed holds the packets for which the router must not act as a forwarder on the interface.
	// It is like a boundary for them, except in a tree whose Upstream it is.
	Closed []Key
	// Routed holds senders that may be on the link although they are in none of its networks. Their packets
	// are diverted if they match any entry, unless they are Local or go upstream.
	Routed []netip.Prefix
	// Raises apply to the packets that arrive on the interface from a source in RaiseFrom, and to none inside a Register.
	Raises    Raises         `json:",omitzero"`
	RaiseFrom []netip.Prefix `json:",omitzero"`
}

// IsEmpty reports whether the change leaves nothing of the interface.
func (c NetworkChange) IsEmpty() bool {
	return len(c.Networks)+len(c.Addresses)+len(c.Boundaries)+len(c.Rules)+len(c.Closed)+len(c.Routed)+len(c.Raises)+len(c.RaiseFrom) == 0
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
