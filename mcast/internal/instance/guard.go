package instance

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// Elections and Asserts choose one forwarder for a link only if its routers hear each other. This file
// sorts the data that shows a second one. It first has the protocols speak again. If that changes
// nothing, forwarders.go or duplicates.go closes the link.

// noteEvent handles a notice that no entry asked for.
func (in *Instance) noteEvent(u fib.Upcall) {
	if u.Event == fib.Selected {
		for p := range each[protocol.Rerouter](in) {
			p.Selected(u)
		}
		return
	}
	l, first := in.links.Get(u.Interface), in.links.Get(u.First)
	if l == nil || l.Loopback || l.Closed && u.Event == fib.Competing {
		return
	}
	if u.Event == fib.Hello {
		l.noteRouter(router{addr: u.Source}, router{mac: u.MAC})
		l.sawHello(u.Source, u.MAC)
		return
	}
	in.routed.noteSecondPath(u)
	m, mapping := l.modeFor(u.Group, u.Source)
	// With no reverse paths, another router may rightly send other sources onto a static route's link.
	if m == nil || !in.env.Family.IsRoot(u.Source) || u.Event == fib.Competing && mapping.Mode == rpmap.Static && !l.isClosedFor(u.Source, u.Group) {
		return
	}
	if u.Event == fib.Looped {
		l.noteLoop(u, first)
	}
	probe := func(l *link) {
		l.Neighbors.Reintroduce(probeInterval / 20)
		if claimant, ok := m.(protocol.Claimant); ok {
			claimant.Reclaim(&l.Link, mapping, u)
		}
	}
	if u.Event == fib.Doubled { // a host may send from any address, so nothing less makes a non-neighbour suspect
		l.noteDuplicate(u, l.Neighbors.ByMAC(u.MAC))
		if !l.Closed && l.isNonNeighbor(u.MAC) && l.noteForwarder(u, u.MAC, true) != nil {
			probe(l)
		}
		return
	}
	if u.Event == fib.Competing {
		// FRR is slow to assert, and the modes have their own ways of giving it a source.
		suspect := l.Neighbors.IsPhloem(l.Neighbors.ByMAC(u.MAC))
		if r := l.noteForwarder(u, u.MAC, suspect); r != nil {
			// A closed link makes no notice of an entry's, and Asserts would end.
			if probe(l); r.isClosed() {
				m.Data(&l.Link, mapping, fib.Upcall{Interface: l.Index, Source: u.Source, Group: u.Group})
				r.competing = r.competing && l.isOutput(u.Source, u.Group)
			}
		}
		return
	}
	if first != nil && first != l {
		below := l
		if l.isUpstream(u.Group) {
			below = first
		}
		below.noteDuplicate(u, cmp.Or(l.Neighbors.ByMAC(u.MAC), first.Neighbors.ByMAC(u.FirstMAC)))
	} else if b, ok := m.(protocol.Bidirectional); ok && u.Event == fib.Looped && b.MayReturn(&l.Link, u.Source) {
		l.noteReturn(u)
	}
	// A copy that a neighbour carries up in good order may be a duplicate from much further away.
	// So may the first of the two, whoever brought it.
	if l.noteForwarder(u, u.MAC, l.isNonNeighbor(u.MAC) || l.isDeaf(u.MAC)) != nil {
		probe(l)
	}
	if first != nil && first != l && first.noteForwarder(u, u.FirstMAC, first.isDeaf(u.FirstMAC)) != nil {
		probe(first)
	}
}

// isOutput reports whether a flow would go onto the link if that were open.
func (l *link) isOutput(source, group netip.Addr) (is bool) {
	for _, route := range l.instance.ReportOn(status.Routes, []netip.Addr{group}).Routes {
		if route.Source == source {
			return slices.Contains(route.Out, l.Name)
		} else if !route.Source.IsValid() {
			is = slices.Contains(route.Out, l.Name)
		}
	}
	return is
}

func (l *link) isNonNeighbor(mac [6]byte) bool {
	return !l.Neighbors.ByMAC(mac).IsValid() && l.Neighbors.KnowsEveryMAC()
}

func (l *link) isDeaf(mac [6]byte) bool { return l.Neighbors.IsDeaf(l.Neighbors.ByMAC(mac)) }
