package mcast

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// Elections and Asserts choose one forwarder for a link only if its routers hear each other. This file
// sorts the data that shows a second one. It first has the protocols speak again. If that changes
// nothing, rival.go or duplicates.go closes the link.

// noteEvent handles a notice that no entry asked for.
func (e *Engine) noteEvent(u fib.Upcall) {
	l, first := e.links[u.Interface], e.links[u.First]
	if l == nil || l.Loopback || l.Closed && u.Event == fib.Competing {
		return
	}
	if u.Event == fib.Hello {
		l.noteRouter(router{addr: u.Source}, router{mac: u.MAC})
		l.sawHello(u.Source, u.MAC)
		return
	}
	e.routed.noteSecondWay(u)
	m, mapping := e.modeOf(u.Group)
	if m == nil || !mode.IsUnicast(u.Source) {
		return
	}
	if u.Event == fib.Looped {
		l.noteLoop(u, first)
	}
	probe := func(l *link) {
		l.Neighbors.Reintroduce(probeInterval / 20)
		if claimant, ok := m.(mode.Claimant); ok {
			claimant.Reclaim(&l.Link, mapping, u)
		}
	}
	if u.Event == fib.Doubled { // a host may send from any address, so nothing less makes a stranger suspect
		l.noteDuplicate(u, l.Neighbors.ByMAC(u.MAC))
		if !l.Closed && l.isStranger(u.MAC) && l.noteRival(u, u.MAC, true) != nil {
			probe(l)
		}
		return
	}
	if u.Event == fib.Competing {
		// FRR is slow to assert, and the modes have their own ways of giving it a source.
		suspect := l.Neighbors.IsPhloem(l.Neighbors.ByMAC(u.MAC))
		if r := l.noteRival(u, u.MAC, suspect); r != nil {
			// A closed link makes no notice of an entry's, and Asserts would end.
			if probe(l); r.isClosed() {
				m.Data(&l.Link, mapping, fib.Upcall{Interface: l.Index, Source: u.Source, Group: u.Group})
				r.competing = r.competing && l.isOutput(m, u.Source, u.Group)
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
	} else if u.Event == fib.Looped && (mapping.Mode == rpmap.CBT || mapping.Mode == rpmap.Bidir && l.IsLocal(u.Source)) {
		l.noteReturn(m, u)
	}
	// A copy that a neighbour carries up in good order may be a duplicate from much further away.
	// So may the first of the two, whoever brought it.
	if l.noteRival(u, u.MAC, l.isStranger(u.MAC) || l.isDeaf(u.MAC)) != nil {
		probe(l)
	}
	if first != nil && first != l && first.noteRival(u, u.FirstMAC, first.isDeaf(u.FirstMAC)) != nil {
		probe(first)
	}
}

// isOutput reports whether a flow would go onto the link if that were open.
func (l *link) isOutput(m mode.Mode, source, group netip.Addr) (is bool) {
	var report status.Report
	m.ReportOn(status.Routes, group, &report)
	for _, route := range report.Routes {
		if route.Source == source {
			return slices.Contains(route.Out, l.Name)
		} else if !route.Source.IsValid() {
			is = slices.Contains(route.Out, l.Name)
		}
	}
	return is
}

func (l *link) isStranger(mac [6]byte) bool {
	return !l.Neighbors.ByMAC(mac).IsValid() && l.Neighbors.KnowsEveryMAC()
}

func (l *link) isDeaf(mac [6]byte) bool { return l.Neighbors.IsDeaf(l.Neighbors.ByMAC(mac)) }
