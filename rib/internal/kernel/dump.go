package kernel

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/rib/internal/table"
)

// A dump is the kernel's table of each family.
type dump struct {
	foreign mirror
	own     map[netip.Prefix][]table.Hop
	twice   []netip.Prefix // those that have two routes of ours
	merged  []route        // those of others that may have hops of ours
	// gaps means that IPv6 routes may be missing. After an addition Linux finds its place in
	// that table by counting, and so repeats routes, or skips some if others were removed.
	gaps bool
}

func (d *dump) add(r route) {
	if !r.own() {
		if r.is6() && slices.ContainsFunc(d.foreign[r.prefix], r.equal) {
			return
		}
		if d.foreign[r.prefix] = append(d.foreign[r.prefix], r); r.mayMerge() {
			d.merged = append(d.merged, r)
		}
		return
	}
	if hops, seen := d.own[r.prefix]; seen && r.is6() {
		r.hops = table.SortHops(slices.Concat(hops, r.hops))
	} else if seen {
		d.twice = append(d.twice, r.prefix)
	}
	if d.own[r.prefix] = r.hops; r.partial {
		d.own[r.prefix] = nil
	}
}

// restFactor keeps the dumps of a table that never stops changing to a tenth of the time.
const restFactor = 10

// switchIPv6 catches up with SetIPv6.
func (s *Syncer) switchIPv6() {
	if s.ipv6 == s.wantIPv6.Load() {
		return
	}
	s.ipv6 = !s.ipv6
	s.unsubscribe()
	for prefix := range s.installed {
		if prefix.Addr().Is6() {
			s.report(s.remove(prefix))
		}
	}
}

// resync starts again from a dump.
func (s *Syncer) resync() error {
	s.warned = false
	s.cancelResync()
	s.switchIPv6()
	started := time.Now()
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
	if d.gaps {
		for prefix, routes := range old {
			if prefix.Addr().Is6() && s.foreign[prefix] == nil {
				s.foreign[prefix] = routes
			}
		}
		s.resyncIn(max(retryDelay, restFactor*time.Since(started)))
	}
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
		if s.subscription, err = subscribe(s.conn.port, s.ipv6); err != nil {
			return nil, err
		}
	}
	s.touched = map[netip.Prefix]bool{}
	defer func() { s.recording, s.recent, s.touched = false, nil, nil }()
	if err := s.catchUp(); err != nil {
		return nil, err
	}
	s.recording = true
	d = &dump{foreign: mirror{}, own: map[netip.Prefix][]table.Hop{}}
	use := func(r route) { d.add(r); s.noteExpiry(r); s.keepUp() }
	if err := s.conn.dump(unix.AF_INET, s.table, use); err != nil {
		return nil, err
	}
	if s.ipv6 {
		before := s.removals6
		if err := errors.Join(s.conn.dump(unix.AF_INET6, s.table, use), s.catchUp()); err != nil {
			return nil, err
		}
		d.gaps = s.removals6 != before
	}
	for _, e := range s.recent {
		s.apply(d.foreign, e)
	}
	s.report(s.adopt(d))
	return d, nil
}

// catchUp follows the events so far.
func (s *Syncer) catchUp() error {
	if s.subscription == nil {
		return errors.New("the subscription to the kernel's routes was lost")
	}
	if err := s.subscription.mark(); err != nil {
		return err
	}
	for s.marking = true; s.marking; {
		first, open := <-s.events()
		s.follow(first, open)
	}
	return nil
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
