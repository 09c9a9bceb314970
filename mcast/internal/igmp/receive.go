package igmp

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/wire"
)

// The reasons that Receive gives.
const (
	dropDisabled     = "igmp-disabled"
	dropNotIGMP      = "not-igmp"
	dropSource       = "bad-source"
	dropOffLink      = "off-link"
	dropDestination  = "bad-destination"
	dropGroup        = "bad-group"
	dropRecordType   = "unknown-record-type"
	dropBoundary     = "boundary"
	dropLimit        = "membership-limit"
	dropMaxGroups    = status.MaxGroups
	dropSSM          = "ssm-without-source"
	dropProxyQuerier = "query-without-address"
	dropNotLinkLocal = "not-link-local"
	dropTentative    = "unspecified-source"
)

// Receive handles a message that another system sent with TTL 1. It returns ""
// or the reason why none of it could be used. Messages that are in order but
// call for no action, such as reports for link-local groups, are not drops.
func (r *Router) Receive(from, to netip.Addr, m wire.Message) (drop string) {
	switch {
	case !r.running || r.cfg.Version == 0:
		return dropDisabled
	case from == netip.IPv6Unspecified():
		return r.refuseTentative(m)
	case from == netip.IPv4Unspecified():
		// A host that has no address yet (section 4.2.14), or a bridge.
	case !r.cfg.Family.IsUnicast(from):
		return dropSource
	case !r.cfg.Family.IsLinkSource(from):
		return dropNotLinkLocal
	case !r.onLink(from):
		r.refusedOffLink = true
		return dropOffLink
	}
	switch m := m.(type) {
	case *wire.Query:
		return r.receiveQuery(from, to, m)
	case *wire.Report:
		return r.receiveReport(from, to, m)
	case *wire.Leave:
		// Table 13.
		return r.receiveRecord(from, to, 2, wire.Record{Type: wire.ToInclude, Group: m.Group})
	default:
		return dropNotIGMP
	}
}

// refuseTentative is for MLD from a node that has no link-local address (RFC 3810, section 5.2.13). Every
// node reports a link-local group in that way as it checks its address, which is no drop.
func (r *Router) refuseTentative(m wire.Message) string {
	switch m := m.(type) {
	case *wire.Query:
		return dropProxyQuerier
	case *wire.Report:
		if !slices.ContainsFunc(m.Records, func(record wire.Record) bool { return r.isRoutable(record.Group) }) {
			return ""
		}
		r.askAfterDAD()
		for _, record := range m.Records {
			if r.isRoutable(record.Group) && !leaves(record) {
				r.noteRefusal(netip.IPv6Unspecified(), record.Group, dadTime+r.promptResponse()+urgentResponse)
			}
		}
	case *wire.Leave:
		if !r.isRoutable(m.Group) {
			return ""
		}
	}
	return dropTentative
}

func (r *Router) receiveQuery(from, to netip.Addr, q *wire.Query) string {
	specific := q.Group.IsValid()
	switch {
	case specific && !r.cfg.Family.IsGroup(q.Group), !specific && len(q.Sources) > 0:
		return dropGroup
	case !r.addressedHere(to, q.Group):
		return dropDestination
	}
	r.checkVersion(from, q)
	// A snooping bridge queries from 0.0.0.0. It is no router, so it must not
	// win the election, and it may have asked only some of the link's hosts,
	// so their silence must not end a membership.
	if from.IsUnspecified() {
		return dropProxyQuerier
	}
	r.elect(from, q)
	if !q.Suppress {
		for _, g := range r.records(q.Group) {
			g.overhear(q)
		}
	}
	return ""
}

// receiveReport uses every record that it can, whatever is wrong with the
// others (RFC 4604, section 3.1).
func (r *Router) receiveReport(from, to netip.Addr, m *wire.Report) string {
	drop, used := "", false
	r.inReport = true
	for _, record := range m.Records {
		reason := r.receiveRecord(from, to, m.Version, record)
		drop, used = cmp.Or(drop, reason), used || reason == ""
	}
	r.inReport = false
	for _, group := range sortedSet(r.untold) {
		r.cfg.Changed(group)
	}
	r.untold = nil
	if used {
		return ""
	}
	return drop
}

// receiveRecord handles one record from a host of the given version.
func (r *Router) receiveRecord(from, to netip.Addr, version int, record wire.Record) string {
	switch {
	case record.Type < wire.IsInclude || record.Type > wire.Block:
		return dropRecordType
	case !r.cfg.Family.IsGroup(record.Group):
		return dropGroup
	case !r.addressedHere(to, record.Group):
		return dropDestination
	case !r.isRoutable(record.Group):
		return ""
	}
	r.cfg.Timers.CatchUp(record.Group)
	refused := r.cfg.Quota.Refused()
	drop := r.applyRecord(from, version, record)
	v := Verdict{Host: from, Group: record.Group, Version: version, Refusal: drop, Lifetime: r.groupMembershipInterval()}
	switch {
	case leaves(record):
		v.Refusal = ""
	case r.cfg.Quota.Refused() != refused: // perhaps only some of its sources
		v.Refusal = dropLimit
	case drop == "" && version < 3 && r.cfg.SSM(record.Group) && !r.HasOlderMember(record.Group):
		v.Refusal = dropSSM // until a request names one
	}
	if v.Refusal == dropLimit || v.Refusal == dropMaxGroups {
		r.noteRefusal(from, record.Group, v.Lifetime)
	} else if !from.IsUnspecified() && record.Type != wire.Block { // either may be only some of what was refused
		r.noteRefusal(from, record.Group, 0)
	}
	r.cfg.Judged(v)
	return drop
}

