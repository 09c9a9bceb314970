package host

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// querier is what the link's general queries have shown.
type querier struct {
	addr    netip.Addr
	heardAt time.Duration
	// robustness and interval are zero unless the last stated them.
	robustness int
	interval   time.Duration
	// presentUntil stands for the Querier Present timers of versions 1 and 2.
	presentUntil [3]time.Duration
}

// version is the Host Compatibility Mode (table 11), but no higher than the link's setting.
func (h *Host) version() int {
	for version := 1; version < h.highest; version++ {
		if h.env.Timers.Now() < h.querier.presentUntil[version] {
			return version
		}
	}
	return h.highest
}

func (h *Host) robustness() int { return cmp.Or(h.querier.robustness, h.link.IGMP.Robustness) }

func (h *Host) queryInterval() time.Duration {
	return cmp.Or(h.querier.interval, h.link.IGMP.QueryInterval)
}

// queryTimeout is the silence in which a query has been missed.
func (h *Host) queryTimeout() time.Duration { return h.queryInterval() * 5 / 4 }

// olderVersionQuerierPresentInterval is from section 8.12, and RFC 3810, section 9.12.
func (h *Host) olderVersionQuerierPresentInterval(maxResponse time.Duration) time.Duration {
	if h.env.Family == family.IPv4 {
		maxResponse *= 10
	}
	return time.Duration(h.robustness())*h.queryInterval() + maxResponse
}

// Queried is that of protocol.QueryObserver (section 5.2). It ignores other links.
func (h *Host) Queried(l *protocol.Link, from netip.Addr, q *wire.Query) {
	if l != h.link {
		return
	}
	if !q.Group.IsValid() {
		h.noteQuerier(from, q)
		h.scheduleGeneralResponse(q.MaxResponse)
	} else if g := h.groups.Get(q.Group); g != nil {
		h.scheduleSpecificResponse(g, q)
	}
}

func (h *Host) noteQuerier(from netip.Addr, q *wire.Query) {
	before, now := h.version(), h.env.Timers.Now()
	h.querier.addr, h.querier.heardAt, h.querier.robustness, h.querier.interval = from, now, q.Robustness, q.Interval
	if q.Version < 3 {
		h.querier.presentUntil[q.Version] = now + h.olderVersionQuerierPresentInterval(q.MaxResponse)
	}
	if f := h.env.Family; h.version() != before {
		h.cancelPending()
		h.env.Warn("the querier speaks an older version of "+words.Membership(f.Unspecified())+", so reports can name no source",
			"interface", h.name, "querier", from, "version", f.Version(h.version()))
	}
}

// delay leaves a tenth of the time for the report to arrive.
func (h *Host) delay(maxResponse time.Duration) time.Duration {
	return h.env.Dice.Between(0, maxResponse*9/10)
}

// A generalResponse goes once round the groups, a part at a time, so that many make no burst. A query that
// comes meanwhile has it go on until it is back where it then was.
type generalResponse struct {
	timer    timers.Timer
	deadline time.Duration
	// last is the latest group reported. If wraps, it is to start again after the highest, and then stop at end.
	last, end netip.Addr
	wraps     bool
	left      int // roughly
	// refresh stands in for a query that does not come, so that a switch or a router keeps the groups.
	refresh timers.Timer
}

func (r *generalResponse) cancel() {
	r.timer.Stop()
	r.last, r.end, r.wraps = netip.Addr{}, netip.Addr{}, false
}

// partSize is how many groups are reported at once.
func (h *Host) partSize() int {
	if h.version() < 3 { // each in a message of its own
		return 8
	}
	return 128
}

func (h *Host) partsLeft() time.Duration {
	return time.Duration(max(h.general.left-1, 0)/h.partSize() + 1)
}

// followGroups runs the refresh timer only while there is something to refresh.
func (h *Host) followGroups() {
	if h.groups.Len() == 0 || h.link == nil {
		h.general.cancel()
		h.general.refresh.Stop()
	} else if !h.general.refresh.Running() {
		h.general.refresh.Set(h.queryTimeout())
	}
}

// scheduleGeneralResponse is rules 1 and 2.
func (h *Host) scheduleGeneralResponse(maxResponse time.Duration) {
	r := &h.general
	if h.groups.Len() == 0 || h.link == nil {
		return
	}
	r.refresh.Set(h.queryTimeout())
	if deadline := h.env.Timers.Now() + maxResponse*9/10; !r.timer.Running() || deadline < r.deadline || r.last.IsValid() && r.wraps {
		r.deadline = deadline
	}
	r.end, r.wraps, r.left = r.last, r.last.IsValid(), h.groups.Len()
	r.timer.Lower(h.delay(maxResponse) / h.partsLeft())
}

func (h *Host) continueGeneralResponse() {
	r := &h.general
	for range h.partSize() {
		next := h.groups.After(r.last)
		if !next.IsValid() && r.wraps {
			next, r.wraps = h.groups.After(netip.Addr{}), false
		}
		if h.link == nil || !next.IsValid() || !r.wraps && r.end.IsValid() && r.end.Less(next) {
			r.cancel()
			return
		}
		r.last, r.left = next, r.left-1
		h.reportState(h.groups.Get(next))
	}
	r.timer.Set(max(0, r.deadline-h.env.Timers.Now()) / h.partsLeft())
}

// reportState sends a Current-State Record.
func (h *Host) reportState(g *group) {
	if g.Exclude {
		h.queue(wire.IsExclude, g.addr, g.Sources)
	} else {
		h.queue(wire.IsInclude, g.addr, g.Sources)
	}
}

// maxQueried bounds the sources that queries can have a group keep. With more, the whole group is reported.
const maxQueried = 2000

type specificResponse struct {
	timer timers.Timer
	// sources is empty if the whole group was asked about.
	sources []netip.Addr
}

// scheduleSpecificResponse is rules 3 to 5.
func (h *Host) scheduleSpecificResponse(g *group, q *wire.Query) {
	switch r := g.response; {
	case r == nil:
		g.response = &specificResponse{sources: Union(q.Sources, nil)}
		g.response.timer.Init(h.env.Timers, func() { h.respond(g) })
	case len(q.Sources) == 0, len(r.sources) == 0, len(r.sources)+len(q.Sources) > maxQueried:
		r.sources = nil
	default:
		r.sources = Union(r.sources, q.Sources)
	}
	g.response.timer.Lower(h.delay(q.MaxResponse))
}

// respond is table 5.
func (h *Host) respond(g *group) {
	queried := g.response.sources
	switch g.cancelResponse(); {
	case h.link == nil:
	case len(queried) == 0, h.version() < 3:
		h.reportState(g)
	default:
		wanted, _ := g.split(queried)
		h.queueUnlessEmpty(wire.IsInclude, g.addr, wanted)
	}
}

func (g *group) cancelResponse() {
	if g.response != nil {
		g.response.timer.Stop()
		g.response = nil
	}
}
