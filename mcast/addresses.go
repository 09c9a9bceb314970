package mcast

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Routers often share a gateway's address on a LAN. Two that use it in PIM take each other's
// messages for their own, so it is a router's primary address only if it has no other.

// inOrder returns the interface with its first address that is not shared in front.
func (l *link) inOrder(i Interface) Interface {
	at := slices.IndexFunc(i.Addresses, func(p netip.Prefix) bool { return !slices.Contains(l.shared, p.Addr()) })
	if at > 0 {
		i.Addresses = slices.Concat(i.Addresses[at:at+1], i.Addresses[:at], i.Addresses[at+1:])
	}
	return i
}

// isOwnHello reports whether this router sent a Hello, by whichever interface.
func (e *Engine) isOwnHello(h *wire.Hello) bool {
	for _, l := range e.links {
		if h.GenerationID != nil && *h.GenerationID == l.Neighbors.Generation() {
			return true
		}
	}
	return false
}

// checkAddresses looks in a Hello for addresses that its sender shares with this router. Such
// an address stays suspect for as long as the link is up, since the other router may return.
func (l *link) checkAddresses(from netip.Addr, h *wire.Hello) {
	if h.HoldTime == 0 || !l.Owns(from) && !slices.ContainsFunc(h.Addresses, l.Owns) || l.engine.isOwnHello(h) {
		return
	}
	e := l.engine
	for _, addr := range append([]netip.Addr{from}, h.Addresses...) {
		if l.Owns(addr) && !slices.Contains(l.shared, addr) {
			l.shared = append(l.shared, addr)
			e.env.Log.Info("another router has one of this router's addresses", "interface", l.Name, "address", addr)
			l.Neighbors.Reintroduce(0) // for it to find that out too
		}
	}
	if ordered := l.inOrder(l.given); ordered.primary() != l.Addr {
		l.update(ordered)
	}
	// Of two that have no other address, one has to give way.
	if from == l.Addr && len(h.Addresses) == 0 && (h.GenerationID == nil || *h.GenerationID > l.Neighbors.Generation()) {
		l.close(status.Closure{Cause: status.DuplicateAddress, Peer: from}, "another router has its only address")
	}
}
