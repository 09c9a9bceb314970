package mcast

// Modes lists the values that Range.Mode may take.
func Modes() []string { return []string{"bidir"} }
