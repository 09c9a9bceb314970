package main

import (
	"net/netip"
	"strings"

	"github.com/phloem-router/phloem/internal/status"
)

func cbtTables(s *status.CBTState) []grid {
	links := gridOf(table("INTERFACE DR IS-DR PREFERENCE", s.Links, func(l status.CBTLink) []any {
		return []any{l.Interface, l.DR, l.IsDR, l.Preference}
	}))
	entries := gridOf(table("GROUP SOURCE CORE STATE UPSTREAM PARENT CHILDREN", s.Entries, func(e status.CBTEntry) []any {
		var children []string
		for _, child := range e.Children {
			children = append(children, cbtChild(child))
		}
		return []any{anyOf(e.Group), anyOf(e.Source), e.Core, e.State, e.Upstream, e.Parent, list(children)}
	}))
	entries.dispensable = []string{"CORE", "PARENT"}
	if s.BSR == nil {
		return []grid{links, entries}
	}
	return []grid{links, entries, gridOf(tabulate(status.BSR, status.Report{BSR: s.BSR}))}
}

func anyOf(addresses netip.Prefix) any {
	if !addresses.IsValid() {
		return "*"
	}
	return groups(addresses)
}

func cbtChild(c status.CBTChild) string {
	var marks []string
	mark := func(applies bool, word string) {
		if applies {
			marks = append(marks, word)
		}
	}
	mark(c.Member, "member")
	mark(c.Border, "border")
	mark(c.Router.IsValid(), "router")
	mark(c.Transient, "transient")
	mark(c.Leaving, "leaving")
	mark(c.Pruned, "pruned")
	mark(c.ServedBy.IsValid(), "served")
	return c.Interface + ":" + strings.Join(marks, "+")
}
