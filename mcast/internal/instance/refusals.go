package instance

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/igmp"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A request is something that one sender asks for again and again. Only the answer to
// its latest asking is kept, and only if that was no.
type request struct {
	protocol, link int
	// The group is the zero Addr where the message as a whole was refused.
	from, group, source netip.Addr
}

type refusal struct {
	reason   string
	rp       netip.Addr
	version  int
	lifetime time.Duration

	times uint64
	at    time.Duration
}

// Lifetimes: for the refusal of a membership that the link still holds, and for one that a live sender
// would provoke again by then.
const (
	untilSettled  = never
	untilRepeated = 2 * time.Minute
)

// note records an answer, which is yes if it has no reason.
func (in *Instance) note(r request, answer refusal) {
	if answer.reason == "" {
		in.refusals.Forget(r)
		return
	}
	kept := in.refusals.At(r)
	if answer.times, answer.at = 1, in.env.Timers.Now(); kept.reason == answer.reason {
		answer.times += kept.times
	} else {
		in.Tell(status.Event{Kind: status.Refused, Interface: in.linkName(r.link), Group: r.group, Source: r.source, Peer: r.from, Reason: answer.reason})
	}
	*kept = answer
}

func (in *Instance) linkName(index int) string {
	if l := in.links.Get(index); l != nil {
		return l.Name
	}
	return ""
}

func (l *link) noteReport(v igmp.Verdict) {
	if l.hasBFD() {
		l.instance.shared.HostHeard(l.Index)
	}
	l.instance.note(request{protocol: l.family().Membership(), link: l.Index, from: v.Host, group: v.Group},
		refusal{reason: v.Refusal, version: v.Version, lifetime: v.Lifetime})
}

func (l *link) noteJoin(h joinprune.Heard, reason string) {
	if !h.ForUs {
		return
	}
	answer := refusal{lifetime: joinprune.Lifetime(h.HoldTime)}
	if h.Join {
		answer.reason = reason
	}
	if h.IsShared() {
		answer.rp = h.Source.Addr
	}
	l.instance.note(request{wire.ProtocolPIM, l.Index, h.From, h.Group, h.Named()}, answer)
}

// noteMessage is for what noteJoin and noteReport do not see.
func (in *Instance) noteMessage(p Packet, m protocol.Message, reason string) {
	r, answer := request{protocol: p.Protocol, link: p.Interface, from: p.Source}, refusal{reason: reason, lifetime: untilRepeated}
	switch m := m.(type) {
	case *wire.Register:
		if answer.rp = p.Destination; in.links.Get(r.link) == nil {
			r.link = 0
		}
		r.source, r.group = m.Addresses()
	case *wire.Election:
		if r.source, answer.rp = m.RP, m.RP; reason != "unknown-rp" {
			answer.reason = ""
		}
	case *wire.Report:
		if slices.Contains([]string{"off-link", "bad-ttl", "no-router-alert", "not-link-local", "unspecified-source"}, reason) {
			in.noteStrangeReport(r, m, reason)
			return
		} else if reason != "rate-limit" {
			answer.reason = ""
		}
	case *wire.JoinPrune:
		if reason != "rate-limit" {
			answer.reason = ""
		}
	case *wire.Hello:
	default:
		return
	}
	in.note(r, answer)
}

// noteStrangeReport notes the refusal of a whole report for its first groups.
func (in *Instance) noteStrangeReport(r request, m *wire.Report, reason string) {
	const maxRecords = 16
	for _, record := range m.Records[:min(len(m.Records), maxRecords)] {
		answer := refusal{version: m.Version, lifetime: untilRepeated}
		if r.group = record.Group; m.Version < 3 || record.Type != wire.Block && (record.Type != wire.ToInclude || len(record.Sources) > 0) {
			answer.reason = reason
		}
		in.note(r, answer)
	}
}

// stands reports whether the same request would be refused again, as far as that can be told.
func (in *Instance) stands(r request, answer refusal) bool {
	l := in.links.Get(r.link)
	if in.env.Timers.Now()-answer.at >= answer.lifetime || l == nil && r.link != 0 {
		return false
	}
	if answer.lifetime == untilSettled {
		return l.Members.Wants(r.group)
	}
	switch m, mapping := in.modeOf(r.group); answer.reason {
	case noRange:
		return m == nil
	case "wrong-rp":
		return mapping.RP != answer.rp
	case protocol.Boundary:
		return l == nil || l.Bars(r.group) || r.source.IsValid() && l.denies(fib.In, r.source, r.group, 0)
	case "unspecified-source", status.MaxGroups: // which another report may since have made good
		return l != nil && !l.Members.Wants(r.group)
	case passive:
		return l.silences(r.protocol) && !l.ProxyUpstream // where a router is to be expected
	case neighborFilter:
		return l != nil && !l.Allows(r.from)
	case "ssm-without-source":
		return in.env.Ranges.IsSSM(r.group) && (answer.version == 3 || len(in.ssmSources(r.group)) == 0 && !l.Members.HasOlderMember(r.group))
	}
	return true
}

// standingRefusals lists those that may concern a group, and a source unless that is the zero Addr.
func (in *Instance) standingRefusals(group, source netip.Addr) []status.Drop {
	var drops []status.Drop
	for r, answer := range in.refusals.All() {
		concerned := !r.group.IsValid() || r.group == group && (r.source == source || !r.source.IsValid() || !source.IsValid())
		if concerned && in.stands(r, answer) {
			drops = append(drops, status.Drop{
				Protocol: in.protocolName(r.protocol), Reason: answer.reason, Interface: in.linkName(r.link), From: r.from,
				RP: answer.rp, Version: in.env.Family.Version(answer.version), AnyGroup: !r.group.IsValid(),
				Packets: answer.times, Age: status.SecondsOf(in.env.Timers.Now() - answer.at),
			})
		}
	}
	return drops
}
