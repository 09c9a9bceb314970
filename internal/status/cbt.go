package status

// CBTState is the topic cbt.
type CBTState struct{}

// Narrow removes the rows that a filter leaves out.
func (s *CBTState) Narrow(Filter) {}

// CBTFacts is what the mode cbt adds to an Explanation.
type CBTFacts struct{}
