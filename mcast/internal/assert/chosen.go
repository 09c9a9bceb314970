package assert

import "github.com/phloem-router/phloem/mcast/internal/joinprune"

// IsChosen reports whether some router's route leads through us, given our Join, which may be nil.
// It outlasts the Join, or a router that joins only to settle the Assert would do so again and again.
func (m *Machine) IsChosen(joined *joinprune.Downstream) bool {
	return (joined.Stays() || m.Won() && !m.outcome.winner.isPenalized()) && (!m.Active() || !m.outcome.rerouted)
}

// Rank adds the penalty to our claim unless we are chosen. A Join whose Prune may yet be overridden halves it.
func (m *Machine) Rank(c Claim, joined *joinprune.Downstream) Claim {
	switch {
	case m.IsChosen(joined):
	case joined != nil && !joined.Stays():
		c.Metric.Preference |= Penalty / 2
	default:
		c.Metric.Preference |= Penalty
	}
	return c
}

// HearJoin takes one that is for us.
func (m *Machine) HearJoin() {
	if m.Won() {
		m.outcome.rerouted = false
	} else {
		m.End() // the joining router may know that the winner is gone
	}
}
