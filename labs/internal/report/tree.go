package report

// A Tree tells of the wait before a stream that comes straight after a join.
type Tree struct {
	Outcome string `json:"outcome"`
	// Reason says what was missing, or why there was no wait, in words that may change.
	Reason string `json:"reason,omitempty"`
}

// The outcomes of a Tree.
const (
	TreeStood      = "stood"
	TreeTimedOut   = "timed-out"
	TreeNotAwaited = "not-awaited"
)

func (t Tree) sentence() string {
	switch t.Outcome {
	case TreeStood:
		return "waited for the tree"
	case TreeTimedOut:
		return "gave up waiting for the tree, and sent without it: " + t.Reason
	}
	return "did not wait for the tree: " + t.Reason
}
