package expect

import (
	"time"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// A TreeWait precedes a Send, and lasts until the routers' state would carry it.
type TreeWait struct {
	// Timeout is zero if the Send has none.
	Timeout time.Duration
	// AllowsLoss means that the file's own bound covers the building of the tree, and that a wait
	// would take that from the test. The report then says that there was none.
	AllowsLoss bool
}

// treeWait gives one to a send that comes straight after a join, unless its key says otherwise.
func treeWait(at yamlfile.Node, s Send, afterJoin bool) TreeWait {
	wanted, given := at.Bool()
	if !given {
		wanted = afterJoin && s.WarmUp == 0
	}
	if !wanted {
		return TreeWait{}
	}
	return TreeWait{Timeout: defaultTimeout, AllowsLoss: !given && s.Allow.Lost > 0 && len(s.During) == 0}
}

// noteFresh follows which groups have been joined, with no wait, fault or stream of theirs since.
func (r *reader) noteFresh(step Step) {
	switch a := step.Action.(type) {
	case Join:
		r.fresh[a.Group] = true
	case Request:
		r.fresh[a.Group] = true
	case Send:
		for _, group := range a.Groups {
			delete(r.fresh, group)
		}
	case Exec, End, Replace:
		clear(r.fresh)
	}
	if len(step.Wait) > 0 {
		clear(r.fresh)
	}
}