func leaves(record wire.Record) bool {
	return record.Type == wire.Block || record.Type == wire.ToInclude && len(record.Sources) == 0
}

func (r *Router) applyRecord(from netip.Addr, version int, record wire.Record) string {
	switch needsRoom := !leaves(record) && !r.holds(record.Group); {
	case r.cfg.Barred(record.Group):
		return dropBoundary
	case needsRoom && !r.findPlace(from, record.Group):
		return dropMaxGroups
	case needsRoom && !r.cfg.Quota.Admit(record.Group):
		return dropLimit
	}

	g := r.recordFor(version, record)
	if g == nil {
		f := r.cfg.Family
		r.warn(fmt.Sprintf("ignoring a host that names no source for a source-specific group; it needs an %sv%d source join", f.MembershipName(), f.Version(3)),
			"host", from, "group", record.Group, "version", f.Version(version))
		return dropSSM
	}
	if version < 3 && record.Type == wire.IsExclude {
		g.noteOlderHost(version)
		r.confirmChannels(g.addr)
	}
	if sources, ok := g.translate(record); ok {
		g.apply(record.Type, g.admitted(record.Type, sources))
	}
	g.noteReporter(from, leaves(record))
	if g.track(from, version, record); version == 3 {
		g.leaveAtOnce(record.Type)
	}
	if !g.isEmpty() {
		r.recount(g.addr)
	}
	g.settle()
	return ""
}

// An addrSet is sorted and has no duplicates.
type addrSet []netip.Addr

// sortedSet makes a set out of the list's own memory.
func sortedSet(list []netip.Addr) addrSet {
	slices.SortFunc(list, netip.Addr.Compare)
	return slices.Compact(list)
}

func (s addrSet) has(a netip.Addr) bool {
	_, found := slices.BinarySearchFunc(s, a, netip.Addr.Compare)
	return found
}

func (s addrSet) lacks(a netip.Addr) bool { return !s.has(a) }

// sourceSet copies those of a message's sources that could send a packet.
func (r *Router) sourceSet(list []netip.Addr) addrSet {
	return sortedSet(slices.DeleteFunc(slices.Clone(list), func(a netip.Addr) bool { return !r.cfg.Family.IsRoot(a) }))
}

// isRoutable excludes the groups that never leave their link.
func (r *Router) isRoutable(group netip.Addr) bool {
	return r.cfg.Family.IsGroup(group) && groupaddr.IsRoutable(group)
}

// onLink reports whether a sender is on one of the interface's networks
// (section 9.2). A /32 says nothing about its neighbours, so there anyone is.
// A link-local address is on every link.
func (r *Router) onLink(from netip.Addr) bool {
	return r.cfg.Addresses[0].IsSingleIP() || from.IsLinkLocalUnicast() || r.cfg.OnLink(from) ||
		slices.ContainsFunc(r.cfg.Addresses, func(p netip.Prefix) bool { return p.Contains(from) })
}

// addressedHere reports whether a message about a group may be sent to an
// address. Besides the usual ones, sections 4.1.12 and 4.2.15 allow any address
// of the interface, and RFC 2236, section 9, allows a Leave to its group.
func (r *Router) addressedHere(to, group netip.Addr) bool {
	return to.IsLinkLocalMulticast() || r.cfg.Family.IsGroup(to) && to == group ||
		slices.ContainsFunc(r.cfg.Addresses, func(p netip.Prefix) bool { return p.Addr() == to })
}

// maxSources bounds one group's source records on one link, which every report
// for the group has to walk.
const maxSources = 2000

// admitted removes the sources that would need a record and find no room.
func (g *group) admitted(kind wire.RecordType, sources addrSet) addrSet {
	if kind == wire.Block && !g.excluding() {
		return sources
	}
	gauge, fresh := g.router.cfg.Quota, 0
	defer func() { gauge.Add(-fresh) }()
	return slices.DeleteFunc(sources, func(addr netip.Addr) bool {
		switch {
		case g.source(addr) != nil:
		case len(g.sources())+fresh >= maxSources:
			gauge.Refuse(addr)
			return true
		case !gauge.Admit(addr):
			return true
		default:
			gauge.Add(1)
			fresh++
		}
		return false
	})
}

// Repeat has the next report for a group call Changed, for an owner that had no
// room for it.
func (r *Router) Repeat(group netip.Addr) {
	for _, g := range r.records(group) {
		g.changed = true
	}
}
