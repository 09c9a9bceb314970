package igmp

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/wire"
)

// apply is tables 8 and 9 (sections 6.4.1 and 6.4.2).
func (g *group) apply(kind wire.RecordType, sources addrSet) {
	if g.excluding() {
		g.applyInExclude(kind, sources)
	} else {
		g.applyInInclude(kind, sources)
	}
}

// applyInInclude is the rows for INCLUDE(A) and a record with sources B.
func (g *group) applyInInclude(kind wire.RecordType, b addrSet) {
	gmi := g.router.groupMembershipInterval()
	switch kind {
	case wire.IsInclude, wire.Allow: // INCLUDE(A+B)
		g.request(b, gmi) // (B)=GMI

	case wire.IsExclude: // EXCLUDE(A*B,B-A)
		g.refuseNew(b) // (B-A)=0
		g.keepOnly(b)  // Delete (A-B)
		g.exclude(gmi) // Group Timer=GMI

	case wire.Block: // INCLUDE(A)
		g.querySources(b.has) // Send Q(G,A*B)

	case wire.ToExclude: // EXCLUDE(A*B,B-A)
		g.refuseNew(b)        // (B-A)=0
		g.keepOnly(b)         // Delete (A-B)
		g.querySources(b.has) // Send Q(G,A*B)
		g.exclude(gmi)        // Group Timer=GMI

	case wire.ToInclude: // INCLUDE(A+B)
		g.request(b, gmi)       // (B)=GMI
		g.querySources(b.lacks) // Send Q(G,A-B)
	}
}

// applyInExclude is the rows for EXCLUDE(X,Y) and a record with sources A.
func (g *group) applyInExclude(kind wire.RecordType, a addrSet) {
	gmi := g.router.groupMembershipInterval()
	switch kind {
	case wire.IsInclude, wire.Allow: // EXCLUDE(X+A,Y-A)
		g.request(a, gmi) // (A)=GMI

	case wire.IsExclude: // EXCLUDE(A-Y,Y*A)
		g.requestNew(a, gmi) // (A-X-Y)=GMI
		g.keepOnly(a)        // Delete (X-A), Delete (Y-A)
		g.exclude(gmi)       // Group Timer=GMI

	case wire.Block: // EXCLUDE(X+(A-Y),Y)
		g.requestNew(a, g.timer.Remaining()) // (A-X-Y)=Group Timer
		g.querySources(a.has)                // Send Q(G,A-Y)

	case wire.ToExclude: // EXCLUDE(A-Y,Y*A)
		g.requestNew(a, g.timer.Remaining()) // (A-X-Y)=Group Timer
		g.keepOnly(a)                        // Delete (X-A), Delete (Y-A)
		g.querySources(a.has)                // Send Q(G,A-Y)
		g.exclude(gmi)                       // Group Timer=GMI

	case wire.ToInclude: // EXCLUDE(X+A,Y-A)
		g.request(a, gmi)       // (A)=GMI
		g.querySources(a.lacks) // Send Q(G,X-A)
		g.queryGroup()          // Send Q(G)
	}
}

// request sets the timers of the sources.
func (g *group) request(sources addrSet, d time.Duration) {
	for _, addr := range sources {
		g.requestOne(addr, d)
	}
}

// requestNew sets the timers of those sources that have no record yet.
func (g *group) requestNew(sources addrSet, d time.Duration) {
	for _, addr := range sources {
		if g.source(addr) == nil {
			g.requestOne(addr, d)
		}
	}
}

func (g *group) requestOne(addr netip.Addr, d time.Duration) {
	if !g.forwards(addr) {
		g.flip(addr)
	}
	g.ensureSource(addr).timer.Set(d)
}

// refuseNew gives a timer of zero to those sources that have no record yet.
func (g *group) refuseNew(sources addrSet) {
	for _, addr := range sources {
		g.ensureSource(addr)
	}
}

// keepOnly deletes every other source, in a group that is or is about to be in
// EXCLUDE mode. A source that was refused is then wanted.
func (g *group) keepOnly(sources addrSet) {
	g.deleteSources(func(s *source) bool {
		doomed := sources.lacks(s.addr)
		if doomed && !s.timer.Running() {
			g.flip(s.addr)
		}
		return doomed
	})
}

// exclude sets the group timer, which puts the group in EXCLUDE mode.
func (g *group) exclude(d time.Duration) {
	g.changed = g.changed || !g.excluding()
	g.timer.Set(d)
}
