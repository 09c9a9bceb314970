package instance

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Routers often share a gateway's address on a LAN. Two that use it in PIM take each other's
// messages for their own, so it is a router's primary address only if it has no other.

// inOrder returns the interface with its first address that is not shared in front. Of one
// that is a neighbour's name only the network is left.
func (l *link) inOrder(i Interface) Interface {
	at := slices.IndexFunc(i.Addresses, func(p netip.Prefix) bool { return l.canBePrimary(p.Addr()) && !slices.Contains(l.shared, p.Addr()) })
	if at < 0 {
		return i
	}
	all := slices.Concat(i.Addresses[at:at+1], i.Addresses[:at], i.Addresses[at+1:])
	i.Addresses, i.Peers = nil, slices.Clone(i.Peers)
	for _, p := range all {
		if slices.Contains(l.ceded, p.Addr()) {
			i.Peers = append(i.Peers, p.Masked())
		} else {
			i.Addresses = append(i.Addresses, p)
		}
	}
	return i
}

func (l *link) canBePrimary(addr netip.Addr) bool { return l.family().IsLinkSource(addr) }

func (l *link) family() family.Family { return l.instance.env.Family }

// isOurs reports whether an address that is met on the link is one of this router's.
func (l *link) isOurs(addr netip.Addr) bool { return l.instance.env.Owns(addr) || l.Owns(addr) }

// isOwnHello reports whether this router sent a Hello, by whichever interface.
func (in *Instance) isOwnHello(h *wire.Hello) bool {
	for _, l := range in.links.All() {
		if h.GenerationID != nil && (*h.GenerationID == l.Neighbors.Generation() || slices.Contains(l.formerGenerations, *h.GenerationID)) {
			return true
		}
	}
	return false
}

// Shares reports whether another router is known to have one of our addresses.
func (in *Instance) Shares(addr netip.Addr) bool {
	return slices.ContainsFunc(in.links.All(), func(l *link) bool { return slices.Contains(l.shared, addr) })
}

// checkAddresses looks in a Hello for addresses that its sender shares with this router. Such
// an address stays suspect for as long as the link is up, since the other router may return.
func (l *link) checkAddresses(from netip.Addr, h *wire.Hello) {
	in := l.instance
	if h.HoldTime == 0 && l.Owns(from) {
		l.Neighbors.Receive(from, [6]byte{}, h) // it may have become a neighbour before the address was ours
	}
	if !l.isOurs(from) && !slices.ContainsFunc(h.Addresses, l.isOurs) || in.isOwnHello(h) {
		return
	}
	if h.HoldTime == 0 {
		if l.whole.Cause == status.DuplicateAddress && l.whole.Peer == from {
			l.open("the other router has said goodbye")
		}
		return
	}
	known := len(l.shared)
	for _, addr := range append([]netip.Addr{from}, h.Addresses...) {
		if l.isOurs(addr) && !slices.Contains(l.shared, addr) {
			l.shared = append(l.shared, addr)
			in.env.Log.Info("another router has one of this router's addresses", "interface", l.Name, "address", addr)
		}
	}
	// One that has another address is told to use it. One that has none is left this one.
	hasNoOther := !slices.ContainsFunc(h.Addresses, l.canBePrimary)
	if len(l.shared) > known || l.Owns(from) && !hasNoOther {
		l.Neighbors.Reintroduce(0)
	}
	if hasNoOther && l.Owns(from) && l.inOrder(l.given).primary() != from && !slices.Contains(l.ceded, from) {
		l.ceded = append(l.ceded, from)
	}
	if l.update(l.inOrder(l.given)); len(l.shared) > known {
		l.changed()
	}
	// Of two that have no other address, one has to give way.
	if from == l.Addr && hasNoOther && (h.GenerationID == nil || *h.GenerationID > l.Neighbors.Generation()) {
		l.close(status.Closure{Cause: status.DuplicateAddress, Peer: from}, "another router has its only address")
	}
}

// reclaim takes back the address of a neighbour that has gone.
func (l *link) reclaim(addr netip.Addr) {
	if at := slices.Index(l.ceded, addr); at >= 0 {
		l.ceded = slices.Delete(l.ceded, at, at+1)
		l.update(l.inOrder(l.given))
	}
}

// primaryFirst returns a copy in which link-local addresses come last in IPv4 (RFC 3927, section 1.9), and first in IPv6.
func primaryFirst(addresses []netip.Prefix) []netip.Prefix {
	var first, last []netip.Prefix
	for _, p := range addresses {
		if p.Addr().IsLinkLocalUnicast() == p.Addr().Is6() {
			first = append(first, p)
		} else {
			last = append(last, p)
		}
	}
	return append(first, last...)
}

// Routable turns to the link's other addresses, the loopback's, and then any. It passes over those that another
// router may have too, and in IPv6 those that are unique local where the destination is not, or the reverse.
func (in *Instance) Routable(on *protocol.Link, to netip.Addr) netip.Addr {
	const onLoopback, elsewhere, otherScope, ambiguous, none = 1, 2, 3, 6, 12
	unfitness := func(addr netip.Addr) int {
		switch {
		case !addr.IsGlobalUnicast():
			return none
		case in.Shares(addr) || in.env.Ranges.IsRP(addr):
			return ambiguous
		case to.Is6() && addr.IsPrivate() != to.IsPrivate():
			return otherScope
		}
		return 0
	}
	best, bestRank := netip.Addr{}, none
	if on != nil && !on.Loopback {
		if !on.Addr.IsLinkLocalUnicast() {
			return on.Addr
		}
		for _, p := range on.Addresses {
			if rank := unfitness(p.Addr()); rank == 0 {
				return p.Addr()
			} else if rank < bestRank {
				best, bestRank = p.Addr(), rank
			}
		}
	}
	for _, l := range in.links.All() {
		for _, p := range l.Addresses {
			rank := unfitness(p.Addr()) + elsewhere
			if l.Loopback {
				rank += onLoopback - elsewhere
			}
			if rank < bestRank || rank == bestRank && p.Addr().Less(best) {
				best, bestRank = p.Addr(), rank
			}
		}
	}
	in.borrowed[best] = true
	return best
}

// reviewBorrowed follows a change of an interface. An address that was lent to another may have gone,
// or the first may have come, and the groups of that other link are to choose again.
func (in *Instance) reviewBorrowed() {
	for addr := range in.borrowed {
		if addr.IsValid() && !in.env.Owns(addr) || !addr.IsValid() && in.Routable(nil, addr).IsValid() {
			clear(in.borrowed)
			in.review(true, nil, in.env.Settings)
			return
		}
	}
}
