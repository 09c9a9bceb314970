package status

// URDState is the topic urd.
type URDState struct{}

// Narrow removes the rows that a filter leaves out.
func (s *URDState) Narrow(Filter) {}
