package instance

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// receiveJoinPrune hands each entry to its group's mode. A refused entry does
// not spoil the others; the message is counted under the first refusal.
func (l *link) receiveJoinPrune(from netip.Addr, jp *wire.JoinPrune) (reason string) {
	rising := true
	for at, set := range jp.Groups {
		if !set.Group.IsSingleIP() {
			reason = noRange
		}
		rising = rising && (at == 0 || jp.Groups[at-1].Group.Addr().Less(set.Group.Addr()))
	}
	// An entry for a shared tree costs a look at each of the group's sources, so a
	// message gets to join and to prune it once.
	type request struct {
		group netip.Addr
		join  bool
	}
	var latest request
	done := map[request]bool{} // which rising groups, whose requests come in a row, do without
	l.eachEntry(from, jp, func(h joinprune.Heard) {
		this := request{h.Group, h.Join}
		if h.IsShared() && (this == latest || done[this]) {
			return
		}
		refusal := l.receiveEntry(h)
		if reason = cmp.Or(reason, refusal); h.IsShared() && refusal == "" {
			if latest = this; !rising {
				done[this] = true
			}
		}
	})
	if !l.isAddressee(jp) {
		return "" // what two other routers say to each other is not ours to refuse
	}
	return reason
}

// isAddressee takes the primary address alone, or all zeros on a point-to-point link
// (RFC 7761, section 4.5.1). See also primaryOf.
func (l *link) isAddressee(jp *wire.JoinPrune) bool {
	return jp.Upstream == l.Addr || jp.Upstream.IsUnspecified() && l.Neighbors.Len() == 1
}

// primaryOf allows for the IPv6 routers that name a router by a global address, such as a route's next hop.
func (l *link) primaryOf(upstream netip.Addr) netip.Addr {
	if l.family() == family.IPv4 || upstream == l.Addr {
		return upstream
	}
	if primary, ok := l.Neighbors.Primary(upstream); ok {
		return primary
	} else if l.Owns(upstream) && !slices.Contains(l.shared, upstream) {
		return l.Addr
	}
	return upstream
}

// eachEntry leaves out the entries for whole ranges, which no mode has.
func (l *link) eachEntry(from netip.Addr, jp *wire.JoinPrune, visit func(joinprune.Heard)) {
	l.instance.messages++
	heard := joinprune.Heard{
		Message: l.instance.messages, From: from, Upstream: jp.Upstream, ForUs: l.isAddressee(jp),
		HoldTime: jp.HoldTime, Delays: l.Joins.Draw(l.instance.env.Dice),
	}
	for _, set := range jp.Groups {
		if !set.Group.IsSingleIP() {
			continue
		}
		each := func(sources []wire.Source, join bool) {
			for _, source := range sources {
				heard.Entry, heard.Join = joinprune.Entry{Group: set.Group.Addr(), Source: source, Bidir: set.Bidir}, join
				visit(heard)
			}
		}
		// Prunes go first: where a message says both, traffic keeps flowing.
		each(set.Prunes, false)
		each(set.Joins, true)
	}
}

func (l *link) receiveEntry(h joinprune.Heard) (reason string) {
	quota := l.instance.env.Quota
	m, mapping := l.modeFor(h.Group, h.Named())
	refusals := quota.Refusals()
	switch handler, ok := m.(protocol.JoinHandler); {
	case m == nil:
		reason = noRange
	case h.Join && l.Bars(h.Group):
		reason = protocol.Boundary
	case ok:
		reason = handler.JoinPrune(&l.Link, mapping, h)
	default:
		reason = protocol.NotMine
	}
	l.Joins.SetPending(h, reason != "")
	l.noteJoin(h, cmp.Or(reason, quota.RefusedSince(refusals)))
	return reason
}
