// Package autorp holds the settings, tables and sentences of Auto-RP.
package autorp

import (
	"cmp"
	_ "embed" // for the schema
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

//go:embed schema.json
var schema string

// Protocol keeps its settings where it is told to.
func Protocol(settings *mcast.AutoRP) protocol.Protocol {
	return protocol.Protocol{
		Schema:    schema,
		Read:      func(top yamlfile.Mapping, r setting.Ranges) { *settings = read(top.Get("auto-rp"), r) },
		Configure: func(c *mcast.Config) { c.AutoRP = *settings },
		Topic:     protocol.Topic{Name: status.AutoRP, Tables: tables, Narrow: narrow, ByGroup: true},
		Explain:   describe,
		Fixes:     map[string]string{"no-range": `If Auto-RP should, see "phloem show auto-rp".`},
	}
}

func tables(r status.Report) []table.Table {
	s := cmp.Or(r.AutoRP, &status.AutoRPState{})
	rows := func(kind string, ranges []status.AutoRPRange) table.Table {
		return table.Of("TYPE RANGE MODE RP FROM INTERFACE EXPIRES", ranges, func(g status.AutoRPRange) []any {
			return []any{kind, g.Range, g.Mode, g.RP, g.From, g.Interface, cmp.Or(table.Cell(g.Expires), "never")}
		})
	}
	t := rows("mapping", s.Mappings)
	t.Rows, t.Optional = append(t.Rows, rows("announcement", s.Announcements).Rows...), []string{"INTERFACE"}
	if notes := roles(s); len(notes) > 0 {
		t.Notes = append([]string{""}, notes...)
	}
	return []table.Table{t}
}

// roles has a sentence for each of the router's own, but the listener's.
func roles(s *status.AutoRPState) (sentences []string) {
	say := func(format string, args ...any) { sentences = append(sentences, fmt.Sprintf(format, args...)) }
	switch a := s.Agent; {
	case !s.Listening:
		say(`Auto-RP is off. To learn mappings, set "auto-rp: {listen: true}".`)
	case a == nil:
	case a.State == status.AutoRPActive:
		say("This router is the mapping agent %s.", a.Address)
	case a.State == status.AutoRPStandby:
		say("This router is the mapping agent %s, and stands by for %s.", a.Address, a.Superior)
	default:
		say("This router lacks the address %s, so it is no mapping agent.", a.Address)
	}
	for _, c := range s.Candidates {
		switch {
		case c.State == status.AutoRPActive:
			say("This router announces the RP %s from %s.", c.RP, c.Source)
		case c.Source.IsValid():
			say("This router lacks the address %s or %s, so it does not announce that RP.", c.Source, c.RP)
		default:
			say("This router lacks the address %s, so it does not announce that RP.", c.RP)
		}
	}
	return sentences
}

func narrow(r *status.Report, f status.Filter) {
	if s := r.AutoRP; s != nil {
		leftOut := func(g status.AutoRPRange) bool { return f.Elsewhere(g.Interface) || f.Outside(g.Range) }
		s.Mappings, s.Announcements = slices.DeleteFunc(s.Mappings, leftOut), slices.DeleteFunc(s.Announcements, leftOut)
	}
}
