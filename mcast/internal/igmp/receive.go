package igmp

import (
	"cmp"
	"net/netip"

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
	dropSSM          = "ssm-without-source"
	dropProxyQuerier = "query-without-address"
)

// Receive handles a message that another system sent with TTL 1. It returns ""
// or the reason why none of it could be used. Messages that are in order but
// call for no action, such as reports for link-local groups, are not drops.
func (r *Router) Receive(from, to netip.Addr, m wire.Message) (drop string) {
	switch {
	case !r.running || r.cfg.Version == 0:
		return dropDisabled
	case from == netip.IPv4Unspecified():
		// A host that has no address yet (section 4.2.14), or a bridge.
	case !isUnicast(from):
		return dropSource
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

func (r *Router) receiveQuery(from, to netip.Addr, q *wire.Query) string {
	specific := q.Group.IsValid()
	switch {
	case specific && !isGroup(q.Group), !specific && len(q.Sources) > 0:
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
	case !isGroup(record.Group):
		return dropGroup
	case !r.addressedHere(to, record.Group):
		return dropDestination
	case !isRoutable(record.Group):
		return ""
	}
	r.cfg.Timers.CatchUp(record.Group)
	refused := r.cfg.Quota.Refused()
	drop := r.applyRecord(from, version, record)
	if r.cfg.Judged != nil {
		v := Verdict{Host: from, Group: record.Group, Version: version, Refusal: drop, Lifetime: r.groupMembershipInterval()}
		switch {
		case leaves(record):
			v.Refusal = ""
		case r.cfg.Quota.Refused() != refused: // perhaps only some of its sources
			v.Refusal = dropLimit
		case drop == "" && version < 3 && r.isSSM(record.Group) && !r.HasOlderMember(record.Group):
			v.Refusal = dropSSM // until a request names one
		}
		r.cfg.Judged(v)
	}
	return drop
}

func leaves(record wire.Record) bool {
	return record.Type == wire.Block || record.Type == wire.ToInclude && len(record.Sources) == 0
}

func (r *Router) applyRecord(from netip.Addr, version int, record wire.Record) string {
	switch {
	case r.isBarred(record.Group):
		return dropBoundary
	case !r.admits(record):
		return dropLimit
	}

	g := r.recordFor(version, record)
	if g == nil {
		r.warn("ignoring a host that names no source for a source-specific group; it needs an IGMPv3 source join",
			"host", from, "group", record.Group, "version", version)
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
	g.settle()
	return ""
}
