package fib

import (
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/phloem-router/phloem/internal/ipheader"
)

// A Verdict is what becomes of a packet. It has either interfaces in Out, or a
// Drop, or is Diverted. A packet that is no business of a multicast forwarder
// (unicast, 224.0.0.0/24, the IPv6 scopes 0 to 2, IGMP and MLD) gets none of the three.
type Verdict struct {
	// Out lists the interfaces that get a copy, upstream first.
	Out  []int
	Drop Drop
	// Diverted is true if the entry's Divert selects the packet, and Notify
	// if only its Notify does. A Table does not limit the rate of notices.
	Diverted, Notify bool

	// Strip says that the copies are to be made with WithoutUMP.
	Strip bool
	// NextHop, if set, says that the first copy is instead to be made with
	// WithUMP, and sent to MAC unless that is zero.
	NextHop netip.Addr
	MAC     [6]byte

	// Wrap, which only a Table that Wraps sets, says that one more copy is to go
	// through a tunnel. Out may then be empty with no Drop.
	Wrap *Tunnel
}

// Forward decides what becomes of an IP datagram that arrived on interface
// in. Bytes beyond the datagram's total length are ignored. A packet with a bad
// header, source or TTL, or from beyond a boundary or a closed interface, is dropped
// without an upcall.
//
// The verdict's Out is appended to out[:0]. If there is any copy to make, Forward has
// decremented the packet's TTL and corrected its checksum; otherwise the packet
// is untouched. A Raise comes before that, and applies to a diverted packet too.
// TTL stands for IPv6's hop limit too, and extension headers are passed on as they are.
func (t *Table) Forward(in int, packet []byte, out []int) Verdict {
	return t.ForwardRoute(in, packet, out, new(Route))
}

// ForwardKey is Forward for a caller that counts by entry. It also returns the Key of the packet's Route.
func (t *Table) ForwardKey(in int, packet []byte, out []int) (Verdict, Key) {
	var route Route
	v := t.ForwardRoute(in, packet, out, &route)
	return v, route.Key
}

// ForwardRoute is Forward that also sets a Route.
func (t *Table) ForwardRoute(in int, packet []byte, out []int, route *Route) Verdict {
	*route = Route{}
	return t.forward(in, packet, out, route)
}

// ForwardOriginated is ForwardRoute for a packet that a program on the router has sent on an interface. It
// fares as that of a host there, whatever its source address, and shows no second forwarder.
func (t *Table) ForwardOriginated(on int, packet []byte, out []int, route *Route) Verdict {
	*route = Route{Originated: true}
	return t.forward(on, packet, out, route)
}

func (t *Table) forward(in int, packet []byte, out []int, route *Route) Verdict {
	v, h := Verdict{Out: out[:0]}, header(packet)
	if ipheader.Short(h) {
		v.Drop = Malformed
		return v
	}
	if !h.routable() {
		return v
	}
	ttl := t.ttlOf(in, h)
	if v.Drop = h.checkWith(ttl); v.Drop != 0 {
		return v
	}
	if t.denies(in, In, h) {
		v.Drop = Boundary
		return v
	}
	var entry Entry
	route.Key, entry = t.match(h.source(), h.group())
	route.Raised = ttl != *ipheader.TTL(h)
	switch v = t.follow(entry, in, h, v.Out, route); {
	case v.Diverted && route.Raised:
		h.setTTL(ttl)
	case !v.Diverted && v.Drop == 0:
		h.setTTL(ttl - 1)
	}
	return v
}

