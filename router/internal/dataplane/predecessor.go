package dataplane

import (
	"errors"
	"slices"
	"time"

	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

// A Predecessor is the program that a crashed router left on the links. There are two
// if that router died while it took over from another.
type Predecessor struct {
	programs []int // their IDs
	links    []int // the indexes of those that have one
	// leases is empty if this process may not open them.
	leases []kernel.Lease
}

// FindPredecessor looks on the given links, and returns nil if it finds none.
func FindPredecessor(indexes []int) (*Predecessor, error) {
	recorded, err := tchook.Recorded()
	if err != nil {
		return nil, err
	}
	p := &Predecessor{}
	for _, index := range indexes {
		ids, err := tchook.Programs(index)
		if err != nil {
			return nil, err
		}
		if len(ids) > 0 {
			p.links, p.programs = append(p.links, index), append(p.programs, ids...)
		}
	}
	p.programs = slices.Compact(slices.Sorted(slices.Values(p.programs)))
	// The links of these are gone. A record that stays does no harm.
	if _ = tchook.Forget(slices.DeleteFunc(recorded, p.has)); len(p.programs) == 0 {
		return nil, nil
	}
	for _, id := range p.programs {
		if lease, err := kernel.OpenLease(id); err == nil {
			p.leases = append(p.leases, lease)
		}
	}
	return p, nil
}

func (p *Predecessor) has(id int) bool { return slices.Contains(p.programs, id) }

// Remaining is how long it will still forward, if that can be known.
func (p *Predecessor) Remaining() (left time.Duration, known bool) {
	for _, l := range p.leases {
		left = max(left, l.Remaining())
	}
	return left, len(p.leases) > 0
}

// Renew sets what is left of its lease, if that can be done. One that has ended
// stays so: the neighbours may have moved on.
func (p *Predecessor) Renew(d time.Duration) (err error) {
	for _, l := range p.leases {
		if l.Remaining() > 0 {
			err = errors.Join(err, l.Renew(d))
		}
	}
	return err
}

// Retire takes it off the links where nothing has replaced it. Any goroutine may call it.
func (p *Predecessor) Retire() (err error) {
	for _, index := range p.links {
		err = errors.Join(err, tchook.DetachIf(index, p.has))
	}
	if err == nil {
		err = tchook.Forget(p.programs)
	}
	return err
}

// Close lets go of its leases, without ending them.
func (p *Predecessor) Close() (err error) {
	for _, l := range p.leases {
		err = errors.Join(err, l.Close())
	}
	return err
}
