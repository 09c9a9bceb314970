package expect

import (
	"slices"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// compares reads the key compare, and refuses a plan whose parts cannot be measured.
func compares(at yamlfile.Node, plan *Plan, t *topology.Topology) bool {
	if wanted, _ := at.Bool(); !wanted {
		return false
	}
	if len(plan.Parts()) == 0 {
		at.Errorf("there is nothing to compare; give the steps of each alternative a \"part\"")
	}
	for _, part := range plan.Parts() {
		if !slices.ContainsFunc(plan.Steps, func(s Step) bool { _, sends := s.Action.(Send); return sends && s.Part == part }) {
			at.Errorf("the part %s has no send to measure", yamlfile.Quote(part))
		}
	}
	for _, name := range t.Names(func(n *topology.Node) bool { return n.IsRouter() && !n.IsPhloem() }) {
		at.Errorf("%s runs %s, and only Phloem's messages can be counted", name, t.Node(name).Runs())
	}
	return true
}
