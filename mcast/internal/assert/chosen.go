package assert

// A standing is what has become of a winner's Joins since the Assert began.
type standing struct {
	// stale means that they may all be due to the Assert itself, and to no router's route.
	stale bool
	// pruned lasts from a Prune to the next Join.
	pruned bool
}

// IsChosen reports whether some router's route leads through us, given whether one has joined.
// It outlasts the Join, or a router that joins only to settle the Assert would do so again and again.
func (m *Machine) IsChosen(joined bool) bool {
	return (joined || m.Won() && !m.outcome.winner.isHandicapped()) && (!m.Active() || !m.outcome.stale)
}

// HearJoinPrune takes an entry that is for us, and whether we had a Join before. If the router that
// chose a winner leaves, the Join that overrides its Prune does not count. The winner's handicap
// then sends that Join's router back to its routed neighbour.
func (m *Machine) HearJoinPrune(join, joined bool) {
	switch o := m.outcome; {
	case m.Won():
		o.stale, o.pruned = join && o.pruned && joined || !join && o.stale, !join
	case join:
		m.End() // the joining router may know that the winner is gone
	}
}
