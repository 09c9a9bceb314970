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
	// elsewhere holds the programs on other links, whose records are still needed.
	elsewhere []int
	// leases is empty if this process may not open them.
	leases []kernel.Lease
}

// locate returns the IDs of the routers' programs on some links, and the links that have one.
func locate(indexes []int) (programs, links []int, err error) {
	for _, index := range indexes {
		ids, err := tchook.Programs(index)
		if err != nil {
			return nil, nil, err
		}
		if len(ids) > 0 {
			links, programs = append(links, index), append(programs, ids...)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(programs))), links, nil
}

// ForgetDeparted removes the records of the programs whose links are gone, given all that there are. It
// must come before any plane has a port. A record that stays does no harm.
func ForgetDeparted(indexes []int) {
	if recorded, _ := tchook.Recorded(); len(recorded) > 0 {
		if present, _, err := locate(indexes); err == nil {
			_ = tchook.Forget(slices.DeleteFunc(recorded, func(id int) bool { return slices.Contains(present, id) }))
		}
	}
}

// FindPredecessor looks on the given links, and returns nil if it finds none. It leaves the others to the routers of their VRFs.
func FindPredecessor(indexes []int, others ...int) (p *Predecessor, err error) {
	p = &Predecessor{}
	if p.programs, p.links, err = locate(indexes); len(p.programs) == 0 {
		return nil, err
	}
	if p.elsewhere, _, err = locate(others); err != nil {
		return nil, err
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
		err = tchook.Forget(slices.DeleteFunc(slices.Clone(p.programs), func(id int) bool { return slices.Contains(p.elsewhere, id) }))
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
