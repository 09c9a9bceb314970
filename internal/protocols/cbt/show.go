package cbt

import (
	"cmp"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/protocols/bsr"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
)

func tables(r status.Report) []table.Table {
	s := cmp.Or(r.CBT, &status.CBTState{})
	links := table.Of("INTERFACE DR IS-DR PREFERENCE", s.Links, func(l status.CBTLink) []any {
		return []any{l.Interface, l.DR, l.IsDR, l.Preference}
	})
	entries := table.Of("GROUP SOURCE CORE STATE UPSTREAM PARENT CHILDREN", s.Entries, func(e status.CBTEntry) []any {
		var children []string
		for _, c := range e.Children {
			flags := table.Flags("member border router transient leaving pruned served", c.Member, c.Border, c.Router.IsValid(), c.Transient, c.Leaving, c.Pruned, c.ServedBy.IsValid())
			children = append(children, c.Interface+":"+strings.Join(flags, "+"))
		}
		return []any{table.Block(e.Group), table.Block(e.Source), e.Core, e.State, e.Upstream, e.Parent, table.List(children)}
	})
	entries.Optional = []string{"CORE", "PARENT"}
	if s.BSR == nil {
		return []table.Table{links, entries}
	}
	return []table.Table{links, entries, bsr.Table(s.BSR)}
}

// narrow takes a (*,Core) to hold any group.
func narrow(r *status.Report, f status.Filter) {
	s := r.CBT
	if s == nil {
		return
	}
	s.Links = slices.DeleteFunc(s.Links, func(l status.CBTLink) bool { return f.Elsewhere(l.Interface) })
	s.Entries = slices.DeleteFunc(s.Entries, func(e status.CBTEntry) bool {
		names := []string{e.Upstream}
		for _, child := range e.Children {
			names = append(names, child.Interface)
		}
		return f.Elsewhere(names...) || f.Outside(cmp.Or(e.Group, f.Groups))
	})
}
