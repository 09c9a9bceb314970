package assert

// IsChosen reports whether some router's route leads through us, given whether one has joined.
// It outlasts the Join, or a router that joins only to settle the Assert would do so again and again.
func (m *Machine) IsChosen(joined bool) bool {
	return (joined || m.Won() && !m.outcome.winner.isHandicapped()) && (!m.Active() || !m.outcome.rerouted)
}

// HearJoin takes one that is for us.
func (m *Machine) HearJoin() {
	if m.Won() {
		m.outcome.rerouted = false
	} else {
		m.End() // the joining router may know that the winner is gone
	}
}
