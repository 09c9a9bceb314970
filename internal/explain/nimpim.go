package explain

// tellNimpim follows the sentences on the range, and adds the mode's own problems.
func (t teller) tellNimpim() { t.tellEntries() }