// follow gives the verdict on a sound packet that has found its entry.
func (t *Table) follow(entry Entry, in int, h header, out []int, route *Route) Verdict {
	v := Verdict{Out: out}
	tree, ok := t.trees[entry.Tree]
	if !ok || entry.Tree == 0 {
		v.Drop, tree = NoEntry, Tree{}
	}
	if tree.protects(in) {
		route.Paths, route.Timeout, tree.Upstream = [2]int{tree.Upstream, tree.Standby}, tree.Timeout, in
	}
	if route.Originated && tree.OneWay && tree.OwnSource {
		tree.Upstream = in
	}
	if t.closes(&tree, in, h) {
		v.Drop = Closed
		return v
	}
	named := tree.named(h)
	ascends := t.GoesUpstream(&tree, in, h.source(), named) || route.Originated && !tree.OneWay && !named.IsValid() && holds(tree.FirstHop, in)
	if v.Drop == 0 && !ascends && in != tree.Upstream {
		v.Drop = WrongInterface
	}
	if v.Drop == 0 {
		route.Tree, route.Upstream = entry.Tree, tree.Upstream
	}
	if !ascends && !route.Originated && route.Key.Group.IsValid() && t.isRouted(in, h.source()) {
		return Verdict{Out: v.Out, Diverted: true}
	}
	var met Match
	if entry.Divert|entry.Notify != 0 {
		met = t.conditions(&tree, entry, in, h.source(), v.Drop == 0, route.Originated)
	}
	if t.Wraps && met&entry.Divert&Accepted != 0 && (!ascends || !tree.UMP || !tree.NextHop.IsValid() || tree.Upstream == 0) {
		v.Wrap = entry.Wrap
	}
	if met&entry.Divert != 0 && v.Wrap == nil || ascends && tree.Border {
		return Verdict{Out: v.Out, Diverted: true}
	}
	if v.Notify = met&entry.Notify != 0; v.Drop != 0 {
		return v
	}
	if ascends {
		v.addUpstream(&tree, in)
	}
	if v.Out = t.Downstream(v.Out, &tree, in, h.source(), entry.Out); len(v.Out) > 0 && len(t.rules)+t.closed > 0 {
		t.confine(&v, &tree, h)
	}
	if len(v.Out) == 0 && v.Wrap == nil {
		v.Drop = NoReceivers
		return v
	}
	v.Strip = named.IsValid()
	return v
}

// Hop does what a router does to a multicast datagram that it passes on: it
// makes the checks of Forward, then decrements the TTL and corrects the checksum
// in place. It returns the datagram cut to its total length, or nil and the
// reason to drop it. What is no business of a multicast forwarder counts as Malformed.
func Hop(packet []byte) ([]byte, Drop) {
	h := header(packet)
	if ipheader.Short(h) || !h.routable() {
		return nil, Malformed
	}
	if drop := h.check(); drop != 0 {
		return nil, drop
	}
	h.decrementTTL()
	return packet[:h.length()], 0
}

// conditions returns all that a packet meets.
func (t *Table) conditions(tree *Tree, entry Entry, in int, source netip.Addr, accepted, originated bool) Match {
	met, local := Stray, originated || t.isLocal(in, source)
	if accepted {
		met = Accepted
	} else if holds(entry.Out, in) && (tree.OneWay || len(tree.Shared) == 0 || holds(tree.Shared, in) && !local) {
		met |= Contested
	}
	if local {
		met |= Local
	}
	if accepted && !originated && (entry.Divert|entry.Notify)&Returning != 0 {
		if local, _ := t.localLinks.Lookup(source); len(local) > 0 && !slices.Contains(local, in) {
			met |= Returning
		}
	}
	return met
}

func (t *Table) isLocal(in int, source netip.Addr) bool {
	return slices.ContainsFunc(t.networks[in].Networks, func(p netip.Prefix) bool { return p.Contains(source) })
}

func (t *Table) isRouted(in int, source netip.Addr) bool {
	return t.routed > 0 && slices.ContainsFunc(t.networks[in].Routed, func(p netip.Prefix) bool { return p.Contains(source) }) && !t.isLocal(in, source)
}

func (t *Table) closes(tree *Tree, index int, h header) bool {
	return t.closed > 0 && index != tree.Upstream &&
		slices.ContainsFunc(t.networks[index].Closed, func(k Key) bool { return k.Covers(h.source(), h.group()) })
}

// confine takes out the copies that would cross a boundary or a closed interface.
func (t *Table) confine(v *Verdict, tree *Tree, h header) {
	first := v.Out[0]
	if v.Out = t.permitted(v.Out, tree, h); len(v.Out) == 0 || v.Out[0] != first {
		v.NextHop, v.MAC = netip.Addr{}, [6]byte{}
	}
}

func (t *Table) permitted(out []int, tree *Tree, h header) []int {
	return slices.DeleteFunc(out, func(index int) bool { return t.closes(tree, index, h) || t.denies(index, Out, h) })
}

// protects reports whether an interface is one of a protected tree's two.
func (tree *Tree) protects(in int) bool {
	return tree.Timeout > 0 && tree.OneWay && (in == tree.Upstream || in == tree.Standby)
}

// named returns the address in a packet's UMP option, if the tree heeds one.
func (tree *Tree) named(h header) netip.Addr {
	if tree.UMP && !tree.OneWay {
		return h.ump()
	}
	return netip.Addr{}
}

