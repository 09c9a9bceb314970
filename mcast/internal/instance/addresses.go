package instance

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Routers often share a gateway's address on a LAN. Two that use it in PIM take each other's
// messages for their own, so it is a router's primary address only if it has no other.

// inOrder returns the interface with its first address that is not shared in front. Of one
// that is a neighbour's name only the network is left.
func (l *link) inOrder(i Interface) Interface {
	at := slices.IndexFunc(i.Addresses, func(p netip.Prefix) bool { return !slices.Contains(l.shared, p.Addr()) })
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
	if !in.env.Owns(from) && !slices.ContainsFunc(h.Addresses, in.env.Owns) || in.isOwnHello(h) {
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
		if in.env.Owns(addr) && !slices.Contains(l.shared, addr) {
			l.shared = append(l.shared, addr)
			in.env.Log.Info("another router has one of this router's addresses", "interface", l.Name, "address", addr)
		}
	}
	// One that has another address is told to use it. One that has none is left this one.
	hasNoOther := len(h.Addresses) == 0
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

// routableFirst returns a copy in which link-local addresses come last (RFC 3927, section 1.9).
func routableFirst(addresses []netip.Prefix) []netip.Prefix {
	var routable, linkLocal []netip.Prefix
	for _, p := range addresses {
		if p.Addr().IsLinkLocalUnicast() {
			linkLocal = append(linkLocal, p)
		} else {
			routable = append(routable, p)
		}
	}
	return append(routable, linkLocal...)
}

// Routable turns to the link's other addresses, the loopback's, and then any. It passes over those
// that another router may have too.
func (in *Instance) Routable(on *protocol.Link) netip.Addr {
	if !on.Addr.IsLinkLocalUnicast() {
		return on.Addr
	}
	const onLink, onLoopback, elsewhere, ambiguous, none = 0, 1, 2, 3, 4
	best, bestRank := netip.Addr{}, none
	for _, l := range in.links.All() {
		for _, p := range l.Addresses {
			addr, rank := p.Addr(), elsewhere
			switch {
			case !addr.IsGlobalUnicast():
				continue
			case in.Shares(addr) || in.env.Ranges.IsRP(addr):
				rank = ambiguous
			case l.Index == on.Index:
				rank = onLink
			case l.Loopback:
				rank = onLoopback
			}
			if rank < bestRank || rank == bestRank && addr.Less(best) {
				best, bestRank = addr, rank
			}
		}
	}
	return best
}
