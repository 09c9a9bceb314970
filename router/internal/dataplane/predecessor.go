package dataplane

import (
	"errors"
	"time"

	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

// A Predecessor is the program that a crashed router left on the links. There are two
// if that router died while it took over from another.
type Predecessor struct {
	programs map[int]int // by interface index
	// leases is empty if this process may not open them.
	leases []kernel.Lease
}

// FindPredecessor looks on the given links, and returns nil if it finds none.
func FindPredecessor(indexes []int) (*Predecessor, error) {
	p := &Predecessor{programs: map[int]int{}}
	seen := map[int]bool{}
	for _, index := range indexes {
		id, err := tchook.Program(index)
		if err != nil {
			return nil, errors.Join(err, p.close())
		}
		if id == 0 {
			continue
		}
		if p.programs[index] = id; !seen[id] {
			seen[id] = true
			if lease, err := kernel.OpenLease(id); err == nil {
				p.leases = append(p.leases, lease)
			}
		}
	}
	if len(p.programs) == 0 {
		return nil, nil
	}
	return p, nil
}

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

// Retire takes it off the links where nothing has replaced it.
func (p *Predecessor) Retire() error {
	var errs []error
	for index, old := range p.programs {
		id, err := tchook.Program(index)
		if id == old {
			err = tchook.Detach(index)
		}
		errs = append(errs, err)
	}
	return errors.Join(append(errs, p.close())...)
}

func (p *Predecessor) close() (err error) {
	for _, l := range p.leases {
		err = errors.Join(err, l.Close())
	}
	return err
}
