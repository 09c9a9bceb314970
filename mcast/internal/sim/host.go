package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A Host joins groups for any source, and sends to them.
type Host struct {
	Name string
	Link *Link
	Addr netip.Addr

	version int
	groups  []netip.Addr
}

// AddHost puts a host that speaks one version of IGMP on the link.
func (l *Link) AddHost(version int) *Host {
	h := &Host{Name: fmt.Sprintf("h%d", len(l.net.Hosts)+1), Link: l, Addr: l.nextAddr(), version: version}
	l.Hosts, l.net.Hosts = append(l.Hosts, h), append(l.net.Hosts, h)
	return h
}

// IsMember reports whether the host has joined a group.
func (h *Host) IsMember(group netip.Addr) bool { return slices.Contains(h.groups, group) }

// Join joins groups.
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
		switch h.version {
		case 2:
			h.emit(netip.MustParseAddr("224.0.0.2"), &wire.Leave{Group: group})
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
		to = netip.MustParseAddr("224.0.0.22")
	}
	h.emit(to, &wire.Report{Version: h.version, Records: []wire.Record{{Type: kind, Group: group}}})
}

func (h *Host) emit(to netip.Addr, m wire.Message) {
	h.Link.Inject(mcast.Packet{Source: h.Addr, Destination: to, Protocol: wire.ProtocolIGMP, TTL: 1, Payload: m.Marshal()})
}
