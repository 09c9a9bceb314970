package instance

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
)

// denies reports whether a source's packets may not cross the link, and counts some for the rule that decides.
func (l *link) denies(d fib.Direction, source, group netip.Addr, packets uint64) bool {
	if l == nil {
		return false
	}
	at := l.Rules.Match(d, source, group)
	denied := at >= 0 && !l.Rules[at].Allow
	if denied && d == fib.Out && packets > 0 { // as the data planes do
		l.instance.note(request{protocolData, l.Index, source, group, source}, refusal{reason: "denied", lifetime: time.Minute})
	}
	if at >= 0 && packets > 0 {
		l.matches[l.Rules[at]] += packets
	}
	return denied
}

// ruleRows lists the rules that can match a group and a source. The zero Addr stands for any.
func (l *link) ruleRows(source, group netip.Addr) (rows []status.Rule) {
	seen := map[fib.Rule]bool{}
	for at, r := range l.Rules {
		if group.IsValid() && !r.Group.Contains(group) || source.IsValid() && r.Source.IsValid() && !r.Source.Contains(source) {
			continue
		}
		row := status.Rule{Interface: l.Name, Number: at + 1, Action: status.Deny, Direction: r.Direction.String(), Source: r.Source, Group: r.Group}
		if r.Allow {
			row.Action = status.Allow
		}
		if !seen[r] { // a repeat never matches
			seen[r], row.Packets = true, l.matches[r]
		}
		rows = append(rows, row)
	}
	return rows
}
