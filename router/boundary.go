package router

import (
	"context"

	"github.com/phloem-router/phloem/internal/status"
)

// addMatches adds the data plane's counts to the engine's, given the rows of each interface.
func (r *router) addMatches(ctx context.Context, interfaces [][]status.Rule) error {
	var byName map[string]*port
	return complete(ctx, r, interfaces, func(each *[]status.Rule) error {
		if byName == nil {
			byName = r.ports.byName()
		}
		rows := *each
		if len(rows) == 0 {
			return nil
		}
		p := byName[rows[0].Interface]
		if p == nil || p.config == nil {
			return nil
		}
		matches, err := r.plane.Matches(p.link.Index)
		rules := p.config.Settings.Rules.With(p.config.Settings.Boundaries)
		for i := 0; i < len(rows) && rows[i].Number <= len(rules); i++ {
			rule := rules[rows[i].Number-1]
			rows[i].Packets += matches[rule]
			delete(matches, rule) // of equal rules, the first decides
		}
		return err
	})
}

// byInterface cuts rows, in which those of an interface are together, where that changes.
func byInterface(rows []status.Rule) (interfaces [][]status.Rule) {
	for first, i := 0, 1; i <= len(rows); i++ {
		if i == len(rows) || rows[i].Interface != rows[first].Interface {
			interfaces, first = append(interfaces, rows[first:i]), i
		}
	}
	return interfaces
}
