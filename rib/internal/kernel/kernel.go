// Package kernel keeps the RIB and Linux's main IPv4 table in step: it learns
// the routes that others put there, and installs ours.
//
// Events alone do not keep a copy right. Linux silently drops routes with their
// link, address or nexthop object, and a full socket loses events. The cure for
// every such doubt is the same: subscribe afresh, dump, and repair the
// differences. One goroutine both reads and writes, so a dump is never older
// than a change of our own.
package kernel

import (
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/rib/internal/table"
)

// retryDelay is the wait after a dump has failed.
const retryDelay = time.Second

// A Syncer is the goroutine that does it.
type Syncer struct {
	log *slog.Logger
	// edit runs a function with sole access to the table.
	edit func(func(*table.Table))

	pending, stale chan struct{}
	stop, stopped  chan struct{}

	installer
	subscription *subscription
	foreign      mirror
	// warned keeps a failure that hits every route from being logged for each.
	warned bool
}

// New returns a Syncer that is yet to start. It may be told things already.
func New(log *slog.Logger, edit func(func(*table.Table))) *Syncer {
	return &Syncer{
		log: log, edit: edit,
		pending: make(chan struct{}, 1), stale: make(chan struct{}, 1),
		stop: make(chan struct{}), stopped: make(chan struct{}),
	}
}

// Start returns once the table holds the kernel's routes. Until synced is closed, it
// installs and removes none.
func (s *Syncer) Start(synced <-chan struct{}) (err error) {
	if s.conn, err = dial(); err != nil {
		return err
	}
	if err := s.resync(); err != nil {
		s.closeSockets()
		return err
	}
	go s.run(synced)
	return nil
}

// Install says that the table has entries for the kernel. It does not block.
func (s *Syncer) Install() { signal(s.pending) }

// Resync says that routes may have changed without an event. It does not block.
func (s *Syncer) Resync() { signal(s.stale) }

// Close stops a Syncer that was started, and removes its routes.
func (s *Syncer) Close() error {
	close(s.stop)
	<-s.stopped
	defer s.closeSockets()
	return s.removeAll()
}

func (s *Syncer) closeSockets() {
	s.unsubscribe()
	s.conn.close()
}

func (s *Syncer) unsubscribe() {
	if s.subscription != nil {
		s.subscription.close()
		s.subscription = nil
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (s *Syncer) run(synced <-chan struct{}) {
	defer close(s.stopped)
	var pending chan struct{}
	for {
		var events chan syscall.NetlinkMessage
		if s.subscription != nil {
			events = s.subscription.events
		}
		select {
		case <-s.stop:
			return
		case <-synced:
			synced, pending = nil, s.pending
		case <-pending:
			s.installBatch()
		case first, open := <-events:
			if !open || !s.follow(first, events) {
				s.unsubscribe()
				s.Resync()
			}
		case <-s.stale:
			if err := s.resync(); err != nil {
				s.log.Error("cannot follow the kernel's routes; trying again", "error", err)
				time.AfterFunc(retryDelay, s.Resync)
			}
		}
	}
}

// resync starts again from a dump. Events from before it are thrown away with
// the old subscription: they could bring back a route that has silently gone.
func (s *Syncer) resync() (err error) {
	s.unsubscribe()
	if s.subscription, err = subscribe(s.conn.port); err != nil {
		return err
	}
	routes, err := s.conn.dump()
	for errors.Is(err, nl.ErrDumpInterrupted) {
		routes, err = s.conn.dump()
	}
	if err != nil {
		return err
	}
	var own []route
	old := s.foreign
	s.foreign = mirror{}
	for _, r := range routes {
		if r.own() {
			own = append(own, r)
		} else {
			s.foreign[r.prefix] = append(s.foreign[r.prefix], r)
		}
	}
	var changes []table.Change
	for prefix, now := range s.foreign {
		if !slices.EqualFunc(old[prefix], now, route.equal) {
			changes = append(changes, s.foreign.change(prefix))
		}
	}
	for prefix := range old {
		if s.foreign[prefix] == nil {
			changes = append(changes, s.foreign.change(prefix))
		}
	}
	s.warned = false
	s.report(s.adopt(own))
	installed := slices.Collect(maps.Keys(s.installed))
	s.edit(func(t *table.Table) {
		t.Apply(changes)
		t.ResendAll()
		t.Resend(installed)
	})
	return nil
}

// follow handles an event and those that wait behind it, and reports false if
// they call for a dump.
func (s *Syncer) follow(first syscall.NetlinkMessage, rest chan syscall.NetlinkMessage) bool {
	events := []syscall.NetlinkMessage{first}
	for range len(rest) {
		events = append(events, <-rest)
	}
	var changes []table.Change
	var lost []netip.Prefix
	defer s.edit(func(t *table.Table) {
		t.Apply(changes)
		t.Resend(lost)
	})
	for _, e := range events {
		kind, replaces := e.Header.Type, e.Header.Flags&unix.NLM_F_REPLACE != 0
		if kind == unix.RTM_DELNEXTHOP || kind == unix.RTM_NEWNEXTHOP && replaces {
			return false
		}
		if kind != unix.RTM_NEWROUTE && kind != unix.RTM_DELROUTE {
			continue
		}
		r, relevant := parseRoute(e.Data)
		switch {
		case !relevant:
		case replaces && r.priority == ownPriority:
			return false // What it replaced may have been ours.
		case r.own():
			if _, present := s.installed[r.prefix]; present && kind == unix.RTM_DELROUTE {
				s.installed[r.prefix] = nil
				lost = append(lost, r.prefix)
			}
		case s.foreign.apply(kind, e.Header.Flags, r):
			changes = append(changes, s.foreign.change(r.prefix))
		default:
			return false
		}
	}
	return true
}

// installBatch does a bounded share of the work, so that events get their turn.
func (s *Syncer) installBatch() {
	var entries []table.Entry
	s.edit(func(t *table.Table) { entries = t.Forwarding(batchSize) })
	var previous []table.Hop
	for _, e := range entries {
		if slices.Equal(e.Hops, previous) {
			e.Hops = previous // Most routes can share one slice.
		}
		previous = e.Hops
		s.report(s.set(e))
	}
}

func (s *Syncer) report(err error) {
	switch {
	case err == nil:
	case s.warned || errors.Is(err, unix.ENETDOWN) || errors.Is(err, unix.ENODEV):
		// News of a lost link is on its way, and brings another attempt.
		s.log.Debug("the kernel refused a route", "error", err)
	default:
		s.warned = true
		s.log.Warn("the kernel refused a route", "error", err)
	}
}
