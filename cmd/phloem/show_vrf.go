package main

import (
	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
)

func vrfTable(all []status.VRF) table.Table {
	return table.Of("VRF STATE TABLE INTERFACES", all, func(v status.VRF) []any {
		return []any{v.Name, v.State, table.UnlessZero(int(v.Table)), table.List(v.Interfaces)}
	})
}

// vrfNotes says why a VRF is not served, and which interfaces are in another.
func vrfNotes(r status.Report) (notes []string) {
	for _, v := range r.VRFs {
		if v.Reason != "" {
			notes = append(notes, v.Name+": "+v.Reason)
		}
	}
	for _, i := range r.Interfaces {
		if i.VRF != "" {
			notes = append(notes, explain.OtherVRF(i))
		}
	}
	return notes
}
