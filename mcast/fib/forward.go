package fib

import (
	"net/netip"
	"slices"
)

// A Verdict is what becomes of a packet. It has either interfaces in Out, or a
// Drop, or is Diverted. A packet that is no business of a multicast forwarder
// (unicast, 224.0.0.0/24 and IGMP) gets none of the three.
type Verdict struct {
	// Out lists the interfaces that get a copy, upstream first.
	Out  []int
	Drop Drop
	// Diverted is true if the entry's Divert selects the packet, and Notify
	// if only its Notify does. A Table does not limit the rate of notices.
	Diverted, Notify bool
}

// Forward decides what becomes of an IPv4 datagram that arrived on interface
// in. Bytes beyond the datagram's total length are ignored. A packet with a bad
// header, source or TTL is dropped without an upcall.
//
// The verdict's Out is appended to out[:0]. If it is not empty, Forward has
// decremented the packet's TTL and corrected its checksum; otherwise the packet
// is untouched.
func (t *Table) Forward(in int, packet []byte, out []int) Verdict {
	v := Verdict{Out: out[:0]}
	if len(packet) < minHeaderLen {
		v.Drop = Malformed
		return v
	}
	h := header(packet)
	if !h.routable() {
		return v
	}
	if v.Drop = h.check(); v.Drop != 0 {
		return v
	}
	entry := t.entry(h.source(), h.group())
	tree, ok := t.trees[entry.Tree]
	switch {
	case !ok || entry.Tree == 0:
		v.Drop = NoEntry
	case !tree.accepts(in):
		v.Drop = WrongInterface
	}
	if entry.Divert|entry.Notify != 0 {
		met := t.conditions(entry, in, h.source(), v.Drop == 0)
		if met&entry.Divert != 0 {
			return Verdict{Out: v.Out, Diverted: true}
		}
		v.Notify = met&entry.Notify != 0
	}
	if v.Drop != 0 {
		return v
	}
	if v.Out = tree.copies(v.Out, in, entry.Out); len(v.Out) == 0 {
		v.Drop = NoReceivers
		return v
	}
	h.decrementTTL()
	return v
}

// Hop does what a router does to a multicast datagram that it passes on: it
// makes the checks of Forward, then decrements the TTL and corrects the checksum
// in place. It returns the datagram cut to its total length, or nil and the
// reason to drop it. Unicast, 224.0.0.0/24 and IGMP count as Malformed.
func Hop(packet []byte) ([]byte, Drop) {
	h := header(packet)
	if len(h) < minHeaderLen || !h.routable() {
		return nil, Malformed
	}
	if drop := h.check(); drop != 0 {
		return nil, drop
	}
	h.decrementTTL()
	return packet[:h.length()], 0
}

// conditions returns all that a packet meets.
func (t *Table) conditions(entry Entry, in int, source netip.Addr, accepted bool) Match {
	met := Stray
	if accepted {
		met = Accepted
	} else if holds(entry.Out, in) {
		met |= Contested
	}
	if slices.ContainsFunc(t.networks[in], func(p netip.Prefix) bool { return p.Contains(source) }) {
		met |= Local
	}
	return met
}

func (t Tree) accepts(in int) bool {
	return in == t.Upstream || !t.OneWay && holds(t.Forwarder, in)
}

// copies appends to out the interfaces that get a copy of an accepted packet.
func (t Tree) copies(out []int, in int, wanted []int) []int {
	if t.Upstream != 0 && t.Upstream != in {
		out = append(out, t.Upstream)
	}
	for _, index := range wanted {
		if index != in && index != t.Upstream && (t.OneWay || holds(t.Forwarder, index)) {
			out = append(out, index)
		}
	}
	return out
}

func holds(sorted []int, index int) bool {
	_, found := slices.BinarySearch(sorted, index)
	return found
}
