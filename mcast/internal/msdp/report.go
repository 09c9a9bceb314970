package msdp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

const (
	// pageSize is after how many rows Page ends, once it has all those of a source.
	pageSize = 1000
	// maxShown bounds the entries and the refusals in an explanation.
	maxShown = 10
)

// Report leaves the cache to Page.
func (m *Speaker) Report(topic status.Topic, r *status.Report) {
	switch {
	case topic == status.MSDP:
		r.MSDP = &status.MSDPState{Peers: m.peerRows(), Cache: []status.SourceActive{}}
	case topic == status.Counters:
		for _, row := range slices.SortedFunc(maps.Keys(m.counters), func(a, b status.Counter) int {
			return cmp.Or(cmp.Compare(b.Event, a.Event), cmp.Compare(a.Detail, b.Detail))
		}) {
			row.Packets = m.counters[row]
			r.Counters = append(r.Counters, row)
		}
	case topic == status.Limits && len(m.peers) > 0:
		fullest := slices.MinFunc(m.peers, func(a, b *peer) int { return (a.Limit - a.cached) - (b.Limit - b.cached) })
		row := status.Limit{Name: status.SALimit, Limit: fullest.Limit, Used: new(fullest.cached)}
		row.Refused = m.counters[status.Counter{Protocol: "msdp", Event: "dropped", Detail: status.SALimit}]
		r.Limits = append(r.Limits, row)
	}
}

func (m *Speaker) peerRows() []status.MSDPPeer {
	rows := []status.MSDPPeer{}
	for _, p := range m.peers {
		row := status.MSDPPeer{
			Address: p.Address, Source: p.Source, MeshGroup: p.MeshGroup, Default: p.Default, Originator: m.originator(p),
			State: "listen", Error: p.failure, Sessions: p.sessions, Cached: p.cached, Limit: p.Limit, OverLimit: p.overLimit,
		}
		if p.session != nil {
			row.State, row.Uptime = status.Established, status.SecondsOf(m.env.Timers.Now()-p.session.began)
		} else if p.Source.Less(p.Address) {
			row.State = "connecting"
		}
		rows = append(rows, row)
	}
	return rows
}

func (m *Speaker) row(e *entry) status.SourceActive {
	row := status.SourceActive{Group: e.group, Source: e.source, RP: e.rp, Uptime: status.SecondsOf(m.env.Timers.Now() - e.created)}
	if row.Local = e.from == nil; !row.Local {
		row.Peer, row.Expires = e.from.Address, status.SecondsOf(e.expiry.Remaining())
	}
	return row
}

// Page is mcast.Engine.MSDPCache.
func (m *Speaker) Page(groups netip.Prefix, afterGroup, afterSource netip.Addr) (rows []status.SourceActive) {
	groups = cmp.Or(groups, m.env.Family.AllGroups())
	for addr := cmp.Or(afterGroup, groups.Addr()); groups.Contains(addr); addr, afterSource = m.groups.After(addr), (netip.Addr{}) {
		g := m.groups.Get(addr)
		if g == nil {
			continue
		}
		for source := g.sources.After(afterSource); source.IsValid(); source = g.sources.After(source) {
			for _, e := range g.sources.Get(source).entries {
				rows = append(rows, m.row(e))
			}
			if len(rows) >= pageSize {
				return rows
			}
		}
	}
	return rows
}

// Inspect has nothing to say on a group that has no use for MSDP, unless a peer has announced it.
func (m *Speaker) Inspect(x *status.Explanation) {
	if len(m.peers) == 0 {
		return
	}
	facts := &status.MSDPFacts{Peers: m.peerRows(), Refused: m.standingRefusals(x.Group, x.Source)}
	if g := m.groups.Get(x.Group); x.Source.IsValid() {
		m.inspectSource(facts, m.find(channel{x.Source, x.Group}))
	} else if g != nil {
		facts.MoreSources = g.sources.Len()
		for s := range g.sources.All() {
			if len(facts.Cache) >= maxShown {
				break
			}
			m.inspectSource(facts, s)
			facts.MoreSources--
		}
	}
	if x.Mapping.Mode == rpmap.Sparse || len(facts.Cache)+len(facts.Refused) > 0 {
		x.MSDP = facts
	}
}

func (m *Speaker) inspectSource(facts *status.MSDPFacts, s *active) {
	if s == nil {
		return
	}
	for _, e := range s.entries {
		facts.Cache = append(facts.Cache, m.row(e))
	}
	for _, p := range m.peers {
		isDue := slices.ContainsFunc(s.entries, func(e *entry) bool { return m.mayPass(e, e.from, p) })
		if reason := m.barrier(p, outbound, s.channel); reason != "" && isDue {
			facts.Withheld = append(facts.Withheld, status.RefusedSA{Source: s.source, Peer: p.Address, Reason: reason})
		}
	}
}

// standingRefusals leaves out those of sources that are cached all the same, as most that fail peer-RPF are.
func (m *Speaker) standingRefusals(group, source netip.Addr) (rows []status.RefusedSA) {
	for key, why := range m.refusals.All() {
		isAsked := key.group == group && (key.source == source || !source.IsValid())
		if isAsked && m.env.Timers.Now()-why.at < overdue && m.find(key.channel) == nil && m.peer(key.peer) != nil {
			rows = append(rows, status.RefusedSA{Source: key.source, Peer: key.peer, RP: why.rp, Reason: why.reason, RPFPeer: why.rpfPeer})
		}
	}
	slices.SortFunc(rows, func(a, b status.RefusedSA) int { return cmp.Or(a.Source.Compare(b.Source), a.Peer.Compare(b.Peer)) })
	return rows[:min(len(rows), maxShown)]
}
