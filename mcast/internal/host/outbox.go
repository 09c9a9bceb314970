package host

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	// The last bytes of the link-local groups for leaves, and for reports of version 3.
	allRouters, allV3Routers = 2, 22
	// reportOverhead is the larger family's Router Alert and a report with no records. recordOverhead precedes a record's group.
	reportOverhead, recordOverhead = 8 + 8, 4
)

// An outbox gathers the records of one turn into as few reports as hold them.
type outbox struct {
	records []wire.Record
	size    int
	timer   timers.Timer
}

func (h *Host) queueUnlessEmpty(kind wire.RecordType, group netip.Addr, sources []netip.Addr) {
	if len(sources) > 0 {
		h.queue(kind, group, sources)
	}
}

// queue sends a record in the version that is in force. One that is too large is split, or if it excludes cut (section 4.2.17).
func (h *Host) queue(kind wire.RecordType, group netip.Addr, sources []netip.Addr) {
	excludes := kind == wire.IsExclude || kind == wire.ToExclude
	if h.version() < 3 {
		h.sendOld(group, excludes || len(sources) > 0)
		return
	}
	addrSize := h.env.Family.AddrSize()
	most := (h.link.Room-reportOverhead-recordOverhead)/addrSize - 1
	if excludes || len(sources) <= most {
		h.add(wire.Record{Type: kind, Group: group, Sources: sources[:min(len(sources), most)]})
		return
	}
	for part := range slices.Chunk(sources, most) {
		h.add(wire.Record{Type: kind, Group: group, Sources: part})
	}
}

func (h *Host) add(record wire.Record) {
	o, size := &h.outbox, recordOverhead+h.env.Family.AddrSize()*(1+len(record.Sources))
	if reportOverhead+o.size+size > h.link.Room {
		h.Flush()
	}
	o.records, o.size = append(o.records, record), o.size+size
	o.timer.Lower(0)
}

// Flush sends now what would leave at the end of the turn.
func (h *Host) Flush() {
	if o := &h.outbox; len(o.records) > 0 {
		h.send(h.env.Family.LinkGroup(allV3Routers), &wire.Report{Version: 3, Records: o.records})
		o.records, o.size = nil, 0
		o.timer.Stop()
	}
}

// sendOld is RFC 2236, section 3. Version 1 has no leave.
func (h *Host) sendOld(group netip.Addr, wanted bool) {
	if wanted {
		h.send(group, &wire.Report{Version: h.version(), Records: []wire.Record{{Type: wire.IsExclude, Group: group}}})
	} else if h.version() == 2 {
		h.send(h.env.Family.LinkGroup(allRouters), &wire.Leave{Group: group})
	}
}

func (h *Host) send(to netip.Addr, m wire.Message) {
	h.env.Transmit(protocol.Dispatch{Protocol: h.env.Family.Membership(), Link: h.link, To: to}, m)
}
