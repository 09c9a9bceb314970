package kernel

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"

	"github.com/phloem-router/phloem/rib/internal/table"
)

// A dump is the kernel's main table.
type dump struct {
	foreign mirror
	own     map[netip.Prefix][]table.Hop
	twice   []netip.Prefix // those that have two routes of ours
}

func (d *dump) add(r route) {
	if !r.own() {
		d.foreign[r.prefix] = append(d.foreign[r.prefix], r)
		return
	}
	if _, seen := d.own[r.prefix]; seen {
		d.twice = append(d.twice, r.prefix)
	}
	if d.own[r.prefix] = r.hops; r.partial {
		d.own[r.prefix] = nil
	}
}

// resync starts again from a dump.
func (s *Syncer) resync() error {
	s.warned = false
	s.edit((*table.Table).ResendAll) // Routes that have lost their link need not wait.
	d, err := s.dump()
	for errors.Is(err, nl.ErrDumpInterrupted) {
		d, err = s.dump()
	}
	if err != nil {
		return fmt.Errorf("read the kernel's routes: %w", err)
	}
	old := s.foreign
	s.foreign = d.foreign
	var changed []netip.Prefix
	note := func(prefix netip.Prefix, differs bool) {
		if differs {
			changed = append(changed, prefix)
		}
		if s.keepUp(); len(changed) == batchSize {
			s.publish(changed, nil)
			changed = nil
		}
	}
	for prefix, now := range s.foreign {
		note(prefix, !slices.EqualFunc(old[prefix], now, route.equal))
	}
	for prefix := range old {
		note(prefix, s.foreign[prefix] == nil)
	}
	s.publish(changed, slices.Collect(maps.Keys(s.installed)))
	s.edit((*table.Table).ResendAll)
	return nil
}

// dump adds the events that came meanwhile to what it has read. It leaves out those from
// before its mark, which could bring back a route that has silently gone.
func (s *Syncer) dump() (d *dump, err error) {
	if s.subscription == nil {
		if s.subscription, err = subscribe(s.conn.port); err != nil {
			return nil, err
		}
	}
	if err := s.subscription.mark(); err != nil {
		return nil, err
	}
	s.marking, s.touched = true, map[netip.Prefix]bool{}
	defer func() { s.recent, s.touched = nil, nil }()
	for s.marking {
		first, open := <-s.events()
		s.follow(first, open)
	}
	d = &dump{foreign: mirror{}, own: map[netip.Prefix][]table.Hop{}}
	if err := s.conn.dump(func(r route) { d.add(r); s.keepUp() }); err != nil {
		return nil, err
	}
	for _, e := range s.recent {
		s.apply(d.foreign, e)
	}
	s.report(s.adopt(d))
	return d, nil
}

// keepUp gives events and installations a turn after each batch of a dump's steps.
func (s *Syncer) keepUp() {
	if s.steps++; s.steps%batchSize != 0 {
		return
	}
	select {
	case first, open := <-s.events():
		s.follow(first, open)
	case <-s.installs:
		s.installBatch()
	default:
	}
}