// GoesUpstream reports whether a tree takes a packet that arrived on interface in toward
// the root. Named is the address in its UMP option, if the tree heeds one.
func (t *Table) GoesUpstream(tree *Tree, in int, source, named netip.Addr) bool {
	switch {
	case tree.OneWay:
		return false
	case in != tree.Upstream && holds(tree.Forwarder, in):
		return true
	case named.IsValid(): // the UMP draft's rules B2 and B4
		return in != tree.Upstream && holds(tree.Shared, in) && slices.Contains(t.networks[in].Addresses, named)
	}
	return holds(tree.FirstHop, in) && t.isLocal(in, source) // A4, A5 and B3
}

// addUpstream adds the upstream copy of an upstream-bound packet (A4 and B4.2).
func (v *Verdict) addUpstream(tree *Tree, in int) {
	names := tree.UMP && tree.NextHop.IsValid()
	if tree.Upstream == 0 || in == tree.Upstream && !names {
		return
	}
	v.Out = append(v.Out, tree.Upstream)
	if names {
		v.NextHop = tree.NextHop
	}
	if in == tree.Upstream {
		v.MAC = tree.NextHopMAC
	}
}

// Downstream appends those of an entry's Out that get a copy of an accepted packet, whatever their
// boundaries are (the UMP draft's A2 and B4.1). The zero Addr stands for a source on none of the links.
func (t *Table) Downstream(out []int, tree *Tree, in int, source netip.Addr, wanted []int) []int {
	var local []int
	if len(tree.Shared) > 0 {
		local, _ = t.localLinks.Lookup(source)
	}
	for _, index := range wanted {
		open := tree.OneWay || holds(tree.Forwarder, index) || holds(tree.Shared, index) && !slices.Contains(local, index)
		if open && index != in && index != tree.Upstream {
			out = append(out, index)
		}
	}
	return out
}

func holds(sorted []int, index int) bool {
	_, found := slices.BinarySearch(sorted, index)
	return found
}

// TakesFrom reports whether any packet can go toward the root from an interface other than Upstream.
func (tree *Tree) TakesFrom(in int) bool {
	return !tree.OneWay && in != tree.Upstream && (holds(tree.Forwarder, in) || holds(tree.FirstHop, in) || tree.UMP && holds(tree.Shared, in))
}

// A Route is what a packet has met in the tables.
type Route struct {
	// Key is what Lookup would return, or zero if the packet's fate was settled before any entry was looked up.
	Key Key
	// Tree has accepted the packet, and has the interface Upstream. Both are zero for a stray.
	Tree     TreeID
	Upstream int
	// Paths and Timeout are set if the tree is protected. Upstream is then the one of its two by which the packet came.
	Paths   [2]int
	Timeout time.Duration
	// Originated is set by ForwardOriginated.
	Originated bool
	// Raised says that the packet came with a lower TTL than a Raise gives it.
	Raised bool
}

// HasRole reports whether a tree accepts any packet on an interface.
func (t *Table) HasRole(id TreeID, index int) bool {
	tree := t.trees[id]
	return index == tree.Upstream || tree.protects(index) || tree.OneWay && tree.OwnSource || !tree.OneWay && (holds(tree.Forwarder, index) || holds(tree.Shared, index) || holds(tree.FirstHop, index))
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
	if tree.protects(in) {
		return false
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

// A Drop is the reason why a packet was not forwarded. Zero means that it was
// not dropped. Later releases may add reasons.
type Drop uint8

// The reasons. When several apply, the first is given.
const (
	// Malformed is an IP header with a wrong version, length or checksum, or an IPv6 jumbogram.
	Malformed Drop = iota + 1
	// BadSource is a source address that no host can have, or a link-local or IPv4-mapped one.
	BadSource
	// TTLExpired is a packet that arrived with a TTL below 2, and was not raised.
	TTLExpired
	// NoEntry is a packet that matches no entry, or one without a tree.
	NoEntry
	// WrongInterface is a packet that arrived where its entry's tree does not
	// accept it.
	WrongInterface
	// NoReceivers is an accepted packet that no other link wants, which is
	// normal at the root of a tree and inside a boundary.
	NoReceivers
	// Boundary is a packet that may not come in by the interface on which it
	// arrived. It ranks before NoEntry.
	Boundary
	// Closed is a packet that arrived on an interface that is closed for its group,
	// and is not its tree's Upstream. It ranks between Boundary and NoEntry.
	Closed
)

// String returns the name under which the reason is counted.
func (d Drop) String() string {
	if d > Closed {
		return "drop-" + strconv.Itoa(int(d))
	}
	return [...]string{"none", "malformed", "bad-source", "ttl-expired", "no-entry", "wrong-interface", "no-receivers", "boundary", "closed"}[d]
}
