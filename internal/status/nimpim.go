package status

// NimpimState is the topic nimpim.
type NimpimState struct{}

// Narrow removes the rows that a filter leaves out.
func (s *NimpimState) Narrow(Filter) {}

// NimpimFacts is what the mode nimpim adds to an Explanation.
type NimpimFacts struct{}
