package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

// The last bytes of two link-local groups.
const allRouters, reportListeners = 2, 22

// A Host joins groups, and sends to them.
type Host struct {
	Name string
	Link *Link
	Addr netip.Addr

	version int
	groups  []netip.Addr
	filters map[netip.Addr]filter // of the groups that it does not want from every source
}

// AddHost puts a host that speaks one version of IGMP on the link. In IPv6 that is MLDv2 for 3, and otherwise MLDv1.
func (l *Link) AddHost(version int) *Host {
	if l.net.IsIPv6() {
		version = max(version, 2)
	}
	h := &Host{Name: fmt.Sprintf("h%d", len(l.net.Hosts)+1), Link: l, Addr: l.nextAddr(), version: version, filters: map[netip.Addr]filter{}}
	l.Hosts, l.net.Hosts = append(l.Hosts, h), append(l.net.Hosts, h)
	return h
}

// IsMember reports whether the host has joined a group.
func (h *Host) IsMember(group netip.Addr) bool { return slices.Contains(h.groups, group) }

// A filter lists the only sources wanted, or the only ones unwanted.
type filter struct {
	include bool
	sources []netip.Addr
}

// Wants reports whether the host listens to a sender of a group.
func (h *Host) Wants(group netip.Addr, sender *Host) bool {
	f := h.filters[group]
	return h.IsMember(group) && slices.Contains(f.sources, sender.Addr) == f.include
}

// Filter makes a version 3 host listen to a group from some senders only, or
// from all but them.
func (h *Host) Filter(group netip.Addr, include bool, senders ...*Host) {
	f := filter{include: include}
	for _, sender := range senders {
		f.sources = append(f.sources, sender.Addr)
	}
	if !h.IsMember(group) {
		h.groups = append(h.groups, group)
	}
	h.filters[group] = f
	h.report(group, wire.ToExclude)
}

// Version is the host's version of IGMP.
func (h *Host) Version() int { return h.version }

// Join joins groups for every source.
func (h *Host) Join(groups ...netip.Addr) {
	for _, group := range groups {
		if !h.IsMember(group) {
			h.groups = append(h.groups, group)
			h.report(group, wire.ToExclude)
		}
	}
}

// Leave leaves groups. A version 1 host does so in silence.
func (h *Host) Leave(groups ...netip.Addr) {
	for _, group := range groups {
		if !h.IsMember(group) {
			continue
		}
		h.groups = slices.DeleteFunc(h.groups, func(g netip.Addr) bool { return g == group })
		delete(h.filters, group)
		switch h.version {
		case 2:
			h.emit(h.Link.net.family.LinkGroup(allRouters), &wire.Leave{Group: group})
		case 3:
			h.report(group, wire.ToInclude)
		}
	}
}

func (h *Host) announceAll() {
	for _, group := range h.groups {
		h.report(group, wire.ToExclude)
	}
}

func (h *Host) answer(q *wire.Query) {
	n := h.Link.net
	wait := q.MaxResponse
	if h.version == 1 {
		wait = 10 * time.Second // it cannot read the field
	}
	for _, group := range h.groups {
		if !q.Group.IsValid() || q.Group == group {
			n.after(n.dice.Between(0, wait*9/10), func() {
				if h.IsMember(group) {
					h.report(group, wire.IsExclude)
				}
			})
		}
	}
}

func (h *Host) report(group netip.Addr, kind wire.RecordType) {
	to := group
	if h.version == 3 {
		to = h.Link.net.family.LinkGroup(reportListeners)
	}
	f := h.filters[group]
	if f.include {
		kind = map[wire.RecordType]wire.RecordType{wire.IsExclude: wire.IsInclude, wire.ToExclude: wire.ToInclude}[kind]
	}
	h.emit(to, &wire.Report{Version: h.version, Records: []wire.Record{{Type: kind, Group: group, Sources: f.sources}}})
}

func (h *Host) emit(to netip.Addr, m wire.Message) {
	f, from := h.Link.net.family, linkSource(h.Addr)
	h.Link.Inject(mcast.Packet{Source: from, Destination: to, Protocol: f.Membership(), TTL: 1, Payload: f.Marshal(m, from, to)})
}
