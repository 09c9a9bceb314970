package mcast

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
)

// A ruleList is a link's rules, with their counts of the packets that the engine has handled.
type ruleList struct {
	rules   fib.Rules
	packets map[fib.Rule]uint64
}

func (s Settings) boundaryRules() fib.Rules { return s.Rules.With(s.Boundaries) }

// set keeps the counts of the rules that stay.
func (b *ruleList) set(rules fib.Rules) {
	b.rules = rules
	maps.DeleteFunc(b.packets, func(r fib.Rule, _ uint64) bool { return !slices.Contains(rules, r) })
}

func barring(rules fib.Rules, group netip.Addr) int {
	return rules.Barring(netip.PrefixFrom(group, group.BitLen()))
}

// bars reports whether no packet of a group may cross the link, which then takes no part in
// its trees. A nil link bars nothing.
func (l *link) bars(group netip.Addr) bool { return l != nil && barring(l.boundary.rules, group) >= 0 }

// denies reports whether a source's packets may not cross the link, and counts some for the rule that decides.
func (l *link) denies(d fib.Direction, source, group netip.Addr, packets uint64) bool {
	if l == nil {
		return false
	}
	b := &l.boundary
	at := b.rules.Match(d, source, group)
	denied := at >= 0 && !b.rules[at].Allow
	if denied && d == fib.Out && packets > 0 { // as the data planes do
		l.engine.note(request{protocolData, l.Index, source, group, source}, refusal{reason: "denied", lifetime: time.Minute})
	}
	if at >= 0 && packets > 0 {
		if b.packets == nil {
			b.packets = map[fib.Rule]uint64{}
		}
		b.packets[b.rules[at]] += packets
	}
	return denied
}

// barredRanges lists those of the rules that the link bars whole.
func (s Settings) barredRanges() (ranges []netip.Prefix) {
	if len(s.Rules) == 0 {
		return s.Boundaries
	}
	rules := s.boundaryRules()
	for at, r := range rules {
		if !r.Allow && rules.Barring(r.Group) == at {
			ranges = append(ranges, r.Group)
		}
	}
	return ranges
}

// ruleRows lists the rules that can match a group and a source. The zero Addr stands for any.
func (l *link) ruleRows(source, group netip.Addr) (rows []status.Rule) {
	seen := map[fib.Rule]bool{}
	for at, r := range l.boundary.rules {
		if group.IsValid() && !r.Group.Contains(group) || source.IsValid() && r.Source.IsValid() && !r.Source.Contains(source) {
			continue
		}
		row := status.Rule{Interface: l.Name, Number: at + 1, Action: status.Deny, Direction: r.Direction.String(), Source: r.Source, Group: r.Group}
		if r.Allow {
			row.Action = status.Allow
		}
		if !seen[r] { // a repeat never matches
			seen[r], row.Packets = true, l.boundary.packets[r]
		}
		rows = append(rows, row)
	}
	return rows
}
