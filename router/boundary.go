package router

import (
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
)

// addMatches adds the data plane's counts to the engine's. The rows of an interface are together.
func (r *router) addMatches(rows []status.Rule) error {
	for index, p := range r.ports {
		first := slices.IndexFunc(rows, func(row status.Rule) bool { return row.Interface == p.link.Name })
		if first < 0 || p.config == nil {
			continue
		}
		matches, err := r.plane.Matches(index)
		if err != nil {
			return err
		}
		rules, seen := p.config.Settings.Rules.With(p.config.Settings.Boundaries), map[fib.Rule]bool{}
		for i := first; i < len(rows) && rows[i].Interface == p.link.Name && rows[i].Number <= len(rules); i++ {
			if rule := rules[rows[i].Number-1]; !seen[rule] {
				seen[rule] = true
				rows[i].Packets += matches[rule]
			}
		}
	}
	return nil
}

func (r *router) addMatchesOf(links []status.Link) (err error) {
	for i := 0; i < len(links) && err == nil; i++ {
		err = r.addMatches(links[i].Rules)
	}
	return err
}
