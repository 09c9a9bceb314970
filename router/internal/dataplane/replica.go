package dataplane

import (
	"errors"
	"slices"
	"sync"

	"github.com/phloem-router/phloem/mcast/fib"
)

// A Replica gives an idle plane the tables of one that goes on changing them.
type Replica struct {
	// To is the idle plane's Apply.
	To func(fib.Changes) error

	mu      sync.Mutex
	filled  bool
	backlog []fib.Changes
}

// Apply has to be told every change of the original from before Fill on. It does not wait for Fill.
func (r *Replica) Apply(changes fib.Changes) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.filled {
		return r.To(changes)
	}
	r.backlog = append(r.backlog, changes)
	return nil
}

// Fill copies the original's Snapshot in slices, and then the changes that have come since.
func (r *Replica) Fill(snapshot func() (fib.Changes, error)) error {
	const sliceSize = 256
	tables, err := snapshot()
	next := []fib.Changes{{Networks: tables.Networks}}
	for some := range slices.Chunk(tables.Trees, sliceSize) {
		next = append(next, fib.Changes{Trees: some})
	}
	for some := range slices.Chunk(tables.Entries, sliceSize) {
		next = append(next, fib.Changes{Entries: some})
	}
	for next = append(next, fib.Changes{Passes: tables.Passes}); len(next) > 0 && err == nil; {
		for _, changes := range next {
			err = errors.Join(err, r.To(changes))
		}
		r.mu.Lock()
		next, r.backlog, r.filled = r.backlog, nil, err == nil && len(r.backlog) == 0
		r.mu.Unlock()
	}
	return err
}
