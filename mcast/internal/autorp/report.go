package autorp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/status"
)

const (
	// lossMemory is how long "explain" tells of a loss, and maxLosses how many it tells of.
	lossMemory = 10 * time.Minute
	maxLosses  = 8
)

// losses holds why the ranges of an RP were last refused or forgotten.
type losses = recent.Log[lossKey, loss]

type lossKey struct {
	kind     Type
	from, rp netip.Addr
}

type loss struct {
	reason string
	ranges []Range
	at     time.Duration
}

func (r *Router) noteLoss(t Type, from netip.Addr, rp RP, reason string) {
	if len(rp.Ranges) > 0 {
		*r.losses.At(lossKey{t, from, rp.Addr}) = loss{reason, slices.Clone(rp.Ranges[:min(len(rp.Ranges), MaxRanges)]), r.now()}
	}
}

// noteRefusal tells of a message that was dropped, wholly or in part, unless its sender's last was too.
func (r *Router) noteRefusal(t Type, a arrival, reason string) {
	key := lossKey{kind: t, from: a.from}
	if reason == "" || reason == outdated || reason == ownAddress { // which replays cause
		r.losses.Forget(key)
	} else if last := r.losses.At(key); last.reason != reason {
		last.reason = reason
		r.env.Tell(status.Event{Kind: status.Refused, Interface: r.linkName(a.link), Group: t.Group(), Peer: a.from, Reason: reason})
	}
}

func (r *Router) linkName(index int) string {
	if l := r.env.Links.Get(index); l != nil {
		return l.Name
	}
	return ""
}

// Report is that of protocol.Reporter.
func (r *Router) Report(topic status.Topic, report *status.Report) {
	if topic == status.AutoRP {
		report.AutoRP = new(r.state(r.env.Family.AllGroups()))
	}
}

func (r *Router) state(groups netip.Prefix) status.AutoRPState {
	s := status.AutoRPState{
		Listening: r.Enabled(), Candidates: []status.AutoRPCandidate{},
		Mappings: r.mappings.rows(groups), Announcements: r.announcements.rows(groups),
	}
	if a := &r.agent; a.from.IsValid() {
		if s.Agent = (&status.AutoRPAgent{Address: a.from, State: a.state()}); a.standby.Running() {
			s.Agent.Superior = a.superior
		}
	}
	for _, c := range r.settings.Candidates {
		row := status.AutoRPCandidate{RP: c.Address, Source: r.candidate.sourceOf(c), State: status.AutoRPActive}
		if !row.Source.IsValid() {
			row.Source, row.State = c.Source, status.AutoRPNoAddress
		}
		if slices.ContainsFunc(slices.Concat(c.Groups, c.Deny), groups.Overlaps) {
			s.Candidates = append(s.Candidates, row)
		}
	}
	return s
}

func (t *table) rows(groups netip.Prefix) []status.AutoRPRange {
	rows := []status.AutoRPRange{}
	for e := range t.entries() {
		row := status.AutoRPRange{RP: e.Addr, From: e.sender.from, Interface: t.router.linkName(e.sender.link)}
		if e.expiry.Running() {
			row.Expires = new(status.SecondsOf(e.expiry.Remaining()))
		}
		for _, g := range e.Ranges {
			if row.Range, row.Mode = g.Groups, g.Mode; groups.Overlaps(g.Groups) {
				rows = append(rows, row)
			}
		}
	}
	slices.SortStableFunc(rows, func(a, b status.AutoRPRange) int { return a.Range.Compare(b.Range) })
	return rows
}

// Inspect is that of protocol.Inspector.
func (r *Router) Inspect(x *status.Explanation) {
	if !r.Enabled() {
		return
	}
	x.AutoRP = &status.AutoRPFacts{AutoRPState: r.state(netip.PrefixFrom(x.Group, x.Group.BitLen())), Agents: r.mappings.senders.AppendKeys(nil)}
	var all []status.AutoRPLoss
	for key, l := range r.losses.All() {
		if r.now()-l.at < lossMemory && slices.ContainsFunc(l.ranges, func(g Range) bool { return g.Groups.Contains(x.Group) }) {
			all = append(all, status.AutoRPLoss{Type: key.kind.String(), From: key.from, RP: key.rp, Reason: l.reason, Age: status.SecondsOf(r.now() - l.at)})
		}
	}
	slices.SortFunc(all, func(a, b status.AutoRPLoss) int {
		return cmp.Or(cmp.Compare(a.Age, b.Age), cmp.Compare(a.Type, b.Type), a.From.Compare(b.From), a.RP.Compare(b.RP))
	})
	x.AutoRP.Losses = all[:min(len(all), maxLosses)]
}
