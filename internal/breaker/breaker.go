// Package breaker is the part of forwarding that needs more than a fib.Table knows: a frame's
// source address, and the packets that came before. It stops a router's own copies and the
// packets that loop, passes those of a protected tree once, and gives the notices that have a fib.Event.
//
// The eBPF program does the same in breaker.h, standby.h and events.h.
package breaker

import (
	"time"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/mcast/fib"
)

// Memory is how long a packet is remembered, and how long a neighbour stays suspect.
const Memory = time.Second

// A Drop overrules a verdict. Zero lets it stand.
type Drop uint8

// The reasons.
const (
	// OwnCopy is a frame from the address of the interface on which it arrived. No upcall is to be made of it.
	OwnCopy Drop = iota + 1
	// Loop is a packet that has returned. It is neither forwarded nor diverted, but the verdict's Notify stands.
	Loop
	// Duplicate is the like with a TTL that is no lower. Second forwarders in a row would multiply it.
	Duplicate
	// Standby is a packet of a protected tree that is left to its other interface. The verdict's Notify stands.
	Standby
)

// A Frame is a packet as it arrived.
type Frame struct {
	Interface int
	// MAC is the frame's source address and OwnMAC the interface's. Both are zero on a link without any.
	MAC, OwnMAC [6]byte
	// Packet is as Table.ForwardRoute has left it.
	Packet []byte
	// SegmentSize is that of each payload in a GSO bundle, and otherwise zero.
	SegmentSize int
	// Route is as Table.ForwardRoute or Table.ForwardOriginated has set it.
	Route fib.Route
}

func (f *Frame) isOwnCopy() bool {
	return f.MAC == f.OwnMAC && f.MAC != [6]byte{} && !f.Route.Originated
}

// A neighbor is where frames come from.
type neighbor struct {
	index int32
	mac   [6]byte
}

// A Breaker serves one router. It needs only Table and Notify to be set, and takes memory as packets come.
type Breaker struct {
	Table *fib.Table
	// Notify is given the notices that pass the rate limits.
	Notify func(fib.Upcall)

	history history
	// suspects holds until when each neighbour counts as part of a loop.
	suspects recent.Log[neighbor, time.Duration]
	limits   recent.Log[subject, allowance]

	channels map[fib.TreeID]*channel
	ledger   ledger
}

// Check takes every IP frame that arrives, with the Table's verdict on it. Without a lease it is
// to get only those with an empty verdict, among which are the Hellos. Time must not run backward.
func (b *Breaker) Check(now time.Duration, f *Frame, v *fib.Verdict) Drop {
	forwarded := len(v.Out) > 0 || v.Wrap != nil
	if !forwarded && !v.Diverted && v.Drop == 0 {
		if !f.isOwnCopy() && isHello(f.Packet) {
			b.notify(now, f, fib.Hello, neighbor{})
		}
		return 0
	}
	if f.isOwnCopy() {
		return OwnCopy
	}
	if f.Route.Timeout > 0 && !b.selects(now, f) {
		return Standby
	}
	competes := (v.Diverted || v.Drop == fib.WrongInterface || v.Drop == fib.Closed) && !f.Route.Originated && b.Table.Competes(f.Interface, f.Packet)
	if competes {
		b.notify(now, f, fib.Competing, neighbor{})
	}
	wanted, competes := forwarded || v.Diverted, competes && v.Drop != fib.Closed
	if wanted || competes || v.Drop == fib.NoReceivers {
		return b.compare(now, f, forwarded, wanted, competes)
	}
	return 0
}

// compare judges a packet by the record of its last passage, and otherwise makes that record. One
// that is not wanted can only be Repeated, and leaves a record with no TTL, so that the next is no more than that.
func (b *Breaker) compare(now time.Duration, f *Frame, forwarded, wanted, competes bool) Drop {
	this := record{at: millisecondsOf(now), index: int32(f.Interface), mac: f.MAC, ttl: *ipheader.TTL(f.Packet)}
	if this.digest, this.checksum = identify(f.Packet, f.SegmentSize); forwarded {
		this.ttl++
	} else if !wanted {
		this.ttl = 0
	}
	if f.Route.Tree != 0 {
		this.tree = treeTag(f.Route.Tree, f.Route.Upstream)
	} else if competes {
		this.tree = competitor
	}

	first, known := b.history.find(&this, now)
	// A raised packet would have the same TTL on every round, so nothing else would end its loop.
	raised := f.Route.Raised
	switch lower := known && wanted && (this.ttl < first.ttl || raised && first.ttl != 0); {
	case !known:
	case !b.isComparable(first, &this, f.Route.Tree):
		if competes && first.isAccepted() {
			b.notify(now, f, fib.Doubled, neighbor{})
		}
		if !this.isAccepted() {
			return 0 // a stray does not displace what was forwarded
		}
		if first.tree == competitor && first.index != this.index {
			b.notify(now, &Frame{Interface: int(first.index), MAC: first.mac, Packet: f.Packet}, fib.Doubled, neighbor{})
		}
		if this.flags = first.flags &^ hasSwitched; lower && !first.hasNeighborOf(&this) {
			b.expectSecondRound(now, &this)
		}
	case first.hasNeighborOf(&this):
		// Either the sender repeats itself, or the packet's true first passage was not recorded.
		if lower && mayBeEqual(first.checksum, this.checksum, f.Packet) && (first.flags&hasSwitched != 0 || now < *b.suspects.At(this.from())) {
			return Loop
		}
		this.repeat(first)
	case !mayBeEqual(first.checksum, this.checksum, f.Packet):
	case lower && first.admitSecondPath(this.path()) && !raised:
		b.notify(now, f, fib.Repeated, first.from())
		return 0
	case lower:
		*b.suspects.At(this.from()) = now + Memory
		b.history.noteLoop(now)
		b.notify(now, f, fib.Looped, first.from())
		return Loop
	default:
		b.notify(now, f, fib.Repeated, first.from())
		// A router above that sends down what also comes up has to see both, to stop one.
		goesBack := first.index != this.index && int(first.index) == f.Route.Upstream
		if wanted && !goesBack && first.isSinglePassage() && !first.admitSecondPath(this.path()) {
			return Duplicate
		}
		this.inherit(first)
	}
	*first = this
	return 0
}

// expectSecondRound is for a packet that has come again with a lower TTL after a switch. Should that
// be a loop's first round, its second is stopped.
func (b *Breaker) expectSecondRound(now time.Duration, r *record) {
	switch {
	case r.flags&wasVaried != 0: // a lower TTL says nothing
	case r.flags&wasRepeated != 0: // it would have come again anyway, so the neighbour's other packets are spared
		r.flags |= hasSwitched
	default:
		*b.suspects.At(r.from()) = now + Memory
	}
}

// competitor is the tree of a stray that is Competing. That of any other stray is zero.
const competitor = 2

func (r *record) isAccepted() bool { return r.tree&1 != 0 }

// treeTag changes when packets move to another tree, or their tree to another upstream interface. It is odd.
func treeTag(id fib.TreeID, upstream int) uint32 {
	return uint32(mix(uint64(id), uint64(upstream)<<32)) | 1
}

// isComparable reports whether a second passage is no mere result of a switch between trees. The engine
// may or may not forward a diverted stray, so one is compared only with what came by the same interface, and says
// nothing against a packet that is accepted: a first hop's copy follows the sender's own.
func (b *Breaker) isComparable(first, second *record, tree fib.TreeID) bool {
	if first.index == second.index {
		return first.tree == second.tree || !second.isAccepted()
	}
	return first.tree == second.tree && first.isAccepted() && b.Table.HasRole(tree, int(first.index))
}
