package linkmap

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	// A link gets at most a burst of records at a time.
	burst, burstInterval    = 256, 10 * time.Millisecond
	firstResend, lastResend = 200 * time.Millisecond, 4 * time.Second
)

// A flooder sends records on a link until every peer there has acknowledged them.
type flooder struct {
	due                map[packet.Key]bool
	backoff            time.Duration
	sending, resending timers.Timer
}

func (p *port) queue(to *peer, key packet.Key) {
	to.lacks[key], p.due[key] = true, true
	if !p.sending.Running() {
		p.sending.Set(0)
	}
	p.backoff = firstResend
	p.resending.Lower(firstResend)
}

func (p *port) sendDue() {
	keys := slices.SortedFunc(maps.Keys(p.due), packet.Key.Compare)
	if len(keys) > burst {
		keys = keys[:burst]
		p.sending.Set(burstInterval)
	}
	var records []packet.Record
	for _, key := range keys {
		delete(p.due, key)
		records = append(records, p.m.aged(p.m.records[key]))
	}
	packet.Send(p.m.Env, p.Link, records...)
}

func (p *port) resend() {
	for _, each := range p.peers {
		maps.Copy(p.due, each.lacks)
	}
	if len(p.due) > 0 {
		p.sendDue()
		p.backoff = min(2*p.backoff, lastResend)
		p.resending.Set(p.backoff)
	}
}

// store replaces a record and floods it. The port where it was heard may be nil.
func (m *Map) store(c packet.Record, heard *port) {
	if old := m.records[c.Key]; old == nil || !old.Equal(c.Interface) {
		m.changing.Lower(gather)
	}
	m.records[c.Key] = &record{Record: c, summary: c.Summary(), expires: m.Env.Timers.Now() + c.Lifetime}
	for _, p := range m.ports.All() {
		for _, each := range p.peers {
			p.queue(each, c.Key)
		}
	}
	if heard != nil {
		delete(heard.due, c.Key) // its other routers have probably heard it too
	}
}

// HearRecords takes an update from a peer.
func (m *Map) HearRecords(l *protocol.Link, from netip.Addr, records []packet.Record) (drop string) {
	p := m.ports.Get(l.Index)
	var summaries []packet.Summary
	for _, c := range records {
		// Each hop takes a second, so that no record can go round for ever.
		c.Lifetime = min(c.Lifetime, lifetime) - time.Second
		summary, ours := c.Summary(), m.records[c.Key]
		switch {
		case ours != nil && ours.summary.Supersedes(summary):
			p.queue(p.peers[from], c.Key)
		case ours != nil && ours.summary == summary, c.Lifetime <= 0:
		case ours == nil && len(m.records)-len(m.announced) >= m.Size:
			m.refused++
			m.Env.Warn("Nimpim's map is full; refusing more", "limit", m.Size, "router", c.Router)
			drop = "map-limit"
		default:
			m.store(c, p)
			if c.Router == m.id {
				m.contradict()
			} else if ours != nil && ours.Equal(c.Interface) {
				m.Renewed(c.Addresses)
			}
		}
		summaries = append(summaries, summary)
	}
	m.HearSummaries(l, from, summaries)
	packet.Send(m.Env, l, summaries...)
	return drop
}

// HearSummaries notes which records a peer has.
func (m *Map) HearSummaries(l *protocol.Link, from netip.Addr, summaries []packet.Summary) {
	sender := m.ports.Get(l.Index).peers[from]
	for _, summary := range summaries {
		if ours := m.records[summary.Key]; ours != nil && !ours.summary.Supersedes(summary) {
			delete(sender.lacks, summary.Key)
		}
	}
}
