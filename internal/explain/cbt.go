package explain

// tellCBT follows the sentences on the range, and adds the mode's own problems.
func (t teller) tellCBT() { t.tellEntries() }
